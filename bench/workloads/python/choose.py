"""Exact fractions, a priority queue, statistics and shell words."""

import heapq
import shlex
import statistics
from fractions import Fraction
from random import Random

random = Random(2)
shares = [Fraction(random.randint(1, 99), random.randint(1, 40)) for _ in range(9000)]
print(statistics.median(shares), sum(share * share for share in shares))

queue = [(random.expovariate(1), str(job)) for job in range(3000)]
heapq.heapify(queue)
for _ in range(150_000):
    due, job = heapq.heappop(queue)
    heapq.heappush(queue, (due + random.gauss(3, 1), job))
print(queue[0], statistics.stdev(due for due, _ in queue))

print(sum(len(shlex.split(f"run --at='{due}' \"job {job}\" x\\ y")) for due, job in queue * 2))
