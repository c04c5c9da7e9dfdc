"""Tallam, Zhang and Gupta: precision and overhead by degree (Figures 5 and 9, Tables 8 and 9)."""

from dataclasses import asdict

from bench import profiler
from bench.papers.lab import Lab
from bench.papers.record import Part, Rows
from bench.papers.tables import Column, change, for_each_program, time

DEGREES = (0, 1, 2, 4)
# The kind and the degree of each row.
PROFILES: dict[str, tuple[str, int | None]] = {
    "Ball-Larus": ("ball-larus", None),
    **{f"Degree {degree}": ("overlap", degree) for degree in DEGREES},
    "A third of the most": ("overlap", None),
}


def measure(lab: Lab) -> Rows:
    rows: Rows = {}
    for row, (kind, degree) in PROFILES.items():
        counting = profiler.instrumented(lab.program, kind, lab.laneway, degree)
        uncounted = lab.laneway.capture(lab.program)
        result = profiler.compare(lab.program, uncounted, counting, lab.laneway, lab.pairs)
        rows[row] = asdict(result.flow) | {"time": result.timing.ratio}
    return rows


def tables(part: Part) -> list[str]:
    columns = [
        Column("Definite flow", lambda it, _: change(it["definite"], it["real"]), "+.1%"),
        Column("Potential flow", lambda it, _: change(it["potential"], it["real"]), "+.1%"),
        time("Overhead"),
    ]
    return for_each_program(part, {row: row for row in PROFILES}, columns)
