"""laneway's builds: one captured executable of each program, optimized in several ways."""

import json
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
HEAP = "laneway-heap"
UNTIMED = "laneway-untimed"
# The default build of a capture that keeps its relocations, and what BOLT makes of that.
RELOCATABLE = "laneway-relocs"
BOLTED = "laneway-bolt"
SUMMARY = "summary.json"

# All that `--passes` chooses among.
GROUPS = ("lanes", "branches", "values", "cycles", "postlink")
# The results give the share of each of these: a group, or a row of `laneway passes`.
SHARES = (
    *(group for group in GROUPS if group != "cycles"),
    *("library-templates", "library-calls", "direct-imports"),
    *("self-calls", "byte-scans", "selects", "switch-chains"),
)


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
    HEAP: ["--heap", "tune"],
    "laneway-none": ["--passes", "none"],
    UNTIMED: ["--no-measure"],
    CONTROL: ["--passes", "none", "--no-measure"],
    "laneway-lanes": ["--passes", "lanes", "--no-measure"],
    "laneway-shards": ["--shards", "always", "--shard-size", "5000", "--no-measure"],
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
            command: list[str | Path] = [self.command(), "optimize", captured, *arguments]
            # Work from the cache would not count in the cost.
            command += ["-o", folder / EXECUTABLE, "--json", folder / SUMMARY, "--no-cache"]
            for option, workload in used.items():
                command += [option, workload.command]
            peak_bytes = run(command, folder / "log", cwd=folder).peak_bytes
            return Cost(json.loads((folder / SUMMARY).read_text())["cpu_seconds"], peak_bytes)

        executables = [cache.file_digest(self.command()), cache.file_digest(captured)]
        recipe = [executables, arguments, [workload.key for workload in used.values()]]
        return cache.obtain(program.entry(name), recipe, make)
