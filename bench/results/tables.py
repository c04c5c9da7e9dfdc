"""The page's tables."""

from collections.abc import Sequence

from bench import report
from bench.report import Figure, Results, Rows
from bench.results.record import Shares
from bench.results.run import RIVALS
from bench.stock import BASELINE
from bench.variants import CONTROL, DEFAULT

OVER_BEST = "laneway / best stock"


def mean(row: Sequence[float | None]) -> float | None:
    """The geometric mean of the programs that have a figure."""
    return report.mean([value for value in row if value])


def over_best_stock(times: Rows) -> list[float | None]:
    """laneway's time over that of each program's fastest stock build, which may be the baseline."""
    rivals = [times[name] for name in RIVALS if name in times]
    best = [
        min([1, *filter(None, others)]) for _, *others in zip(times[DEFAULT], *rivals, strict=True)
    ]
    return report.divided(times[DEFAULT], best)


def times(results: Results) -> Rows:
    rows = report.rows_of(results, Figure.TIME_RATIO)
    return rows | {OVER_BEST: over_best_stock(rows)}


def code(results: Results) -> Rows:
    rows = report.rows_of(results, Figure.CODE)
    baseline = rows.pop(BASELINE)
    return {build: report.divided(row, baseline) for build, row in rows.items()}


def ratios(title: str, programs: Sequence[str], rows: Rows) -> str:
    def line(build: str, row: Sequence[float | None]) -> list[str]:
        return ["control" if build == CONTROL else build, *report.cells([*row, mean(row)], ".3f")]

    return report.markdown([[title, *programs, "mean"], *(line(*it) for it in rows.items())])


def shares(measured: Shares) -> str:
    parts = next(iter(measured.values()))
    rows: Rows = {part: [it[part].ratio for it in measured.values()] for part in parts}
    return ratios("Without", list(measured), rows)


def cost(results: Results) -> str:
    seconds = report.rows_of(results, Figure.COMPILE_TIME)
    memory = report.rows_of(results, Figure.COMPILE_MEMORY)
    verifier = report.rows_of(results, Figure.VERIFIER).get(DEFAULT, [None] * len(results))
    slower = report.divided(seconds[DEFAULT], seconds[BASELINE])
    columns = [
        ["Program", *results, "mean"],
        ["Baseline, CPU s", *report.cells(seconds[BASELINE], ".0f"), ""],
        ["laneway, CPU s", *report.cells(seconds[DEFAULT], ".0f"), ""],
        ["Ratio", *report.cells([*slower, mean(slower)], ".2f")],
        ["Baseline, MiB", *report.cells(memory[BASELINE], ".0f"), ""],
        ["laneway, MiB", *report.cells(memory[DEFAULT], ".0f"), ""],
        ["The verifier's share, %", *report.cells(verifier, ".1f"), ""],
    ]
    return report.markdown(list(zip(*columns, strict=True)))
