"""The workloads of the programs that are too large for the published results."""

from pathlib import Path
from random import Random

from bench.workloads import searches
from bench.workloads.writer import Role, Writer, script

SEARCHES: dict[Role, searches.Style] = {
    Role.TRAIN: searches.SERVER,
    Role.CHOOSE: searches.ARCHIVE,
    Role.MEASURE: searches.PROJECT,
}


def ripgrep(role: Role, random: Random, folder: Path) -> list[str]:
    """Searches of one kind after another through a tree of files, on one thread."""
    style = SEARCHES[role]
    # Only a workload's top-level files are part of its key.
    (folder / "digest").write_text(searches.write_tree(random, style, folder / "tree"))
    common = "--no-config --no-ignore-parent --no-ignore-global --sort path"
    untimed = """grep -v '"elapsed"' | cksum"""
    return [
        f"{{}} {common} {search} tree tree tree tree | {untimed if '--json' in search else 'cksum'}"
        for search in style.searches
    ]


WRITERS: dict[str, Writer] = {
    "python": script("python", "PYTHONHASHSEED=0 {} -S -B"),
    "ripgrep": ripgrep,
    "rhai": script("rhai", "{}"),
}
