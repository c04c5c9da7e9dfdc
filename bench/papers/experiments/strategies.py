"""Bodík's thesis: the loads that each strategy of PRE removes (Figure 6.20)."""

from bench.papers import builds
from bench.papers.lab import Lab
from bench.papers.record import Part, Rows
from bench.papers.tables import (
    CODE,
    CONTROL_ROW,
    INSTRUCTIONS,
    against_control,
    for_each_program,
    plain,
)
from bench.variants import CONTROL

# The figure's three, and the default.
COMPARED = ("M", "MS", "MR", "Msr")


def measure(lab: Lab) -> Rows:
    rows = {CONTROL_ROW: lab.counted(CONTROL)}
    for strategy in COMPARED:
        name = builds.STRATEGIES[strategy]
        removed = lab.counters(name, "values", "loads_removed")
        rows[strategy] = lab.counted(name, loads=True) | removed
    return rows


def tables(part: Part) -> list[str]:
    loads = against_control("Loads", "loads")
    columns = [plain("Loads removed from the code", "loads_removed"), CODE, loads, INSTRUCTIONS]
    return for_each_program(part, {it: f"`{it}`" for it in COMPARED}, columns)
