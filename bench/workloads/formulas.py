"""Seeded SAT problems, random, combinatorial and from circuits, in DIMACS form."""

from collections.abc import Sequence
from itertools import combinations, product
from random import Random


class Formula:
    def __init__(self) -> None:
        self.variables = 0
        self.clauses: list[Sequence[int]] = []

    def fresh(self, count: int) -> list[int]:
        self.variables += count
        return list(range(self.variables - count + 1, self.variables + 1))

    def exactly_one(self, literals: Sequence[int]) -> None:
        self.clauses.append(literals)
        self.at_most_one(literals)

    def at_most_one(self, literals: Sequence[int]) -> None:
        self.clauses += [(-a, -b) for a, b in combinations(literals, 2)]

    def both(self, a: int, b: int) -> int:
        (out,) = self.fresh(1)
        self.clauses += [(-out, a), (-out, b), (out, -a, -b)]
        return out

    def differ(self, a: int, b: int) -> int:
        (out,) = self.fresh(1)
        self.clauses += [(-out, a, b), (-out, -a, -b), (out, -a, b), (out, a, -b)]
        return out

    def multiply(self, left: Sequence[int], right: Sequence[int]) -> list[int]:
        """An array multiplier; numbers start with their lowest bit."""
        (zero,) = self.fresh(1)
        self.clauses.append([-zero])
        total = [zero] * (len(left) + len(right))
        for shift, factor in enumerate(right):
            carry = zero
            for at, bit in enumerate(left, shift):
                term = self.both(bit, factor)
                half = self.differ(total[at], term)
                overflow = -self.both(-self.both(total[at], term), -self.both(half, carry))
                total[at], carry = self.differ(half, carry), overflow
            total[shift + len(left)] = carry
        return total

    def dimacs(self) -> bytes:
        lines = (" ".join(map(str, clause)) + " 0\n" for clause in self.clauses)
        return (f"p cnf {self.variables} {len(self.clauses)}\n" + "".join(lines)).encode()


def uniform(random: Random, variables: int, width: int, clauses: int) -> bytes:
    formula = Formula()
    pool = formula.fresh(variables)
    for _ in range(clauses):
        formula.clauses.append([random.choice([v, -v]) for v in random.sample(pool, width)])
    return formula.dimacs()


def colouring(random: Random, nodes: int, edges: int, colours: int) -> bytes:
    formula = Formula()
    choices = [formula.fresh(colours) for _ in range(nodes)]
    for choice in choices:
        formula.exactly_one(choice)
    for _ in range(edges):
        for same_colour in zip(*random.sample(choices, 2), strict=True):
            formula.at_most_one(same_colour)
    return formula.dimacs()


def factoring(number: int) -> bytes:
    formula = Formula()
    width = number.bit_length() // 2 + 1
    for at, bit in enumerate(formula.multiply(formula.fresh(width), formula.fresh(width))):
        formula.clauses.append([bit if number >> at & 1 else -bit])
    return formula.dimacs()


def commuted_multipliers(width: int) -> bytes:
    """An equivalence check: can a * b differ from b * a?"""
    formula = Formula()
    a, b = formula.fresh(width), formula.fresh(width)
    outputs = zip(formula.multiply(a, b), formula.multiply(b, a), strict=True)
    formula.clauses.append([formula.differ(*pair) for pair in outputs])
    return formula.dimacs()


def pigeonhole(holes: int) -> bytes:
    formula = Formula()
    pigeons = [formula.fresh(holes) for _ in range(holes + 1)]
    formula.clauses += pigeons
    for hole in zip(*pigeons, strict=True):
        formula.at_most_one(hole)
    return formula.dimacs()


def shuffled_parity(random: Random, width: int) -> bytes:
    """Can the parity of the same bits, taken in two orders, differ?"""
    formula = Formula()
    bits = formula.fresh(width)
    parities = []
    for _ in range(2):
        parity, *rest = random.sample(bits, width)
        for bit in rest:
            parity = formula.differ(parity, bit)
        parities.append(parity)
    formula.clauses.append([formula.differ(*parities)])
    return formula.dimacs()


def timetable(random: Random, lessons: int, teachers: int, periods: int) -> bytes:
    """No teacher, class or room has two lessons at once, and some periods are ruled out."""
    formula = Formula()
    slots = [formula.fresh(periods) for _ in range(lessons)]
    for slot in slots:
        formula.exactly_one(slot)
        formula.clauses += [[-period] for period in random.sample(slot, periods // 4)]
    for _resource in ("teacher", "class", "room"):
        random.shuffle(slots)
        for owner, period in product(range(teachers), range(periods)):
            formula.at_most_one([slot[period] for slot in slots[owner::teachers]])
    return formula.dimacs()


def van_der_waerden(length: int, red: int, blue: int) -> bytes:
    """Colour a row so that no `red` or `blue` evenly spaced places have that colour."""
    formula = Formula()
    places = formula.fresh(length)
    for run, sign in ((red, 1), (blue, -1)):
        for first, step in product(range(length), range(1, length // (run - 1) + 1)):
            if first + step * (run - 1) < length:
                formula.clauses.append([sign * place for place in places[first::step][:run]])
    return formula.dimacs()
