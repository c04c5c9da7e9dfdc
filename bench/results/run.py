"""One run of every published figure, and its file."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bench import profiler, steps, stock, variants
from bench.counting import Counts
from bench.process import BenchError, Cost, version_of
from bench.programs import ALL_PROGRAMS, PROGRAMS, Program, RustProgram
from bench.report import NOISE, Result, Results
from bench.timing import Timing
from bench.variants import CONTROL

FORMAT_VERSION = 1

RIVALS = (stock.PLAIN, "cspgo", "bolt", "gcc-pgo-lto")
# Counts explain a result, and so are taken only of the programs that may choose a change.
COUNTED = (stock.BASELINE, CONTROL, variants.DEFAULT)
# An interpreter, a compressor and a parser: each kind of path takes a build of its own.
PROFILED = ("lua", "zstd", "expat")


@dataclass(frozen=True)
class Run:
    machine: str
    programs: Results
    profiles: profiler.Results


def measure(laneway: variants.Laneway, rivals: Sequence[str], pairs: int) -> Run:
    """Builds and counts everything first, so that nothing of its own runs beside the timing."""
    builder = steps.Builder(laneway, variants.VARIANTS, validate=False)

    def builds(program: Program) -> list[str]:
        names = [stock.BASELINE, *rivals, CONTROL, variants.DEFAULT]
        is_rust = isinstance(program, RustProgram)
        return [name for name in names if not (is_rust and name in stock.C_ONLY)]

    programs = {
        program.name: {name: steps.build(program, name, builder) for name in builds(program)}
        for program in ALL_PROGRAMS
    }
    for program in PROGRAMS:
        for name in COUNTED:
            programs[program.name][name].counts = steps.count(program, name)
    for program in ALL_PROGRAMS:
        for name in [*builds(program)[1:], NOISE]:
            result = programs[program.name].setdefault(name, Result())
            result.timing = steps.time(program, name, pairs)
    profiled = [program for program in PROGRAMS if program.name in PROFILED]
    profiles = {
        kind: {it.name: profiler.measure(it, kind, laneway, pairs) for it in profiled}
        for kind in profiler.KINDS
    }
    return Run(machine(), programs, profiles)


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    facts = {key.strip(): value.strip() for key, _, value in (it.partition(":") for it in lines)}
    kind = "a virtual machine" if "hypervisor" in facts["flags"].split() else "a machine"
    processor = f"{facts['model name']}, family {facts['cpu family']}, model {facts['model']}"
    tools = ", ".join(version_of(tool).split(" (")[0] for tool in ("clang-22", "rustc"))
    return f"{kind} with {len(os.sched_getaffinity(0))} cores ({processor}), with {tools}"


def write(run: Run, path: Path) -> None:
    text = json.dumps({"version": FORMAT_VERSION, **asdict(run)})
    rounded = json.loads(text, parse_float=lambda number: round(float(number), 4))
    path.write_text(json.dumps(rounded, separators=(",", ":")) + "\n")


def read(path: Path) -> Run:
    document = json.loads(path.read_text())
    if document.get("version") != FORMAT_VERSION or "machine" not in document:
        raise BenchError(f"{path} was not written by `python3 -m bench results`")

    def result(row: Mapping[str, Any]) -> Result:
        cost, counts, timing = row["cost"], row["counts"], row["timing"]
        return Result(
            cost and Cost(**cost),
            row["code_bytes"],
            counts and Counts(**counts),
            timing and Timing(**timing),
            row["verifier_seconds"],
        )

    def profile(row: Mapping[str, Any]) -> profiler.Result:
        flow = profiler.Flow(**row["flow"])
        return profiler.Result(Timing(**row["timing"]), row["file_bytes"], flow)

    programs, profiles = document["programs"], document["profiles"]
    return Run(
        document["machine"],
        {name: {build: result(row) for build, row in it.items()} for name, it in programs.items()},
        {kind: {name: profile(row) for name, row in it.items()} for kind, it in profiles.items()},
    )
