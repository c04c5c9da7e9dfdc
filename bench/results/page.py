"""Writes the page. Every figure on it comes from the record."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

from bench import cache, plot, profiler
from bench.report import NOISE
from bench.results import heap_section, tables
from bench.results.record import Comparison, Heaps, Profiling, Record
from bench.variants import BOLTED, CONTROL, DEFAULT

DOCS = cache.CHECKOUT / "docs"
DATA = DOCS / "results.json"
WIDTH = 100


def prose(sentences: str) -> str:
    return textwrap.fill(sentences, WIDTH, break_long_words=False, break_on_hyphens=False)


def headline(run: Comparison) -> str:
    """The sentences that the README repeats. Only the held-out programs have a part in them."""
    times, code = tables.times(run.held_out), tables.code(run.held_out)
    over_best = times[tables.OVER_BEST]
    return prose(
        f"On inputs that training did not see, laneway's builds of {len(run.held_out)} held-out "
        f"programs take **{tables.mean(times[DEFAULT]):.2f}** of the time of the compiler's "
        f"PGO+LTO builds, with {tables.mean(code[DEFAULT]):.2f} of their code. Against the fastest "
        f"stock build of each program they take {tables.mean(over_best):.2f}, and at worst "
        f"{max(filter(None, over_best)):.2f}."
    )


def heap_headline(run: Heaps) -> str:
    """The README repeats this too, after the other."""
    return prose(heap_section.headline(run))


def time_section(run: Comparison) -> Iterator[str]:
    times = tables.times(run.held_out)
    noise = next(iter(run.held_out.values()))[NOISE].timing
    yield "## Time"
    yield prose(
        f"Each figure is the median of {len(noise.pairs) if noise else 0} pairs of runs. `noise` "
        "is a copy of the baseline, so a smaller difference means nothing. The last row divides "
        "laneway's figure by the lowest of the stock builds', the baseline included."
    )
    yield "![The times of the held-out programs](results.svg)"
    yield tables.ratios("Held out", list(run.held_out), times)
    if BOLTED in times:
        yield prose(
            "`laneway-bolt` is what BOLT makes of `laneway-relocs`, which keeps its relocations "
            "and so goes without `postlink`. Their difference is what BOLT has left to find."
        )
    if run.tuned:
        yield "laneway is tuned on the next programs, so expect less of it on your own."
        yield tables.ratios("Tuned on", list(run.tuned), tables.times(run.tuned))


def comparison_sections(run: Comparison) -> Iterator[str]:
    yield headline(run)
    yield prose(
        f"The comparison is one run on {run.machine}. Unless a table says otherwise, each figure "
        "is a share of the PGO+LTO baseline's. Means are geometric, over the programs that have "
        "the build: one in Rust has no stock build but the baseline and `o3`, which includes LTO. "
        "`laneway` has its defaults and `--train` alone. The `control` is `--passes none "
        "--no-measure`: the same pipeline without laneway's passes, and with no race. "
        "[Benchmarks](benchmarks.md) describes the programs, the other builds and the method."
    )
    yield from time_section(run)
    if run.shares:
        yield "## Each pass's share"
        yield prose(
            "This is the time of a build without one pass, or one group of passes, over that of "
            "the build with all. Neither is raced. Above 1, the pass pays. Passes overlap, so the "
            "shares do not multiply to the whole."
        )
        yield tables.shares(run.shares)
    yield "## Code size"
    yield "BOLT's includes the old code that it keeps."
    yield tables.ratios("Held out", list(run.held_out), tables.code(run.held_out))
    yield "## Cost"
    yield prose(
        "This is the time and the memory that building takes, without the workloads. The "
        "baseline's covers both builds of its recipe, and laneway's is that of `laneway optimize`, "
        "with all candidates of its race."
    )
    yield tables.cost(run.held_out)


def profiler_section(run: Profiling) -> Iterator[str]:
    yield "## The path profiler"
    yield prose(
        f"These figures are from a separate run on {run.machine}. The program starts without a "
        "file each time. The flow across back edges and calls is [estimated](report.md) from the "
        "profile, and the last table gives the error of its bounds."
    )
    yield profiler.tables(run.kinds, list(run.kinds[profiler.KINDS[0]]))


def text(record: Record) -> str:
    parts = ["<!-- `make results` writes this page from results.json. -->\n# Results"]
    if record.comparison:
        parts += comparison_sections(record.comparison)
    if record.heaps:
        parts += (
            it if it.startswith("|") else prose(it) for it in heap_section.parts(record.heaps)
        )
    if record.profiling:
        parts += profiler_section(record.profiling)
    return "\n\n".join(parts) + "\n"


def write(record: Record, folder: Path) -> Path:
    """Returns the page's path. Its picture goes beside it."""
    if record.comparison:
        times = {
            name: {"laneway-none" if it == CONTROL else it: row for it, row in builds.items()}
            for name, builds in record.comparison.held_out.items()
        }
        (folder / "results.svg").write_text(plot.svg(times))
    page = folder / "results.md"
    page.write_text(text(record))
    return page
