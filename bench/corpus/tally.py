"""The results as a Markdown table."""

from collections.abc import Iterable, Sequence

from bench.corpus.project import Project
from bench.corpus.results import Result, Results


def table(projects: Sequence[Project], modes: Sequence[str], results: Results) -> str:
    rows = [["Project", "Language", "Kind", *(f"`{mode}`" for mode in modes)]]
    for project in projects:
        verdicts = [verdict(results.get((project.name, mode))) for mode in modes]
        rows.append([project.name, project.language, project.kind, *verdicts])
    shares = [verifier_share(it for it in results.values() if it.mode == mode) for mode in modes]
    rows.append(["The verifier's share of the time", "", "", *shares])
    lines = [f"| {' | '.join(row)} |" for row in rows]
    lines.insert(1, "|---" * len(rows[0]) + "|")

    passed = sum(result.passed for result in results.values())
    missing = len(projects) * len(modes) - len(results)
    totals = f"{passed} passed, {len(results) - passed} failed, {missing} not run."
    share = f"The verifier's share of the time of `optimize`: {verifier_share(results.values())}."
    return "\n".join([*lines, "", f"{totals} {share}"])


def verdict(result: Result | None) -> str:
    if result is None:
        return "not run"
    if result.figures is None:
        return "**FAILED**"
    remarks = ["" if result.figures.transformed else "untransformed", result.figures.heap]
    return ", ".join(["passed", *filter(None, remarks)])


def verifier_share(results: Iterable[Result]) -> str:
    """Over the trials whose summary gives the verifier's time."""
    verifier = total = 0.0
    for result in results:
        if result.figures and result.figures.verifier_seconds is not None:
            verifier += result.figures.verifier_seconds
            total += result.figures.seconds
    return f"{verifier / total:.1%}" if total else "unknown"
