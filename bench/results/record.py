"""The file of published figures. Each of its three parts is from one run, and is replaced whole."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

from bench import heap, profiler
from bench.counting import Counts
from bench.process import BenchError, Cost
from bench.report import Result, Results
from bench.timing import Timing

FORMAT_VERSION = 2

Cell = TypeVar("Cell")

# By program, then by what was left out: the time without it, against the time with everything.
Shares = Mapping[str, Mapping[str, Timing]]


@dataclass(frozen=True)
class Comparison:
    """laneway beside the stock builds. Only `held_out` is never empty."""

    machine: str
    held_out: Results
    tuned: Results
    shares: Shares


@dataclass(frozen=True)
class Profiling:
    machine: str
    kinds: profiler.Results


@dataclass(frozen=True)
class Heaps:
    machine: str
    held_out: Mapping[str, heap.Result]


@dataclass(frozen=True)
class Record:
    comparison: Comparison | None = None
    profiling: Profiling | None = None
    heaps: Heaps | None = None


def write(record: Record, path: Path) -> None:
    parts = {name: it for name, it in asdict(record).items() if it or name != "heaps"}
    text = json.dumps({"version": FORMAT_VERSION, **parts})
    rounded = json.loads(text, parse_float=lambda number: round(float(number), 4))
    path.write_text(json.dumps(rounded, separators=(",", ":")) + "\n")


def read(path: Path) -> Record:
    """A missing file has no part."""
    if not path.exists():
        return Record()
    document = json.loads(path.read_text())
    if document.get("version") != FORMAT_VERSION or "comparison" not in document:
        raise BenchError(
            f"{path} was not written by this version of `python3 -m bench results`; "
            "delete it to measure afresh"
        )
    compared, profiled = document["comparison"], document["profiling"]
    heaps = document.get("heaps")
    return Record(
        compared
        and Comparison(
            compared["machine"],
            cells(result, compared["held_out"]),
            cells(result, compared["tuned"]),
            cells(lambda row: Timing(**row), compared["shares"]),
        ),
        profiled and Profiling(profiled["machine"], cells(profile, profiled["kinds"])),
        heaps and Heaps(heaps["machine"], {k: tuned(it) for k, it in heaps["held_out"].items()}),
    )


def cells(parse: Callable[[Any], Cell], table: Mapping[str, Any]) -> dict[str, dict[str, Cell]]:
    return {outer: {inner: parse(it) for inner, it in row.items()} for outer, row in table.items()}


def result(row: Mapping[str, Any]) -> Result:
    cost, counts, timing = row["cost"], row["counts"], row["timing"]
    return Result(
        cost and Cost(**cost),
        row["code_bytes"],
        counts and Counts(**counts),
        timing and Timing(**timing),
        row["verifier_seconds"],
    )


def tuned(row: Mapping[str, Any]) -> heap.Result:
    against = {rival: Timing(**it) for rival, it in row["against"].items()}
    return heap.Result(row["heap"], against, row["peak_bytes"])


def profile(row: Mapping[str, Any]) -> profiler.Result:
    flow = profiler.Flow(**row["flow"])
    return profiler.Result(Timing(**row["timing"]), row["file_bytes"], flow)
