"""Random programs from csmith, which must print the same checksum after `--stress`."""

import json
import shutil
import subprocess
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from random import Random

from bench import cache
from bench.process import BenchError, announce, run, start
from bench.variants import SUMMARY, Laneway

# A csmith program ends within milliseconds or, as a rule, never.
ORIGINAL_CPU_SECONDS = 1
# Far above what any sound run takes, so that only a hang reaches them.
OPTIMIZED_CPU_SECONDS = 10
OPTIMIZER_SECONDS = 600

# A run of skipped seeds this long means that the set-up is broken, not that csmith is unlucky.
MOST_SKIPPED_IN_A_ROW = 50

LEVELS = ("-O0", "-O1", "-O2", "-O2", "-O3", "-O3", "-Os")
# Each seed takes some of these. Without volatiles and pointers, analyses can decide more.
SHAPES = (
    "--no-volatiles",
    "--no-pointers",
    "--no-arrays",
    "--no-bitfields",
    "--no-jumps",
    "--no-math64",
    "--inline-function",
    "--max-funcs 4",
    "--max-block-depth 7",
    "--max-expr-complexity 3",
)
SHAPE_SHARE = 0.3


class Verdict(StrEnum):
    PASSED = "passed"
    SKIPPED = "skipped"
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    seed: int
    verdict: Verdict
    changes: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Campaign:
    laneway: Laneway
    arguments: Sequence[str]

    def run(self, first: int, count: int, jobs: int) -> list[Outcome]:
        """Tries the seeds from `first` on, until `count` of them were not skipped."""
        for tool in ("laneway", "laneway-cc"):
            self.laneway.command(tool)
        failures_folder().mkdir(parents=True, exist_ok=True)
        outcomes: list[Outcome] = []
        with ThreadPoolExecutor(jobs) as pool:
            while left := count - sum(o.verdict is not Verdict.SKIPPED for o in outcomes):
                seed = first + len(outcomes)
                outcomes += pool.map(self.attempt, range(seed, seed + left))
                recent = [outcome.verdict for outcome in outcomes[-MOST_SKIPPED_IN_A_ROW:]]
                if recent.count(Verdict.SKIPPED) == MOST_SKIPPED_IN_A_ROW:
                    raise BenchError("no program finishes; try one by hand with laneway-cc")
        return outcomes

    def attempt(self, seed: int) -> Outcome:
        kept = failures_folder() / str(seed)
        with tempfile.TemporaryDirectory(dir=cache.root()) as folder:
            try:
                outcome = self.compare(seed, Path(folder))
            except BenchError as error:
                cache.remove(kept)
                shutil.copytree(folder, kept)
                announce(f"seed {seed}: FAILED, kept in {kept}: {error}")
                return Outcome(seed, Verdict.FAILED)
        announce(f"seed {seed}: {outcome.verdict}")
        return outcome

    def compare(self, seed: int, folder: Path) -> Outcome:
        def step(*command: str | Path) -> None:
            run(command, folder / "log", cwd=folder)

        random = Random(seed)
        shape = " ".join(option for option in SHAPES if random.random() < SHAPE_SHARE).split()
        step("csmith", "--seed", str(seed), *shape, "--output", "program.c")
        flags = [random.choice(LEVELS), "-w", "-I/usr/include/csmith"]
        step(self.laneway.command("laneway-cc"), *flags, "program.c", "-o", "original")
        expected = checksum(folder / "original", ORIGINAL_CPU_SECONDS)
        if expected is None:
            return Outcome(seed, Verdict.SKIPPED)

        options = ["--train", "{}", "--stress", "--no-measure", "--json", SUMMARY, *self.arguments]
        optimize = ["optimize", "./original", "-o", "optimized", *options]
        step("timeout", str(OPTIMIZER_SECONDS), self.laneway.command(), *optimize)
        actual = checksum(folder / "optimized", OPTIMIZED_CPU_SECONDS)
        if actual != expected:
            raise BenchError(
                f"WRONG OUTPUT: expected {expected!r}, got {actual or 'a crash or hang'!r}"
            )
        return Outcome(seed, Verdict.PASSED, json.loads((folder / SUMMARY).read_text())["changes"])


def failures_folder() -> Path:
    return cache.root() / "csmith-failures"


def checksum(executable: Path, cpu_seconds: int) -> str | None:
    """What the program prints, unless it crashes or runs out of time."""
    process = start(["prlimit", f"--cpu={cpu_seconds}", "--core=0", executable], subprocess.PIPE)
    output, _ = process.communicate()
    return output.decode(errors="replace") if process.returncode == 0 else None


def summary(outcomes: Sequence[Outcome]) -> str:
    verdicts = Counter(outcome.verdict for outcome in outcomes)
    tally = ", ".join(f"{verdicts[verdict]} {verdict}" for verdict in Verdict)
    lines = [f"Seeds {outcomes[0].seed} to {outcomes[-1].seed}: {tally}"]
    for name in sorted({name for outcome in outcomes for name in outcome.changes}):
        changes = [outcome.changes.get(name, 0) for outcome in outcomes]
        changed = sum(count > 0 for count in changes)
        lines.append(f"{name} changed {changed} of the programs that passed, {sum(changes)} times")
    if failed := [str(o.seed) for o in outcomes if o.verdict is Verdict.FAILED]:
        lines.append(f"Failed seeds, kept in {failures_folder()}: {' '.join(failed)}")
    return "\n".join(lines)
