"""The workloads of the programs that are too large for the published results."""

from pathlib import Path
from random import Random

from bench.process import output_of
from bench.sources import DebianSource, fetched
from bench.workloads import searches
from bench.workloads.writer import Role, Writer, script

SEARCHES: dict[Role, searches.Style] = {
    Role.TRAIN: searches.SERVER,
    Role.CHOOSE: searches.ARCHIVE,
    Role.MEASURE: searches.PROJECT,
}

# What cc1 compiles: a program's name, its source package, and its files.
COMPILED: dict[Role, tuple[str, str, str]] = {
    Role.TRAIN: ("lua", "lua5.4", "src/l*.c"),
    Role.CHOOSE: ("bzip2", "bzip2", "[cd]*.c"),
    Role.MEASURE: ("zstd", "libzstd", "lib/dictBuilder/*.c"),
}


def cc1(role: Role, _random: Random, folder: Path) -> list[str]:
    """Compiles a real program's preprocessed files to assembly."""
    name, package, pattern = COMPILED[role]
    sources = sorted(fetched(name, DebianSource(package)).glob(pattern))
    for source in sources:
        (folder / f"{source.stem}.i").write_bytes(output_of(["gcc", "-E", "-P", source]))
    return [f"{{}} -quiet -fpreprocessed -w -O2 -g {it.stem}.i -o - | cksum" for it in sources]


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
    "cc1": cc1,
    "ripgrep": ripgrep,
    "rhai": script("rhai", "{}"),
}
