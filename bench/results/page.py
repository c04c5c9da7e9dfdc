"""Writes the page. Every figure on it comes from the run's file."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from bench import cache, plot, profiler, report, variants
from bench.programs import HELD_OUT_PROGRAMS, PROGRAMS, RUST_PROGRAMS, Program
from bench.report import NOISE, Figure, Results
from bench.results.run import Run
from bench.stock import BASELINE
from bench.variants import CONTROL

DOCS = cache.CHECKOUT / "docs"
DATA = DOCS / "results.json"
WIDTH = 100

GROUPS = {"Held out": HELD_OUT_PROGRAMS, "Tuned on": PROGRAMS, "Rust": RUST_PROGRAMS}
COUNTS = (Figure.INSTRUCTIONS, Figure.CONDITIONAL, Figure.INDIRECT, Figure.LOADS)


def of(run: Run, programs: Sequence[Program]) -> Results:
    return {program.name: run.programs[program.name] for program in programs}


def shares(results: Results, figure: Figure) -> report.Rows:
    """Each build's figures over the baseline's."""
    rows = report.rows_of(results, figure)
    if figure is Figure.TIME_RATIO:
        return rows
    baseline = rows.pop(BASELINE)
    return {build: report.divided(row, baseline) for build, row in rows.items()}


def table(title: str, results: Results, rows: report.Rows) -> str:
    def line(build: str, row: Sequence[float | None]) -> list[str]:
        name = "control" if build == CONTROL else build
        return [name, *report.cells([*row, report.mean(row)], ".3f")]

    return report.markdown([[title, *results, "mean"], *(line(*it) for it in rows.items())])


def headline(run: Run) -> str:
    """The sentences that the README repeats."""

    def mean(programs: Sequence[Program], figure: Figure) -> str:
        return f"{report.mean(shares(of(run, programs), figure)[variants.DEFAULT]):.2f}"

    held_out, tuned, rust = (mean(it, Figure.TIME_RATIO) for it in GROUPS.values())
    return textwrap.fill(
        f"On inputs that training did not see, laneway's builds of {len(HELD_OUT_PROGRAMS)} "
        f"held-out programs take **{held_out}** of the time of clang's PGO+LTO builds, with "
        f"{mean(HELD_OUT_PROGRAMS, Figure.CODE)} of their code. On the {len(PROGRAMS)} programs "
        f"that laneway is tuned on they take {tuned}. Its builds of {len(RUST_PROGRAMS)} Rust "
        f"programs take {rust} of the time of rustc's PGO builds; one pass was tuned on rhai.",
        WIDTH,
    )


def cost(run: Run) -> str:
    columns = [
        ("Baseline, CPU s", BASELINE, Figure.COMPILE_TIME, ".0f"),
        ("laneway, CPU s", variants.DEFAULT, Figure.COMPILE_TIME, ".0f"),
        ("Baseline, MiB", BASELINE, Figure.COMPILE_MEMORY, ".0f"),
        ("laneway, MiB", variants.DEFAULT, Figure.COMPILE_MEMORY, ".0f"),
        ("The verifier's share, %", variants.DEFAULT, Figure.VERIFIER, ".1f"),
    ]
    rows = [
        [name, *(format(report.figures(builds[b])[f], style) for _, b, f, style in columns)]
        for name, builds in run.programs.items()
    ]
    return report.markdown([["Program", *(column[0] for column in columns)], *rows])


def text(run: Run) -> str:
    def by_group(figure: Figure) -> list[str]:
        groups = {title: of(run, programs) for title, programs in GROUPS.items()}
        return [table(title, it, shares(it, figure)) for title, it in groups.items()]

    def prose(sentences: str) -> str:
        return textwrap.fill(sentences, WIDTH, break_long_words=False, break_on_hyphens=False)

    tuned = of(run, PROGRAMS)
    timing = run.programs[PROGRAMS[0].name][NOISE].timing
    parts = [
        "<!-- `make results` writes this page from results.json. -->\n# Results",
        headline(run),
        prose(
            f"All figures are from one run on {run.machine}. Unless a table says otherwise, each "
            "is a share of the PGO+LTO baseline's, and means are geometric. `laneway` has its "
            "defaults and `--train` alone. The `control` is `--passes none --no-measure`: the same "
            "pipeline without laneway's passes, and with no race of layouts. "
            "[Benchmarks](benchmarks.md) describes the programs, the other builds and the method."
        ),
        "## Time",
        prose(
            f"Each figure is the median of {len(timing.pairs) if timing else 0} pairs of runs. "
            "`noise` is a copy of the baseline, so a smaller difference means nothing."
        ),
        "![The times of the C and C++ programs](results.svg)",
        *by_group(Figure.TIME_RATIO),
        "## Code size",
        "BOLT's includes the old code that it keeps.",
        *by_group(Figure.CODE),
        "## Counts",
        "These are cachegrind's counts of what the programs execute, libraries included.",
        *(table(it.removesuffix(", millions"), tuned, shares(tuned, it)) for it in COUNTS),
        "## Cost",
        prose(
            "This is the time and the memory that building takes, without the workloads. The "
            "baseline's covers both builds of its recipe, and laneway's all candidates of its race."
        ),
        cost(run),
        "## The path profiler",
        prose(
            "Each run starts without a file. The flow across back edges and calls is "
            "[estimated](report.md) from the profile, and the table gives the error of its bounds."
        ),
        profiler.tables(run.profiles, list(run.profiles[profiler.KINDS[0]])),
    ]
    return "\n\n".join(parts) + "\n"


def write(run: Run, folder: Path) -> None:
    (folder / "results.md").write_text(text(run))
    times = {
        name: {"laneway-none" if it == CONTROL else it: result for it, result in builds.items()}
        for name, builds in of(run, [*HELD_OUT_PROGRAMS, *PROGRAMS]).items()
    }
    (folder / "results.svg").write_text(plot.svg(times))
