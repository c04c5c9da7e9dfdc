"""What the experiments measured, and its file."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from bench.process import BenchError

FORMAT_VERSION = 1

# Numbers by name.
Figures = dict[str, float]
# What one experiment found out about one program: the figures of each build or setting.
Rows = dict[str, Figures]


@dataclass(frozen=True)
class Part:
    """One run of one experiment."""

    machine: str
    # Of timed runs; 0 if nothing was timed.
    pairs: int
    programs: dict[str, Rows]


def read(path: Path) -> dict[str, Part]:
    """The parts by experiment. There are none before the first run."""
    if not path.exists():
        return {}
    try:
        document = json.loads(path.read_text())
        if document["version"] == FORMAT_VERSION:
            return {name: Part(**part) for name, part in document["experiments"].items()}
    except (ValueError, KeyError, TypeError):
        pass
    raise BenchError(f"{path} was not written by `python3 -m bench papers`")


def update(path: Path, experiment: str, part: Part) -> None:
    """Replaces the experiment's whole part, so that no table mixes two runs."""
    parts = read(path) | {experiment: part}
    experiments = {name: asdict(parts[name]) for name in sorted(parts)}
    text = json.dumps({"version": FORMAT_VERSION, "experiments": experiments})
    rounded = json.loads(text, parse_float=lambda number: round(float(number), 4))
    unfinished = path.with_name(f"{path.name}.new")
    unfinished.write_text(json.dumps(rounded, separators=(",", ":")) + "\n")
    unfinished.rename(path)
