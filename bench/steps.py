"""The benchmark's steps: build and check, count, and time. The last two never build."""

import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench import cache, counting, postlink, stock, timing, variants, workloads
from bench.cache import Entry
from bench.process import BenchError, announce, output_of, shell
from bench.programs import EXECUTABLE, Program, RustProgram
from bench.report import NOISE, Result
from bench.workloads import Role


def exists(program: Program, name: str) -> bool:
    """Whether the program's language has a build of that name."""
    c_only = (*stock.C_ONLY, variants.RELOCATABLE, variants.BOLTED)
    return not (name in c_only and isinstance(program, RustProgram))


@dataclass(frozen=True)
class Builder:
    laneway: variants.Laneway
    variants: Mapping[str, Sequence[str]]
    validate: bool

    def names(self) -> list[str]:
        others = [variants.CAPTURE, postlink.BUILD, variants.RELOCATABLE, variants.BOLTED]
        return [*stock.BUILDS, *others, *self.variants]

    def build(self, program: Program, name: str) -> Entry:
        if not exists(program, name):
            raise BenchError(f"{program.name} is written in Rust, and has no {name} build")
        if name in stock.BUILDS:
            return stock.BUILDS[name](program)
        if name == variants.CAPTURE:
            return self.laneway.capture(program)
        if name == postlink.BUILD:
            return postlink.build(self.laneway, program)
        if name == variants.BOLTED:
            return stock.bolted(program, self.build(program, variants.RELOCATABLE), name)
        arguments = self.variants[variants.DEFAULT if name == variants.RELOCATABLE else name]
        return self.laneway.optimize(program, name, arguments, validate=self.validate)


def build(program: Program, name: str, builder: Builder) -> Result:
    entry = builder.build(program, name)
    executable = entry.folder / EXECUTABLE
    check(program, executable)
    summary = entry.folder / variants.SUMMARY
    verifier = json.loads(summary.read_text()).get("verifier_seconds") if summary.exists() else None
    return Result(entry.cost, counting.code_bytes(executable), verifier_seconds=verifier)


def check(program: Program, executable: Path, reference: Path | None = None) -> None:
    """Fails unless it prints on the measuring workload what `reference` or the plain build does."""
    actual = output(program, executable)
    expected = output(program, reference or stock.plain(program).folder / EXECUTABLE)
    if actual.read_bytes() != expected.read_bytes():
        raise BenchError(f"WRONG OUTPUT from {executable}; see `diff {expected} {actual}`")


def output(program: Program, executable: Path) -> Path:
    workload = workloads.prepare(program, Role.MEASURE)

    def make(folder: Path) -> None:
        (folder / "output").write_bytes(output_of(shell(workload.running(executable))))

    name = f"outputs/{program.name}/{executable.parent.name}"
    return cache.obtain(name, [cache.file_digest(executable), workload.key], make).folder / "output"


def built(program: Program, name: str) -> Path:
    """The checked executable of a build as it was last made."""
    for needed in (stock.PLAIN, name):
        if not cache.find(program.entry(needed)):
            raise BenchError(
                f"{program.name} has no {needed} build; "
                f"run `python3 -m bench build -p {program.name} -b {needed}`"
            )
    executable = cache.root() / program.entry(name) / EXECUTABLE
    check(program, executable)
    return executable


def count(program: Program, name: str) -> counting.Counts:
    announce(f"counting {program.name} {name}")
    return counting.count(built(program, name), workloads.prepare(program, Role.MEASURE))


def time(program: Program, name: str, pairs: int) -> timing.Timing:
    """Times a build against the baseline; for `NOISE`, the baseline against itself."""
    announce(f"timing {program.name} {name}")
    candidate = built(program, stock.BASELINE if name == NOISE else name)
    return compare(program, built(program, stock.BASELINE), candidate, pairs)


def compare(program: Program, baseline: Path, candidate: Path, pairs: int) -> timing.Timing:
    workload = workloads.prepare(program, Role.MEASURE)
    # Fresh copies with paths of one length share no pages, and start with the same stack.
    with tempfile.TemporaryDirectory(dir=cache.root()) as folder:
        first, second = (
            workload.running(shutil.copy(executable, f"{folder}/{side}"))
            for side, executable in {"a": baseline, "b": candidate}.items()
        )
        return timing.compare(first, second, pairs)
