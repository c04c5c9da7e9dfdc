"""The ways in which each project is optimized."""

import re
from dataclasses import dataclass

from bench.process import BenchError

FIXED = {
    "defaults": (),
    "unraced": ("--no-measure",),
    "heap": ("--heap", "tune", "--no-measure"),
    "shards": ("--shards", "always", "--shard-size", "2000", "--no-measure"),
    "trap-folded": ("--trap-folded", "--no-measure"),
}
USUAL = ("defaults", "shards", "trap-folded", "random-1", "random-2", "random-3")


@dataclass(frozen=True)
class Mode:
    name: str
    # What it adds to `laneway optimize`.
    arguments: tuple[str, ...]


def named(name: str) -> Mode:
    if name in FIXED:
        return Mode(name, FIXED[name])
    if seeded := re.fullmatch(r"random-([0-9]+)", name):
        return Mode(name, ("--random", seeded[1], "--no-measure"))
    raise BenchError(f"no mode is called {name}; try {', '.join(FIXED)} or random-N")
