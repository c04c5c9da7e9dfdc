"""Bodík's thesis: the limit of reuse (Figures 8.2 and 8.3) and the estimators (Figure 5.11)."""

import json
from pathlib import Path
from typing import Any

from bench import cache, report, workloads
from bench.papers.lab import Lab
from bench.papers.record import Part, Rows
from bench.papers.tables import change, of_programs, plain, share
from bench.process import Command, output_of
from bench.workloads import Role

FINDINGS = "findings.json"
ROW = "limit"
COUNTS = ("loads", "repeated", "repeated_in_function", "seen", "removed")
ESTIMATORS = ("PRE", "CMP-1", "CMP-c", "CMP-r", "CMP-f")
# The causes that stand for what the thesis supposes never to kill a value.
KILLS = ("store", "call", "barrier")


def measure(lab: Lab) -> Rows:
    laneway, captured = lab.laneway.command(), lab.captured()
    workload = workloads.prepare(lab.program, Role.TRAIN)

    def make(folder: Path) -> None:
        command: Command = [laneway, "reuse", captured, "--json", "--train", workload.command]
        (folder / FINDINGS).write_bytes(output_of(command, cwd=folder))

    recipe = [cache.file_digest(laneway), cache.file_digest(captured), workload.key]
    entry = cache.obtain(f"reuse/{lab.program.name}", recipe, make)
    return rows_of(json.loads((entry.folder / FINDINGS).read_text()))


def rows_of(findings: Any) -> Rows:
    causes = findings["remaining_by_cause"]
    rows = {ROW: {count: findings[count] for count in COUNTS}}
    rows[ROW]["remaining"] = sum(causes.values())
    rows[ROW]["killed"] = sum(causes.get(cause, 0) for cause in KILLS)
    for estimator in ESTIMATORS:
        lower, upper = findings["seen_bounds_by_estimator"][estimator]
        rows[estimator] = {"lower": lower, "upper": upper}
    return rows


def tables(part: Part) -> list[str]:
    def error(rows: Rows, estimator: str) -> str:
        ends = [change(rows[estimator][end], rows[ROW]["seen"]) for end in ("lower", "upper")]
        return " to ".join(report.cells(ends, "+.1%"))

    limit = [
        plain("Executed loads", "loads"),
        share("Repeat", "repeated", "loads"),
        share("Repeat in their function", "repeated_in_function", "loads"),
        share("Seen", "seen", "loads"),
        share("Removed", "removed", "loads"),
    ]
    completeness = [
        share("Seen, of the repeats in a function", "seen", "repeated_in_function"),
        share("Behind a store, call or barrier, of the repeats that remain", "killed", "remaining"),
    ]
    errors = [[it, *(error(rows, it) for rows in part.programs.values())] for it in ESTIMATORS]
    return [
        of_programs(part, ROW, limit),
        of_programs(part, ROW, completeness),
        report.markdown([["Bounds against the reuse seen", *part.programs], *errors]),
    ]
