"""The results, as Markdown tables and as JSON."""

import json
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path

from bench.counting import Counts
from bench.process import Cost
from bench.stock import BASELINE
from bench.timing import Timing

FORMAT_VERSION = 1

# The row of a copy of the baseline, timed like any other build.
NOISE = "noise"


@dataclass
class Result:
    """What the steps that ran found out about one build of one program."""

    cost: Cost | None = None
    code_bytes: int | None = None
    counts: Counts | None = None
    timing: Timing | None = None
    verifier_seconds: float | None = None


# By program, then by build.
Results = dict[str, dict[str, Result]]


class Figure(StrEnum):
    COMPILE_TIME = "Compile time, CPU seconds"
    COMPILE_MEMORY = "Compile memory, MiB"
    VERIFIER = "The verifier, percent of the compile time"
    CODE = "Code size, KiB"
    INSTRUCTIONS = "Instructions, millions"
    CONDITIONAL = "Conditional branches, millions"
    INDIRECT = "Indirect branches, millions"
    LOADS = "Loads, millions"
    TIME = "Time, CPU seconds"
    TIME_RATIO = "Time against the baseline's in the same pair of runs"


ABSOLUTE = (Figure.COMPILE_TIME, Figure.COMPILE_MEMORY, Figure.VERIFIER)
RELATIVE = (Figure.CODE, Figure.INSTRUCTIONS, Figure.CONDITIONAL, Figure.INDIRECT, Figure.LOADS)


def figures(result: Result) -> dict[Figure, float]:
    found: dict[Figure, float] = {}
    if cost := result.cost:
        found[Figure.COMPILE_TIME] = cost.cpu_seconds
        found[Figure.COMPILE_MEMORY] = cost.peak_bytes / 2**20
        if result.verifier_seconds:
            found[Figure.VERIFIER] = 100 * result.verifier_seconds / cost.cpu_seconds
    if result.code_bytes:
        found[Figure.CODE] = result.code_bytes / 2**10
    if counts := result.counts:
        found[Figure.INSTRUCTIONS] = counts.instructions / 1e6
        found[Figure.CONDITIONAL] = counts.conditional_branches / 1e6
        found[Figure.INDIRECT] = counts.indirect_branches / 1e6
        found[Figure.LOADS] = counts.loads / 1e6
    if timing := result.timing:
        found[Figure.TIME] = timing.seconds
        found[Figure.TIME_RATIO] = timing.ratio
    return found


# By build: a value for each program, in order.
Rows = dict[str, list[float | None]]


def tables(results: Results) -> str:
    parts, programs = [], list(results)
    for figure in ABSOLUTE:
        if rows := rows_of(results, figure):
            style = ".1f" if figure is Figure.VERIFIER else ".0f"
            body = [[build, *cells(row, style)] for build, row in rows.items()]
            parts.append(markdown([[figure, *programs], *body]))
    for figure in RELATIVE:
        if rows := rows_of(results, figure):
            baseline = rows.pop(BASELINE)
            ratios = {build: divided(row, baseline) for build, row in rows.items()}
            parts.append(relative_table(figure, programs, baseline, ratios))
    if ratios := rows_of(results, Figure.TIME_RATIO):
        seconds = rows_of(results, Figure.TIME)[NOISE]
        parts.append(relative_table(Figure.TIME, programs, seconds, ratios))
    return "\n\n".join(parts)


def rows_of(results: Results, figure: Figure) -> Rows:
    builds = dict.fromkeys(build for by_build in results.values() for build in by_build)
    rows = {
        build: [figures(found.get(build, Result())).get(figure) for found in results.values()]
        for build in builds
    }
    return {build: row for build, row in rows.items() if any(row)}


def divided(row: Sequence[float | None], baseline: Sequence[float | None]) -> list[float | None]:
    return [a / b if a and b else None for a, b in zip(row, baseline, strict=True)]


def mean(row: Sequence[float | None]) -> float | None:
    """The geometric mean; there is none if a program is missing, since it would not compare."""
    values = [value for value in row if value]
    return statistics.geometric_mean(values) if len(values) == len(row) else None


def relative_table(
    title: str, programs: Sequence[str], baseline: Sequence[float | None], ratios: Rows
) -> str:
    body = [[f"{build} / {BASELINE}", *cells([*r, mean(r)], ".3f")] for build, r in ratios.items()]
    return markdown([[title, *programs, "geomean"], [BASELINE, *cells(baseline, ".2f"), ""], *body])


def cells(row: Sequence[float | None], style: str) -> list[str]:
    return ["-" if value is None else format(value, style) for value in row]


def markdown(rows: Sequence[Sequence[str]]) -> str:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [[name.ljust(first), *map(str.rjust, values, others)] for name, *values in rows]
    lines.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in others)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write_json(results: Results, path: Path) -> None:
    def described(result: Result) -> dict[str, object]:
        return asdict(result) | {"time_ratio": result.timing and result.timing.ratio}

    programs = {
        program: {build: described(result) for build, result in by_build.items()}
        for program, by_build in results.items()
    }
    document = {"version": FORMAT_VERSION, "baseline": BASELINE, "programs": programs}
    path.write_text(json.dumps(document, indent=2) + "\n")
