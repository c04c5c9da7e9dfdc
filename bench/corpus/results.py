"""The log of results, a line of JSON for each trial."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from bench import cache


@dataclass(frozen=True)
class Figures:
    """What `laneway optimize` reported."""

    # Whether the passes changed the file that the suite saw. A race may be won by another.
    transformed: bool
    seconds: float
    verifier_seconds: float | None
    # With `--heap tune`, the heap that the suite saw.
    heap: str = ""


@dataclass(frozen=True)
class Result:
    project: str
    mode: str
    # The project's key: a result says nothing about a recipe that has changed since.
    recipe: str
    # A trial that passed has figures, and one that failed has a problem.
    figures: Figures | None = None
    problem: str = ""

    @property
    def passed(self) -> bool:
        return self.figures is not None


# By project and mode.
Results = dict[tuple[str, str], Result]


def append(log: Path, result: Result) -> None:
    log.parent.mkdir(parents=True, exist_ok=True)
    cut_short = log.exists() and log.read_bytes()[-1:] not in (b"", b"\n")
    with log.open("a") as file:
        file.write("\n" * cut_short + json.dumps(asdict(result)) + "\n")


def read(log: Path) -> Results:
    """Each trial's latest result."""
    results = {}
    for entry in cache.log_entries(log):
        entry["figures"] = entry["figures"] and Figures(**entry["figures"])
        result = Result(**entry)
        results[result.project, result.mode] = result
    return results
