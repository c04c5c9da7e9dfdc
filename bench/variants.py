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
SUMMARY = "summary.json"
# The steps of `laneway optimize` in which the program runs.
WORKLOAD_STEPS = ("Running", "Training", "Checking", "Timing")

# What each variant adds to `laneway optimize`.
VARIANTS: dict[str, Sequence[str]] = {
    DEFAULT: [],
    "laneway-none": ["--passes", "none"],
    "laneway-untimed": ["--no-measure"],
    CONTROL: ["--passes", "none", "--no-measure"],
    "laneway-lanes": ["--passes", "lanes", "--no-measure"],
    "laneway-stress": ["--stress", "--no-measure"],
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

    def capture(self, program: Program) -> Entry:
        cc, cxx = str(self.command("laneway-cc")), str(self.command("laneway-cxx"))
        compiler, flags = Compiler("laneway", cc, cxx), ["-O3"]
        if isinstance(program, RustProgram):
            # A subcommand of Cargo runs what $CARGO names, which must not be itself.
            cargo = f"env CARGO=cargo {self.command('cargo-laneway')} laneway"
            compiler, flags = Compiler("laneway", cargo, ""), []
        # Keyed by release, not by executable: a change to the optimizer needs no new capture.
        return cache.obtain(
            program.entry(CAPTURE),
            [program.recipe(compiler, flags), version_of(str(self.command()))],
            lambda folder: program.build(compiler, flags, folder),
        )

    def optimize(
        self, program: Program, name: str, arguments: Sequence[str], *, validate: bool
    ) -> Entry:
        """Optimizes the captured program. The cost leaves out the capture and the workloads."""
        captured = self.capture(program).folder / EXECUTABLE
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
