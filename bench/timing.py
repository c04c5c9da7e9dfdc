"""Comparing two commands on a noisy machine.

Both start at once on the same core, so whatever slows one slows the other alike, and their CPU
times are compared. This hides waiting and parallel speed-up; the workloads have neither.
"""

import os
import statistics
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass

from bench.process import BenchError, finish, shell, start

# The median of this many pairs of identical programs is within about 1%.
DEFAULT_PAIRS = 9


@dataclass(frozen=True)
class Timing:
    """The CPU seconds of the baseline and of the candidate, in each pair of runs."""

    pairs: Sequence[tuple[float, float]]

    @property
    def ratio(self) -> float:
        return statistics.median(candidate / baseline for baseline, candidate in self.pairs)

    @property
    def seconds(self) -> float:
        return statistics.median(candidate for _, candidate in self.pairs)


def compare(baseline: str, candidate: str, pairs: int) -> Timing:
    times = []
    for pair in range(pairs):
        # They take turns at starting first.
        if pair % 2 == 0:
            baseline_time, candidate_time = run_together([baseline, candidate])
        else:
            candidate_time, baseline_time = run_together([candidate, baseline])
        times.append((baseline_time, candidate_time))
    return Timing(times)


def run_together(scripts: Sequence[str]) -> list[float]:
    pinned = ["taskset", "--cpu-list", str(max(os.sched_getaffinity(0)))]
    processes = [start([*pinned, *shell(script)], subprocess.DEVNULL) for script in scripts]
    seconds = [finish(process).cpu_seconds for process in processes]
    for script, process in zip(scripts, processes, strict=True):
        if process.returncode != 0:
            raise BenchError(f"`{script}` ended with status {process.returncode} while timed")
    return seconds
