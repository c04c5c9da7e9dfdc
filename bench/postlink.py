"""`laneway postlink` and `laneway regs` on executables that laneway did not build."""

import json
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from random import Random

from bench import cache, counting, report, soak, stock, timing
from bench.process import BenchError, Cost, announce, finish, output_of, quote, run, shell, start
from bench.programs import EXECUTABLE, Program
from bench.soak import campaign, csmith
from bench.variants import SUMMARY, Laneway
from bench.workloads import Workload, text

BUILD = "postlink"
INPUTS = Path(__file__).parent / "workloads" / "postlink"

COMPILERS = ("gcc", "clang-22")
# Without inlining, a csmith program keeps the calls that the optimizations are about.
CALL_FLAGS = ("-fno-inline", "-fno-inline", "-fno-inline", "-finline")
LINK_FLAGS = ("-fno-omit-frame-pointer", "-fno-pie -no-pie", "-fcf-protection", "-mavx2")

# Every program in these packages answers `--help` and `--version`, and does nothing else on them.
SMOKE_PACKAGES = ("coreutils", "binutils-x86-64-linux-gnu", "diffutils", "findutils", "grep", "sed")
SMOKE_SECONDS = 60


def cc1plus() -> Path:
    return Path(output_of(["gcc", "-print-prog-name=cc1plus"]).decode().strip())


def installed(name: str) -> Callable[[], Path]:
    def find() -> Path:
        if path := shutil.which(name):
            return Path(path).resolve()
        raise BenchError(f"{name} is missing; `make setup-bench` installs what benchmarks need")

    return find


# Each program, and its work in the folder of inputs.
PROGRAMS: Mapping[str, tuple[Callable[[], Path], str]] = {
    "gzip": (installed("gzip"), "{} -cn prose | {} -dc | cksum && {} -cn1 prose | cksum"),
    "bash": (installed("bash"), "{} words.sh < prose"),
    "sqlite3": (installed("sqlite3"), "{} -init /dev/null :memory: < tables.sql | cksum"),
    "cmake": (installed("cmake"), "{} -P lists.cmake"),
    "cc1plus": (cc1plus, "{} -quiet -O2 -fpreprocessed containers.ii -o - | cksum"),
    "rg": (installed("rg"), r"{} -j1 -n --json '\b(\w+) \w*[aeiou]{2}' prose | grep -c match"),
}


def rewrite(laneway: Laneway, original: Path, out: Path, *options: str) -> dict[str, int]:
    """Returns how often each optimization applied."""
    summary = out.with_name(SUMMARY)
    command: list[str | Path] = [laneway.command(), "postlink", original, "-o", out, *options]
    run([*command, "--json", summary], out.with_name("log"))
    changes: dict[str, int] = json.loads(summary.read_text())["changes"]
    return changes


def build(laneway: Laneway, program: Program) -> cache.Entry:
    """The benchmark's baseline, rewritten."""
    baseline = stock.pgo_lto(program)

    def make(folder: Path) -> Cost:
        command: list[str | Path] = [laneway.command(), "postlink", baseline.folder / EXECUTABLE]
        command += ["-o", folder / EXECUTABLE, "--json", folder / SUMMARY]
        return baseline.cost + run(command, folder / "log")

    recipe = [baseline.key, cache.file_digest(laneway.command())]
    return cache.obtain(program.entry(BUILD), recipe, make)


def compare_csmith(laneway: Laneway, seed: int, folder: Path) -> campaign.Changes | None:
    """A csmith program from both stock compilers, each rewritten with and without `--stress`."""
    random, log = Random(seed), folder / "log"
    run(["csmith", "--seed", str(seed), "--output", "program.c"], log, cwd=folder)
    flags = [random.choice(soak.LEVELS), random.choice(CALL_FLAGS), "-w", csmith.INCLUDE]
    flags += " ".join(f for f in LINK_FLAGS if random.random() < csmith.SHAPE_SHARE).split()
    changes: Counter[str] = Counter()
    for compiler in COMPILERS:
        original, out = folder / compiler, folder / f"{compiler}.postlink"
        run([compiler, *flags, folder / "program.c", "-o", original], log)
        expected = campaign.checksum([original], campaign.ORIGINAL_CPU_SECONDS)
        if expected is None:
            return None
        for options in (["--stress"], []):
            found = rewrite(laneway, original, out, *options)
            if campaign.checksum([out], campaign.OPTIMIZED_CPU_SECONDS) != expected:
                raise BenchError(f"WRONG OUTPUT from {out.name} {' '.join(options)}")
        changes.update(found)
    return changes


def smoke_executables() -> Iterator[Path]:
    listed = output_of(["dpkg-query", "--listfiles", *SMOKE_PACKAGES]).decode().splitlines()
    for path in sorted(Path(line) for line in listed if "/bin/" in line):
        if path.is_file() and not path.is_symlink() and path.read_bytes().startswith(b"\x7fELF"):
            yield path


