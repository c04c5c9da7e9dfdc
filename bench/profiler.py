"""What counting paths costs beside clang's edge counters, and how close the flow bounds come."""

import json
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench import cache, report, stock, timing, workloads
from bench.cache import Entry
from bench.process import BenchError, Cost, announce, output_of, quote, run, shell
from bench.programs import EXECUTABLE, Program
from bench.steps import output
from bench.variants import Laneway
from bench.workloads import Role

KINDS = ("ball-larus", "overlap", "piecewise", "context")
# The kinds from which the flow across back edges and calls is estimated.
BOUNDED = ("ball-larus", "overlap")
FOLDER_VARIABLE = "LANEWAY_PROFILE_DIR"


@dataclass(frozen=True)
class Flow:
    """Sums over the two-iteration and cross-call paths."""

    real: int
    definite: int
    potential: int


@dataclass(frozen=True)
class Result:
    """One kind of profile of one program, on the measuring workload."""

    timing: timing.Timing
    file_bytes: int
    flow: Flow


# By kind, then by program.
Results = Mapping[str, Mapping[str, Result]]


def instrumented(program: Program, kind: str, laneway: Laneway, degree: int | None = None) -> Entry:
    captured = laneway.capture(program).folder / EXECUTABLE

    def make(folder: Path) -> Cost:
        command: list[str | Path] = [laneway.command(), "instrument", captured, "--kind", kind]
        command += [] if degree is None else ["--degree", str(degree)]
        return run([*command, "-o", folder / EXECUTABLE], folder / "log")

    recipe = [cache.file_digest(laneway.command()), cache.file_digest(captured)]
    name = f"paths-{kind}" if degree is None else f"paths-{kind}-{degree}"
    return cache.obtain(program.entry(name), recipe, make)


def measure(program: Program, kind: str, laneway: Laneway, pairs: int) -> Result:
    edges, paths = stock.instrumented(program), instrumented(program, kind, laneway)
    return compare(program, edges, paths, laneway, pairs)


def compare(
    program: Program, baseline: Entry, counting: Entry, laneway: Laneway, pairs: int
) -> Result:
    """Checks the output of the counting executable, reads its profile, and times it."""
    workload, name = workloads.prepare(program, Role.MEASURE), counting.folder.name
    expected = output(program, baseline.folder / EXECUTABLE).read_bytes()
    announce(f"timing {program.name} {name}")
    with tempfile.TemporaryDirectory(dir=cache.root()) as scratch:
        counts, profile = Path(scratch, "counts"), Path(scratch, "profile.lanes")
        # Every run starts without a file, as a first run does.
        fresh = (
            f"{quote(['rm', '-rf', counts])}; {quote(['export', f'{FOLDER_VARIABLE}={counts}'])}"
        )
        rival, paths = (
            workload.running(shutil.copy(entry.folder / EXECUTABLE, f"{scratch}/{side}"))
            for side, entry in {"a": baseline, "b": counting}.items()
        )
        if output_of(shell(f"{fresh}; {paths}")) != expected:
            raise BenchError(f"WRONG OUTPUT from {counting.folder / EXECUTABLE}")
        file_bytes = max(file.stat().st_size for file in counts.iterdir())
        run([laneway.command(), "merge", counts, "-o", profile], counting.folder / "log")
        summary = json.loads(output_of([laneway.command(), "report", profile, "--json", "--top=1"]))
        if summary["dropped"] or summary["uncounted_threads"]:
            raise BenchError(f"the profile of {program.name} {name} is incomplete")
        flow = total_flow(summary["bounds"])
        return Result(timing.compare(rival, f"{fresh}; {paths}", pairs), file_bytes, flow)


def total_flow(bounds: Sequence[Mapping[str, int]]) -> Flow:
    sums = (sum(it[f"{name}_flow"] for it in bounds) for name in ("real", "definite", "potential"))
    return Flow(*sums)


def tables(results: Results, programs: Sequence[str]) -> str:
    def row(kind: str, figure: Callable[[Result], float]) -> list[float]:
        return [figure(results[kind][program]) for program in programs]

    times = [["Time against -fprofile-generate's", *programs, "geomean"]]
    sizes = [["Largest file of counters, MiB", *programs]]
    errors = [["Estimated flow against the real flow", *programs, "geomean"]]
    for kind in results:
        ratios = row(kind, lambda result: result.timing.ratio)
        times.append([kind, *report.cells([*ratios, report.mean(ratios)], ".2f")])
        sizes.append([kind, *report.cells(row(kind, lambda it: it.file_bytes / 2**20), ".1f")])
        if kind in BOUNDED:
            definite = row(kind, lambda it: it.flow.definite / it.flow.real)
            potential = row(kind, lambda it: it.flow.potential / it.flow.real)
            errors += [error_row(f"{kind}, definite", definite)]
            errors += [error_row(f"{kind}, potential", potential)]
    return "\n\n".join(report.markdown(table) for table in (times, sizes, errors) if table[1:])


def error_row(title: str, ratios: Sequence[float]) -> list[str]:
    errors = [None if ratio is None else ratio - 1 for ratio in [*ratios, report.mean(ratios)]]
    return [title, *report.cells(errors, "+.1%")]
