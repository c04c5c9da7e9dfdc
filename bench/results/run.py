"""Measuring the published figures."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from bench import heap, profiler, steps, stock, variants
from bench.process import BenchError, announce, limit_cores, version_of
from bench.programs import HELD_OUT_PROGRAMS, PROGRAMS, Program
from bench.report import NOISE, Result, Results
from bench.results.record import Comparison, Heaps, Profiling
from bench.timing import Timing
from bench.variants import BOLTED, CONTROL, DEFAULT, RELOCATABLE, SHARES, UNTIMED, without

RIVALS = (stock.PLAIN, "lto", "cspgo", "bolt", "gcc-pgo-lto")
# Making one of these times its candidates.
RACED = (DEFAULT, RELOCATABLE, BOLTED)
# An interpreter, a compressor and a parser: each kind of path takes a build of its own.
PROFILED = ("lua", "zstd", "expat")


@dataclass(frozen=True)
class Plan:
    """What a comparison covers, beside the held-out programs."""

    rivals: Sequence[str]
    tuned: Sequence[Program]
    # The programs on which each pass's share is measured.
    shared: Sequence[Program]
    # Whether BOLT is tried on laneway's builds of the held-out programs.
    bolted: bool

    def rows(self, program: Program) -> list[str]:
        """The builds that are timed against the baseline."""
        names = [*self.rivals, CONTROL, DEFAULT]
        if self.bolted and program in HELD_OUT_PROGRAMS:
            names += [RELOCATABLE, BOLTED]
        return [name for name in names if steps.exists(program, name)]

    def builds(self) -> Iterator[tuple[Program, str]]:
        """Builds of one program wait for each other, so neighbours are of different programs."""
        for name in [stock.BASELINE, *self.rivals, CONTROL, *RACED]:
            for program in [*HELD_OUT_PROGRAMS, *self.tuned]:
                if name == stock.BASELINE or name in self.rows(program):
                    yield program, name
        for name in [UNTIMED, *map(without, SHARES)]:
            for program in self.shared:
                yield program, name


def build(plan: Plan, laneway: variants.Laneway, jobs: int) -> Results:
    """Makes and checks what is not cached: `jobs` builds at a time, and then each race alone."""
    builder = steps.Builder(laneway, variants.VARIANTS, validate=False)
    built: Results = {program.name: {} for program, _ in plan.builds()}
    failures = []

    def attempt(program: Program, name: str) -> None:
        try:
            built[program.name][name] = steps.build(program, name, builder)
        except BenchError as error:
            announce(f"error: {error}")
            failures.append(f"{program.name} {name}")

    limit_cores(1)
    pool = ThreadPoolExecutor(jobs)
    try:
        for job in [pool.submit(attempt, *it) for it in plan.builds() if it[1] not in RACED]:
            job.result()
    finally:
        pool.shutdown(cancel_futures=True)
    limit_cores(jobs)
    for program, name in plan.builds():
        if name in RACED:
            attempt(program, name)
    if failures:
        raise BenchError(f"FAILED, for the reasons above: {', '.join(failures)}")
    return built


def compare(plan: Plan, built: Results, pairs: int) -> Comparison:
    """Times the finished builds."""

    def timed(program: Program) -> dict[str, Result]:
        rows = {name: built[program.name][name] for name in [stock.BASELINE, *plan.rows(program)]}
        rows[NOISE] = Result()
        for name in [*plan.rows(program), NOISE]:
            rows[name].timing = steps.time(program, name, pairs)
        return rows

    def share(program: Program, part: str) -> Timing:
        announce(f"timing {program.name} {without(part)}")
        whole, lacking = (steps.built(program, name) for name in (UNTIMED, without(part)))
        return steps.compare(program, whole, lacking, pairs)

    return Comparison(
        machine(),
        {program.name: timed(program) for program in HELD_OUT_PROGRAMS},
        {program.name: timed(program) for program in plan.tuned},
        {program.name: {part: share(program, part) for part in SHARES} for program in plan.shared},
    )


def tune_heaps(laneway: variants.Laneway, pairs: int) -> Heaps:
    """Makes the builds that are not cached, one at a time since they race, and then times them."""
    builder = steps.Builder(laneway, variants.VARIANTS, validate=False)
    for program in HELD_OUT_PROGRAMS:
        for name in (stock.BASELINE, DEFAULT, variants.HEAP):
            steps.build(program, name, builder)
    return Heaps(machine(), {it.name: heap.measure(it, pairs) for it in HELD_OUT_PROGRAMS})


def profile(laneway: variants.Laneway, pairs: int) -> Profiling:
    profiled = [program for program in PROGRAMS if program.name in PROFILED]
    kinds = {
        kind: {it.name: profiler.measure(it, kind, laneway, pairs) for it in profiled}
        for kind in profiler.KINDS
    }
    return Profiling(machine(), kinds)


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    facts = {key.strip(): value.strip() for key, _, value in (it.partition(":") for it in lines)}
    kind = "a virtual machine" if "hypervisor" in facts["flags"].split() else "a machine"
    processor = f"{facts['model name']}, family {facts['cpu family']}, model {facts['model']}"
    tools = ", ".join(version_of(tool).split(" (")[0] for tool in ("clang-22", "rustc"))
    return f"{kind} with {len(os.sched_getaffinity(0))} cores ({processor}), with {tools}"
