"""The workloads of the held-out programs. They choose nothing, and so have no such workload."""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from random import Random

from bench.sources import DebianSource, fetched
from bench.workloads import documents, manifests, markup, text
from bench.workloads.writer import Role, Writer, script
from bench.workloads.writers.large import SEARCHES
from bench.workloads.writers.tuning import mixed_parts


def ninja(role: Role, random: Random, folder: Path) -> list[str]:
    """Questions about a large build, which change no file."""
    shape, tools = {
        Role.TRAIN: ((40, 12, 2), ("commands", "targets all", "compdb")),
        Role.MEASURE: ((10, 10, 4), ("commands", "compdb -x", "targets rule compile")),
    }[role]
    (folder / "build.ninja").write_text(manifests.manifest(random, *shape))
    return [f"{{}} -t {tool} | cksum" for tool in tools]


def pcre2(role: Role, random: Random, folder: Path) -> list[str]:
    """Patterns that make the matcher backtrack."""
    style = SEARCHES[role]
    parts = [text.generate(random, it, 2_500_000, style.letters) for it in style.records.values()]
    (folder / "text").write_bytes(b"".join(parts))
    return [f"{{}} -u {search} text | cksum" for search in style.backtracking]


def cmark(role: Role, random: Random, folder: Path) -> list[str]:
    """Markdown, rendered in three formats."""
    record, letters, formats = {
        Role.TRAIN: (markup.ARTICLE, text.LATIN, ("html", "commonmark", "man")),
        Role.MEASURE: (markup.MANUAL, text.ACCENTED, ("html", "latex", "commonmark")),
    }[role]
    (folder / "text.md").write_bytes(text.generate(random, record, 4_000_000, letters))
    return [f"{{}} --smart --to {name} text.md | cksum" for name in formats]


def write_records(
    random: Random, folder: Path, letters: str, **files: tuple[text.Record, int]
) -> None:
    """Each file has its kind of record, and its size."""
    for name, (record, size) in files.items():
        (folder / name).write_bytes(text.generate(random, record, size, letters))


def mawk(role: Role, random: Random, folder: Path) -> list[str]:
    """A report on a server's log; or one on a table of orders, and a text's index."""
    (command,) = script("mawk", "{} -f")(role, random, folder)
    if role is Role.TRAIN:
        write_records(random, folder, text.LATIN, log=(text.log_line, 4_000_000))
        return [f"{command} log log log log log log | cksum"]
    orders, prose = (text.csv_row, 3_000_000), (text.paragraph, 3_000_000)
    write_records(random, folder, text.ACCENTED, orders=orders, prose=prose)
    return [f"{command} FS=, orders orders FS=' ' prose prose | cksum"]


def jimtcl(role: Role, random: Random, folder: Path) -> list[str]:
    """A report on a table of orders; or a text's index, templates and routes."""
    (command,) = script("jimtcl", "{}")(role, random, folder)
    records = {Role.TRAIN: (text.csv_row, 900_000), Role.MEASURE: (text.paragraph, 800_000)}
    write_records(random, folder, text.LATIN, data=records[role])
    return [f"{command} data | cksum"]


def compressor(size: int, train_levels: Sequence[int], measure_levels: Sequence[int]) -> Writer:
    """Three kinds of data, `size` bytes of each, there and back at each level."""

    def write(role: Role, random: Random, folder: Path) -> list[str]:
        (folder / "data").write_bytes(b"".join(mixed_parts(role, random, size)))
        first, *others = train_levels if role is Role.TRAIN else measure_levels
        # The sum of the packed data shows a worse compression, which a round trip would not.
        return [
            f"{{}} -{first} < data | cksum",
            *(f"{{}} -{level} < data | {{}} -d | cksum" for level in others),
        ]

    return write


def tcc(role: Role, _random: Random, folder: Path) -> list[str]:
    """Compiles a real program into memory and starts it: tcc as one unit, or Lua file by file."""

    def copy(tree: Path, *patterns: str) -> None:
        for pattern in patterns:
            for source in tree.glob(pattern):
                shutil.copy(source, folder)

    own = fetched("tcc", DebianSource("tcc"))
    copy(own, "include/*.h", "lib/libtcc1.c", "lib/va_list.c")
    # The runtime library is compiled along with the program, so an empty archive stands for it.
    (folder / "libtcc1.a").write_text("!<arch>\n")
    common = "{} -w -B. -I. -lm libtcc1.c va_list.c"
    if role is Role.TRAIN:
        copy(own, "*.c", "*.h", "*.def")
        (folder / "config.h").write_text('#define TCC_VERSION "0.9.27"\n')
        return [f"{common} -run tcc.c -v"] * 12 + ["{} -I. -E tcc.c | cksum"]
    copy(fetched("lua", DebianSource("lua5.4")), "src/*.c", "src/*.h")
    (folder / "luac.c").unlink()
    units = "$(ls l*.c | grep -vx -e lua.c -e libtcc1.c)"
    greeting = """'print(("%5.2f %s"):format(math.pi, ("ab"):rep(3):upper()))'"""
    return [f"{common} {units} -run lua.c -e {greeting}"] * 5 + ["{} -I. -E lvm.c | cksum"]


def tinyxml2(role: Role, random: Random, folder: Path) -> list[str]:
    """Documents, loaded and printed with indentation and without."""
    styles = {
        Role.TRAIN: [documents.CATALOGUE, documents.ARTICLES, documents.DRAWING],
        Role.MEASURE: [documents.MAP, documents.BOOK, documents.MESSAGES],
    }[role]
    names = [f"{number}.xml" for number in range(len(styles))]
    for name, style in zip(names, styles, strict=True):
        document = documents.document(random, style, 1_000_000)
        # The library knows no entities but the standard's, and no processing instructions.
        document = re.sub(rb"<!DOCTYPE.*|&product;|<\?note.*?\?>", b"", document)
        (folder / name).write_bytes(document)
    (folder / "list").write_text("\n".join(names * 7))
    return [f"{{}} {form} $(cat list) | cksum" for form in ("indented", "compact")]


def tuc(role: Role, random: Random, folder: Path) -> list[str]:
    """Columns of a table of orders; or fields of a server's log."""
    record, cuts = {
        Role.TRAIN: (
            text.csv_row,
            [
                "-d , -f 2,5",
                "-d , -f 3,1,-1 -j",
                "-d , -m -f 2",
                "-d - -g -f 2:3 --json",
                "-d . -f 1",
            ],
        ),
        Role.MEASURE: (
            text.log_line,
            [
                "-d ' ' -f 1",
                "-d ' ' -f '{1} {-2} {7}'",
                "-d / -f 2:-2 -r .",
                "-d ' - - ' -f 2",
                "-d ' ' -p -f 6: --json",
                "-d : -f -1,2",
            ],
        ),
    }[role]
    write_records(random, folder, text.LATIN, data=(record, 8_000_000))
    return [f"{{}} {cut} < data | cksum" for cut in cuts] * 2


WRITERS: dict[str, Writer] = {
    "ninja": ninja,
    "pcre2": pcre2,
    "cmark": cmark,
    "mawk": mawk,
    "jimtcl": jimtcl,
    "bzip2": compressor(1_000_000, train_levels=(5, 9), measure_levels=(1, 9)),
    "tcc": tcc,
    "lzip": compressor(500_000, train_levels=(0, 6), measure_levels=(1, 6)),
    "tinyxml2": tinyxml2,
    "tuc": tuc,
}
