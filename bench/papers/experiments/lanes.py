"""Melski and Reps: the kinds of path (Table 1) and the reductions (Figure 10, Table 3)."""

from bench.papers import builds
from bench.papers.lab import Lab
from bench.papers.record import Part, Rows
from bench.papers.tables import (
    BRANCHES,
    CODE,
    CONTROL_ROW,
    INSTRUCTIONS,
    for_each_program,
    plain,
    time,
)
from bench.variants import CONTROL

LABELS = {
    **{name: f"Paying lanes, {kind}" for kind, name in builds.KINDS.items()},
    **{name: f"All hot paths, reduction {it}" for it, name in builds.REDUCTIONS.items()},
}


def measure(lab: Lab) -> Rows:
    rows = {CONTROL_ROW: lab.counted(CONTROL) | lab.timed(CONTROL)}
    for name in LABELS:
        copied = lab.counters(name, "lanes", "blocks_copied")
        rows[name] = lab.counted(name) | lab.timed(name) | copied
    return rows


def tables(part: Part) -> list[str]:
    columns = [plain("Blocks copied", "blocks_copied"), CODE, BRANCHES, INSTRUCTIONS, time("Time")]
    return for_each_program(part, LABELS | {CONTROL_ROW: "The control's copy (noise)"}, columns)
