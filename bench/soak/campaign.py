"""Tries consecutive seeds, and logs each, so that a stopped run can be tallied and resumed."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import Path

from bench import cache, report
from bench.process import BenchError, Command, announce, start

# A random program ends within milliseconds or, as a rule, never.
ORIGINAL_CPU_SECONDS = 0.04
OPTIMIZED_CPU_SECONDS = 10.0
POLL_SECONDS = 0.01

# A run of skipped seeds this long means that the set-up is broken, not that we are unlucky.
MOST_SKIPPED_IN_A_ROW = 50

# How many changes each pass made.
Changes = Mapping[str, int]


class Verdict(StrEnum):
    PASSED = "passed"
    SKIPPED = "skipped"
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    seed: int
    mode: str
    verdict: Verdict
    changes: Changes = field(default_factory=dict)


@dataclass(frozen=True)
class Campaign:
    name: str
    # Tries a seed in an empty folder. Returns None to skip it, and raises if it fails.
    compare: Callable[[int, Path], Changes | None]
    log: Path
    # Names the way in which `compare` tries a seed.
    mode: Callable[[int], str]

    def run(self, first: int, count: int, jobs: int) -> list[Outcome]:
        """Tries the seeds from `first` on, until `count` of them were not skipped."""
        known = {
            it.seed: it
            for it in read_log(self.log)
            if it.verdict is not Verdict.FAILED and it.mode == self.mode(it.seed)
        }
        announce(f"logging to {self.log}, which has {len(known)} seeds that need no second try")
        self.log.parent.mkdir(parents=True, exist_ok=True)
        outcomes: list[Outcome] = []
        with ThreadPoolExecutor(jobs) as pool:
            while left := count - sum(it.verdict is not Verdict.SKIPPED for it in outcomes):
                seeds = range(first + len(outcomes), first + len(outcomes) + left)
                outcomes += pool.map(lambda seed: known.get(seed) or self.record(seed), seeds)
                recent = [outcome.verdict for outcome in outcomes[-MOST_SKIPPED_IN_A_ROW:]]
                if recent.count(Verdict.SKIPPED) == MOST_SKIPPED_IN_A_ROW:
                    raise BenchError("no program finishes; look at one with --replay")
        return outcomes

    def record(self, seed: int) -> Outcome:
        outcome = self.attempt(seed, keep=False)
        with self.log.open("a") as log:
            log.write(json.dumps(asdict(outcome)) + "\n")
        return outcome

    def attempt(self, seed: int, *, keep: bool) -> Outcome:
        """The files of a failure are kept in any case."""
        kept = cache.root() / "soak" / f"{self.name}-{seed}"
        with tempfile.TemporaryDirectory(prefix="soak-") as folder:
            try:
                changes, problem = self.compare(seed, Path(folder)), ""
                verdict = Verdict.SKIPPED if changes is None else Verdict.PASSED
            except BenchError as error:
                changes, problem, verdict = None, f": {error}", Verdict.FAILED
            if keep or problem:
                cache.remove(kept)
                shutil.copytree(folder, kept)
                problem = f", kept in {kept}{problem}"
        announce(f"{self.name} seed {seed}, {self.mode(seed)}: {verdict}{problem}")
        return Outcome(seed, self.mode(seed), verdict, changes or {})


def read_log(log: Path) -> list[Outcome]:
    """Each seed's latest outcome in each mode."""
    outcomes = {}
    for entry in cache.log_entries(log):
        seed, mode = entry["seed"], entry["mode"]
        outcomes[seed, mode] = Outcome(seed, mode, Verdict(entry["verdict"]), entry["changes"])
    return list(outcomes.values())


def checksum(command: Command, cpu_seconds: float) -> str | None:
    """What a program prints, unless it crashes or runs out of time."""
    # The kernel's limit, in whole seconds, also holds if we are stopped, and adds up all threads.
    limits = ["prlimit", f"--cpu={int(cpu_seconds) + 1}", "--core=0"]
    process = start([*limits, *command], subprocess.PIPE)
    while True:
        try:
            output, _ = process.communicate(timeout=POLL_SECONDS)
            return output.decode(errors="replace") if process.returncode == 0 else None
        except subprocess.TimeoutExpired:
            nanoseconds = Path(f"/proc/{process.pid}/schedstat").read_text().split()[0]
            if int(nanoseconds) > cpu_seconds * 1e9:
                process.kill()


def summary(name: str, outcomes: Collection[Outcome]) -> str:
    """For each mode, how many programs had each verdict, and how many of them each pass changed."""
    passes = sorted({change for outcome in outcomes for change in outcome.changes})

    def row(mode: str, group: Collection[Outcome]) -> list[str]:
        counts = [sum(it.verdict is verdict for it in group) for verdict in Verdict]
        counts.append(sum(any(it.changes.values()) for it in group))
        counts += [sum(it.changes.get(change, 0) > 0 for it in group) for change in passes]
        return [mode, *map(str, counts)]

    modes = sorted({outcome.mode for outcome in outcomes})
    rows = [row(mode, [it for it in outcomes if it.mode == mode]) for mode in modes]
    if len(modes) > 1:
        rows.append(row("all", outcomes))
    lines = [report.markdown([[name, *Verdict, "changed", *passes], *rows])]
    if failed := [f"{it.seed} ({it.mode})" for it in outcomes if it.verdict is Verdict.FAILED]:
        lines.append(f"Failed seeds: {', '.join(failed)}")
    return "\n".join(lines)
