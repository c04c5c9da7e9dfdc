"""The figures of `--heap tune`, which stand apart from those of laneway's defaults."""

from collections.abc import Iterator

from bench import heap, report
from bench.report import Rows
from bench.results import tables
from bench.results.record import Heaps
from bench.stock import BASELINE
from bench.variants import DEFAULT, HEAP


def times(run: Heaps) -> Rows:
    results = run.held_out.values()
    return {rival: [it.against[rival].ratio for it in results] for rival in heap.RIVALS}


def mebibytes(run: Heaps) -> Rows:
    results = run.held_out.values()
    return {name: [it.peak_bytes[name] / 2**20 for it in results] for name in (*heap.RIVALS, HEAP)}


def headline(run: Heaps) -> str:
    """The sentence that the README repeats, not yet wrapped."""
    over, peaks = times(run), mebibytes(run)
    memory = tables.mean(report.divided(peaks[HEAP], peaks[BASELINE]))
    return (
        "With `--heap tune`, which may replace the allocator, they take "
        f"**{tables.mean(over[BASELINE]):.2f}** of the time of PGO+LTO, and "
        f"{tables.mean(over[heap.PRELOADED]):.2f} of its time with the same mimalloc preloaded. "
        f"Their peak memory is {memory:.2f} of PGO+LTO's."
    )


def parts(run: Heaps) -> Iterator[str]:
    """Paragraphs that are not yet wrapped, and tables."""
    programs, peaks = list(run.held_out), mebibytes(run)
    yield "## With a tuned heap"
    yield (
        f"`{HEAP}` is laneway with [`--heap tune`](heap.md), on the held-out programs. "
        f"`{heap.PRELOADED}` is the baseline with the same mimalloc preloaded, and `{DEFAULT}` "
        f"keeps the heap. The figures are from a separate run on {run.machine}."
    )
    yield headline(run)
    yield tables.ratios(f"Time of {HEAP} over", programs, times(run))
    yield "Peak memory is the resident size of the workload's largest process."
    columns = [
        ["Program", *programs],
        *([f"{name}, MiB", *report.cells(row, ".1f")] for name, row in peaks.items()),
        ["The race's choice", *(it.heap for it in run.held_out.values())],
    ]
    yield report.markdown(list(zip(*columns, strict=True)))
