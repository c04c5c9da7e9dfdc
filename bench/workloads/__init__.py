"""Each program's three workloads: their input files, and the shell command that runs them."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from random import Random

from bench import cache
from bench.process import quote
from bench.programs import Program
from bench.workloads import documents, formulas, manifests, markup, searches, text

HERE = Path(__file__).parent
COMMAND_FILE = "command"


class Role(StrEnum):
    TRAIN = "train"
    CHOOSE = "choose"
    MEASURE = "measure"


@dataclass(frozen=True)
class Workload:
    """`command` works from any folder and changes no file, so that two can run at once."""

    command: str
    key: str

    def running(self, *program: str | Path) -> str:
        return self.command.replace("{}", quote(program))


def prepare(program: Program, role: Role) -> Workload:
    def make(folder: Path) -> None:
        steps = WRITERS[program.name](role, Random(f"{program.name} {role}"), folder)
        (folder / COMMAND_FILE).write_text(" && ".join(steps))

    sources = [*sorted(HERE.glob("*.py")), *HERE.glob(f"{program.name}/{role}.*")]
    recipe = [cache.file_digest(source) for source in sources]
    folder = cache.obtain(f"inputs/{program.name}/{role}", recipe, make).folder
    # Keyed by contents, so an edit that leaves these files as they were rebuilds no program.
    files = sorted(file for file in folder.iterdir() if file.is_file() and file.name != cache.STAMP)
    key = cache.digest([cache.file_digest(file) for file in files])
    return Workload(f"cd {shlex.quote(str(folder))} && {(folder / COMMAND_FILE).read_text()}", key)


# Writes a workload's files into a folder, and returns the commands to run there.
Writer = Callable[[Role, Random, Path], list[str]]


def script(program: str, command: str) -> Writer:
    def write(role: Role, _random: Random, folder: Path) -> list[str]:
        (source,) = HERE.glob(f"{program}/{role}.*")
        (folder / source.name).write_bytes(source.read_bytes())
        return [f"{command} {source.name}"]

    return write


def zstd(role: Role, random: Random, folder: Path) -> list[str]:
    """Mixed data through fast, middle and strong levels, and back."""
    records, letters, levels = {
        Role.TRAIN: ([text.paragraph, text.log_line, text.sensor_sample], text.LATIN, (1, 3, 6, 9)),
        Role.CHOOSE: ([text.csv_row, text.paragraph, text.table_row], text.CYRILLIC, (2, 4, 7, 8)),
        Role.MEASURE: (
            [text.json_line, text.source_function, text.table_row],
            text.ACCENTED,
            (1, 3, 7, 10),
        ),
    }[role]
    parts = [text.generate(random, record, 2_000_000, letters) for record in records]
    (folder / "large").write_bytes(b"".join(parts))
    (folder / "small").write_bytes(b"".join(part[:150_000] for part in parts))
    fast, default, *slower = levels
    return [
        f"{{}} -c -{fast} large large | cksum",
        f"{{}} -c -{default} large large | {{}} -dc | cksum",
        *(f"{{}} -c -{level} large | cksum" for level in slower),
        "{} -c -17 small | {} -dc | cksum",
    ]


def expat(role: Role, random: Random, folder: Path) -> list[str]:
    """Many parses, with and without namespaces, and one that prints what it read."""
    styles, rounds = {
        Role.TRAIN: ([documents.CATALOGUE, documents.ARTICLES, documents.DRAWING], 9),
        Role.CHOOSE: ([documents.FEED, documents.SETTINGS, documents.SPREADSHEET], 9),
        Role.MEASURE: ([documents.MAP, documents.BOOK, documents.MESSAGES], 9),
    }[role]
    names = [f"{number}.xml" for number in range(len(styles))]
    (folder / "echo").mkdir()
    for name, style in zip(names, styles, strict=True):
        (folder / name).write_bytes(documents.document(random, style, 1_000_000))
        # xmlwf writes a document only to a file of the same name in another folder.
        (folder / "echo" / name).symlink_to("/dev/stdout")
    (folder / "list").write_text("\n".join(names * rounds))
    return ["{} -t -n $(cat list)", "{} -t -r $(cat list)", "{} -n -d echo *.xml | cksum"]


def cadical(role: Role, random: Random, folder: Path) -> list[str]:
    """Three problems, each up to a number of conflicts; the statistics show that runs agree."""
    if role is Role.TRAIN:
        problems = [
            (formulas.uniform(random, 300, 3, 1290), 9000),
            (formulas.colouring(random, 200, 1400, 5), 6000),
            (formulas.factoring(1_000_003 * 999_983), 6000),
        ]
    elif role is Role.CHOOSE:
        problems = [
            (formulas.pigeonhole(10), 20000),
            (formulas.shuffled_parity(random, 60), 20000),
            (formulas.timetable(random, 200, 20, 10), 9000),
        ]
    else:
        problems = [
            (formulas.commuted_multipliers(10), 8000),
            (formulas.van_der_waerden(135, 3, 12), 6000),
            (formulas.uniform(random, 130, 4, 1300), 7000),
        ]
    untimed = r"grep -oE '^[sv] .*|^c (conflicts|decisions|propagations|learned): +[0-9]+'"
    steps = []
    for number, (formula, conflicts) in enumerate(problems):
        (folder / f"{number}.cnf").write_bytes(formula)
        steps.append(f"{{}} --profile=0 -c {conflicts} {number}.cnf | {untimed}")
    return steps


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


def ninja(role: Role, random: Random, folder: Path) -> list[str]:
    """Questions about a large build, which change no file."""
    shape, tools = {
        Role.TRAIN: ((40, 12, 2), ("commands", "targets all", "compdb")),
        Role.CHOOSE: ((200, 6, 1), ("inputs", "compdb -x", "targets rule")),
        Role.MEASURE: ((10, 10, 4), ("commands", "compdb -x", "targets rule compile")),
    }[role]
    (folder / "build.ninja").write_text(manifests.manifest(random, *shape))
    return [f"{{}} -t {tool} | cksum" for tool in tools]


def pcre2(role: Role, random: Random, folder: Path) -> list[str]:
    """Patterns that make the matcher backtrack."""
    style = SEARCHES[role]
    parts = [text.generate(random, it, 1_500_000, style.letters) for it in style.records.values()]
    (folder / "text").write_bytes(b"".join(parts))
    return [f"{{}} -u {search} text | cksum" for search in style.backtracking]


def cmark(role: Role, random: Random, folder: Path) -> list[str]:
    """Markdown, rendered in three formats."""
    record, letters, formats = {
        Role.TRAIN: (markup.ARTICLE, text.LATIN, ("html", "commonmark", "man")),
        Role.CHOOSE: (markup.NOTES, text.CYRILLIC, ("html", "xml", "commonmark")),
        Role.MEASURE: (markup.MANUAL, text.ACCENTED, ("html", "latex", "commonmark")),
    }[role]
    (folder / "text.md").write_bytes(text.generate(random, record, 4_000_000, letters))
    return [f"{{}} --smart --to {name} text.md | cksum" for name in formats]


WRITERS: dict[str, Writer] = {
    "lua": script("lua", "{}"),
    "sqlite": script("sqlite", "{} -bail -init /dev/null :memory: <"),
    "zstd": zstd,
    "expat": expat,
    "cadical": cadical,
    "quickjs": script("quickjs", "{}"),
    "python": script("python", "PYTHONHASHSEED=0 {} -S -B"),
    "ninja": ninja,
    "pcre2": pcre2,
    "cmark": cmark,
    "ripgrep": ripgrep,
    "rhai": script("rhai", "{}"),
}
