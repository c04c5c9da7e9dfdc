"""The cache folder: named entries, each made again only when its recipe changes."""

import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bench.process import Cost, announce

CHECKOUT = Path(__file__).resolve().parent.parent

# Written last, so an interrupted entry is simply absent.
STAMP = "entry.json"


@dataclass(frozen=True)
class Entry:
    """A finished folder. Recipes that use it name its `key`, and so change when it does."""

    folder: Path
    key: str
    cost: Cost


def root() -> Path:
    return Path(os.environ.get("LANEWAY_BENCH_CACHE") or CHECKOUT / ".cache").resolve()


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=str, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def find(name: str) -> Entry | None:
    """The entry as it was last made, whatever its recipe."""
    folder = root() / name
    try:
        stamp = json.loads((folder / STAMP).read_text())
    except FileNotFoundError:
        return None
    return Entry(folder, stamp["key"], Cost(**stamp["cost"]))


def obtain(name: str, recipe: object, make: Callable[[Path], Cost | None]) -> Entry:
    """The entry `name`. Unless it came from the same `recipe`, `make` fills its emptied folder."""
    folder, key = root() / name, digest(recipe)
    with locked(folder):
        if (entry := find(name)) and entry.key == key:
            return entry
        announce(f"making {name}")
        remove(folder)
        folder.mkdir()
        cost = make(folder) or Cost()
        unfinished = folder / f"{STAMP}.new"
        unfinished.write_text(json.dumps({"key": key, "cost": asdict(cost)}))
        unfinished.rename(folder / STAMP)
        return Entry(folder, key, cost)


def forget(name: str) -> None:
    (root() / name / STAMP).unlink(missing_ok=True)


def remove(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps other runs of the benchmark out of `folder`."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_name(f".{folder.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def log_entries(log: Path) -> Iterator[dict[str, Any]]:
    """The lines of JSON in a campaign's log, which need not exist."""
    for line in log.read_text().splitlines() if log.exists() else []:
        # A full disk may have cut a line short, and its work is then done again.
        with suppress(json.JSONDecodeError):
            yield json.loads(line)
