"""Exact counts of what an executable does, from cachegrind, and the size of its code."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from bench import cache
from bench.process import output_of, run, shell
from bench.workloads import Workload


@dataclass(frozen=True)
class Counts:
    instructions: int
    conditional_branches: int
    indirect_branches: int
    loads: int


def count(executable: Path, workload: Workload, *, loads: bool = True) -> Counts:
    """The sums over every run of `executable` in the workload, its shared libraries included.

    cachegrind counts loads only while it simulates the caches. Without `loads` it takes about half
    as long, and they are 0.
    """
    caches = f"--cache-sim={'yes' if loads else 'no'}"
    cachegrind = ("valgrind", "--tool=cachegrind", caches, "--branch-sim=yes")

    def make(folder: Path) -> None:
        log, stripped = folder / "log", folder / executable.name
        # valgrind 3.19 gives up on clang's DWARF 5. GNU strip would damage BOLT's output.
        run(["llvm-objcopy-22", "--strip-debug", executable, stripped], log)
        outputs = [f"--cachegrind-out-file={folder}/cachegrind.%p", f"--log-file={folder}/log.%p"]
        run(shell(workload.running(*cachegrind, *outputs, stripped)), log)
        stripped.unlink()

    recipe = [cache.file_digest(executable), workload.key, cachegrind]
    entry = cache.obtain(f"counts/{cache.digest(recipe)[:16]}", recipe, make)
    return total([file.read_text(errors="replace") for file in entry.folder.glob("cachegrind.*")])


def total(reports: list[str]) -> Counts:
    events: Counter[str] = Counter()
    for report in reports:
        lines = (line for line in report.splitlines() if line.startswith(("events:", "summary:")))
        names, values = (line.split()[1:] for line in lines)
        events.update(dict(zip(names, map(int, values), strict=True)))
    return Counts(events["Ir"], events["Bc"], events["Bi"], events["Dr"])


def code_bytes(executable: Path) -> int:
    """The size of all executable sections. For BOLT, that includes the old code that it keeps."""
    table = output_of(["llvm-objdump-22", "--section-headers", executable]).decode()
    rows = (line.split() for line in table.splitlines())
    return sum(int(row[2], 16) for row in rows if row[-1:] == ["TEXT"])