def answers(executable: Path) -> list[tuple[int, bytes]]:
    def answer(option: str) -> tuple[int, bytes]:
        command: list[str | Path] = ["timeout", str(SMOKE_SECONDS), executable, option]
        process = start(command, subprocess.PIPE, cwd=executable.parent)
        output, _ = process.communicate()
        return process.returncode, output

    return [answer("--help"), answer("--version")]


def smoke(laneway: Laneway) -> bool:
    """Copies of Debian's programs must answer as before, with and without `--stress`."""
    passed, failed = 0, []
    changes: Counter[str] = Counter()
    for original in smoke_executables():
        with tempfile.TemporaryDirectory(dir=cache.root()) as folder:
            copy = Path(shutil.copy(original, folder))
            expected = answers(copy)
            rewrite(laneway, original, copy, "--stress")
            stressed = answers(copy)
            changes.update(rewrite(laneway, original, copy))
            if stressed == answers(copy) == expected:
                passed += 1
            else:
                failed.append(original.name)
    print(f"{passed} executables passed, {len(failed)} failed {' '.join(failed)}")
    print(f"Changes: {dict(changes)}")
    return not failed


def inputs() -> cache.Entry:
    def make(folder: Path) -> None:
        shutil.copytree(INPUTS, folder, dirs_exist_ok=True)
        (folder / "prose").write_bytes(text.generate(Random("postlink"), text.paragraph, 1_000_000))
        run(["g++", "-E", "containers.cpp", "-o", "containers.ii"], folder / "log", cwd=folder)

    recipe = [cache.file_digest(file) for file in sorted(INPUTS.iterdir())]
    return cache.obtain("inputs/postlink", recipe, make)


def measure(laneway: Laneway, name: str, pairs: int) -> tuple[dict[str, int], float, float | None]:
    """Checks a program after rewriting. Returns the changes, and its instructions and time."""
    find, command = PROGRAMS[name]
    entry = inputs()
    with tempfile.TemporaryDirectory(dir=cache.root()) as folder:
        old, new = (Path(folder, side, "bin", name) for side in "ab")
        for copy in (old, new):
            copy.parent.mkdir(parents=True)
            # cmake looks for its modules relative to itself.
            copy.parent.with_name("share").symlink_to("/usr/share")
        shutil.copy(find(), old)
        workload = Workload(f"cd {quote([entry.folder])} && {command}", entry.key + command)
        expected = output_of(shell(workload.running(old)))
        for options in (["--stress"], []):
            announce(f"rewriting {name} {' '.join(options)}")
            changes = rewrite(laneway, old, new, *options)
            if output_of(shell(workload.running(new))) != expected:
                raise BenchError(f"WRONG OUTPUT from {name} after postlink {' '.join(options)}")
        before, after = (counting.count(copy, workload).instructions for copy in (old, new))
        scripts = [workload.running(copy) for copy in (old, new)]
        seconds = timing.compare(scripts[0], scripts[1], pairs).ratio if pairs else None
    return changes, after / before, seconds


def programs(laneway: Laneway, names: list[str], pairs: int) -> None:
    results = {name: measure(laneway, name, pairs) for name in names}
    kinds = list(results[names[0]][0])
    rows = [["program", *kinds, "instructions", "time"]]
    for name, (changes, instructions, seconds) in results.items():
        counts = [str(changes[kind]) for kind in kinds]
        rows.append([name, *counts, *report.cells([instructions, seconds], ".4f")])
    means = [report.mean([result[1] for result in results.values()])]
    means.append(report.mean([result[2] for result in results.values()]))
    rows.append(["geometric mean", *[""] * len(kinds), *report.cells(means, ".4f")])
    print(report.markdown(rows))


def speed(laneway: Laneway, runs: int) -> None:
    """`regs` beside `objdump -d`, on executables of three sizes."""

    def timed(command: list[str | Path]) -> tuple[float, float, float]:
        began = time.monotonic()
        process = start(command, subprocess.DEVNULL)
        cost = finish(process)
        if process.returncode != 0:
            raise BenchError(f"`{quote(command)}` ended with status {process.returncode}")
        return time.monotonic() - began, cost.cpu_seconds, cost.peak_bytes / 2**20

    rows = [["program", "instructions", "regs s", "regs CPU s", "regs MiB", "objdump -d s"]]
    for name in ("bash", "cmake", "cc1plus"):
        program = PROGRAMS[name][0]()
        regs: list[str | Path] = [laneway.command(), "regs", "--json", program]
        ours = zip(*(timed(regs) for _ in range(runs)), strict=True)
        theirs = [timed(["objdump", "-d", program])[0] for _ in range(runs)]
        figures = [statistics.median(column) for column in (*ours, theirs)]
        instructions = json.loads(output_of(regs))["instructions"]
        rows.append([name, str(instructions), *report.cells(figures, ".2f")])
    print(f"On {len(os.sched_getaffinity(0))} cores:\n\n{report.markdown(rows)}")
