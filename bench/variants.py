"""laneway's builds: one captured executable of each program, optimized in several ways."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bench import cache, workloads
from bench.cache import Entry
from bench.process import BenchError, Cost, run, version_of
from bench.programs import EXECUTABLE, Compiler, Program
from bench.workloads import Role

CAPTURE = "capture"
DEFAULT = "laneway"
SUMMARY = "summary.json"

# What each variant adds to `laneway optimize`.
VARIANTS: dict[str, Sequence[str]] = {
    DEFAULT: [],
    "laneway-none": ["--passes", "none"],
    "laneway-lanes": ["--no-measure"],
    "laneway-none-untimed": ["--passes", "none", "--no-measure"],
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
            for option, workload in used.items():
                command += [option, f"{workload.command} && times >> {shlex.quote(str(times))}"]
            cost = run(command, folder / "log", cwd=folder)
            return Cost(cost.cpu_seconds - total_seconds(times.read_text()), cost.peak_bytes)

        executables = [cache.file_digest(self.command()), cache.file_digest(captured)]
        recipe = [executables, arguments, [workload.key for workload in used.values()]]
        return cache.obtain(program.entry(name), recipe, make)


def total_seconds(times: str) -> float:
    """The sum of all that the shell's `times` printed."""
    spans = re.findall(r"(\d+)m([\d.]+)s", times)
    return sum(60 * int(minutes) + float(seconds) for minutes, seconds in spans)
