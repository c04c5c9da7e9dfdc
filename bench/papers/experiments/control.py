"""All the papers' passes together, against the same pipeline without them."""

from bench import report
from bench.papers import builds
from bench.papers.lab import Lab
from bench.papers.record import Part, Rows
from bench.papers.tables import CONTROL_ROW, of_programs, plain, share
from bench.variants import CONTROL

ROW = "papers"
COUNTS = {
    "Conditional branches": "conditional_branches",
    "Loads": "loads",
    "Instructions": "instructions",
    "Code size": "code_bytes",
}


def measure(lab: Lab) -> Rows:
    names = {CONTROL_ROW: CONTROL, ROW: builds.ALL_PAPERS}
    rows = {row: lab.counted(name, loads=True) | lab.timed(name) for row, name in names.items()}
    summary = lab.summary(builds.ALL_PAPERS)
    rows[ROW]["planning_seconds"] = summary["planning_seconds"]
    rows[ROW]["optimize_seconds"] = sum(step["seconds"] for step in summary["steps"])
    return rows


def tables(part: Part) -> list[str]:
    found = part.programs.values()
    lines = {
        title: [rows[ROW][figure] / rows[CONTROL_ROW][figure] for rows in found]
        for title, figure in COUNTS.items()
    }
    lines["Time"] = [rows[ROW]["time"] for rows in found]
    lines["Time of the control's copy (noise)"] = [rows[CONTROL_ROW]["time"] for rows in found]
    body = [[title, *report.cells([*it, report.mean(it)], ".3f")] for title, it in lines.items()]
    cost = [
        plain("`optimize`, s", "optimize_seconds", ".1f"),
        plain("Planning, s", "planning_seconds", ".1f"),
        share("Planning's share", "planning_seconds", "optimize_seconds"),
    ]
    return [
        report.markdown([["Share of the control's", *part.programs, "mean"], *body]),
        of_programs(part, ROW, cost),
    ]
