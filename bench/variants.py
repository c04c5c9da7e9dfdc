"""laneway's builds: one captured executable of each program, optimized in several ways."""

import json
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bench import cache, workloads
from bench.cache import Entry
from bench.process import BenchError, Cost, run, version_of
from bench.programs import EXECUTABLE, Compiler, Program, RustProgram
from bench.workloads import Role

CAPTURE = "capture"
DEFAULT = "laneway"
CONTROL = "laneway-none-untimed"
UNTIMED = "laneway-untimed"
# The default build of a capture that keeps its relocations, and what BOLT makes of that.
RELOCATABLE = "laneway-relocs"
BOLTED = "laneway-bolt"
SUMMARY = "summary.json"
# The steps of `laneway optimize` in which the program runs.
WORKLOAD_STEPS = ("Running", "Training", "Checking", "Timing")

# All that `--passes` chooses among.
GROUPS = ("lanes", "branches", "values", "cycles", "postlink")
# The results give the share of each of these: a group, or a row of `laneway passes`.
SHARES = (*GROUPS, "library-templates", "library-calls", "byte-scans", "selects")


def without(part: str) -> str:
    """The name of the unraced build that lacks one of `SHARES`."""
    return f"laneway-without-{part}"


def leaving_out(part: str) -> list[str]:
    if part in GROUPS:
        return ["--passes", ",".join(group for group in GROUPS if group != part)]
    return ["--skip", part]


# What each variant adds to `laneway optimize`.
VARIANTS: dict[str, Sequence[str]] = {
    DEFAULT: [],
    "laneway-none": ["--passes", "none"],
    UNTIMED: ["--no-measure"],
    CONTROL: ["--passes", "none", "--no-measure"],
    "laneway-lanes": ["--passes", "lanes", "--no-measure"],
    "laneway-stress": ["--stress", "--no-measure"],
    **{without(part): [*leaving_out(part), "--no-measure"] for part in SHARES},
}


@dataclass(frozen=True)
class Laneway:
    """The commands under test."""

    folder: Path

    def command(self, name: str = "laneway") -> Path:
        path = self.folder.absolute() / name
        if not path.exists():
            raise BenchError(f"{path} is missing; run `make release`, or give --laneway FOLDER")
        return path

    def capture(self, program: Program, *, relocations: bool = False) -> Entry:
        cc, cxx = str(self.command("laneway-cc")), str(self.command("laneway-cxx"))
        compiler, flags = Compiler("laneway", cc, cxx), ["-O3"]
        if relocations:
            flags += ["-Wl,--emit-relocs", "-Qunused-arguments"]
        if isinstance(program, RustProgram):
            # A subcommand of Cargo runs what $CARGO names, which must not be itself.
            cargo = f"env CARGO=cargo {self.command('cargo-laneway')} laneway"
            compiler, flags = Compiler("laneway", cargo, ""), []
        # Keyed by release, not by executable: a change to the optimizer needs no new capture.
        return cache.obtain(
            program.entry(f"{CAPTURE}-relocs" if relocations else CAPTURE),
            [program.recipe(compiler, flags), version_of(str(self.command()))],
            lambda folder: program.build(compiler, flags, folder),
        )

    def optimize(
        self, program: Program, name: str, arguments: Sequence[str], *, validate: bool
    ) -> Entry:
        """Optimizes the captured program. The cost leaves out the capture and the workloads."""
        captured = self.capture(program, relocations=name == RELOCATABLE).folder / EXECUTABLE
        used = {"--train": workloads.prepare(program, Role.TRAIN)}
        if validate:
            used["--validate"] = workloads.prepare(program, Role.CHOOSE)

        def make(folder: Path) -> Cost:
            times = folder / "workload-times"
            command: list[str | Path] = [self.command(), "optimize", captured, *arguments]
            command += ["-o", folder / EXECUTABLE, "--json", folder / SUMMARY]
            # A workload that writes a file is raced by the clock, so only untimed ones log there.
            untimed = "--no-measure" in arguments
            logging = f" && times >> {shlex.quote(str(times))}" if untimed else ""
            for option, workload in used.items():
                command += [option, workload.command + logging]
            cost = run(command, folder / "log", cwd=folder)
            steps = json.loads((folder / SUMMARY).read_text())["steps"]
            running = sum(s["seconds"] for s in steps if s["name"].startswith(WORKLOAD_STEPS))
            spent = total_seconds(times.read_text()) if untimed else running
            return Cost(cost.cpu_seconds - spent, cost.peak_bytes)

        executables = [cache.file_digest(self.command()), cache.file_digest(captured)]
        recipe = [executables, arguments, [workload.key for workload in used.values()]]
        return cache.obtain(program.entry(name), recipe, make)


def total_seconds(times: str) -> float:
    """The sum of all that the shell's `times` printed."""
    spans = re.findall(r"(\d+)m([\d.]+)s", times)
    return sum(60 * int(minutes) + float(seconds) for minutes, seconds in spans)
