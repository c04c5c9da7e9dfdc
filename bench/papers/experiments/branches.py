"""Bodík, Gupta and Soffa: removed branches against code growth, by scope (Figure 11)."""

from bench.papers import builds
from bench.papers.lab import Lab
from bench.papers.record import Part, Rows
from bench.papers.tables import (
    BRANCHES,
    CODE,
    CONTROL_ROW,
    INSTRUCTIONS,
    against_control,
    for_each_program,
    plain,
)
from bench.variants import CONTROL

LABELS = {
    builds.of_branches(scope, growth): f"{scope.capitalize()} functions, `--growth {growth}`"
    for scope in builds.SCOPES
    for growth in builds.GROWTHS
}


def measure(lab: Lab) -> Rows:
    rows = {CONTROL_ROW: lab.counted(CONTROL)}
    for name in LABELS:
        rows[name] = lab.counted(name) | lab.counters(name, "branches", "branches_decided")
    return rows


def tables(part: Part) -> list[str]:
    indirect = against_control("Indirect branches", "indirect_branches")
    columns = [plain("Decided copies", "branches_decided"), CODE, BRANCHES, indirect, INSTRUCTIONS]
    return for_each_program(part, LABELS, columns)
