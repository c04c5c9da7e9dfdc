"""The workloads of the programs on which laneway is tuned."""

import shlex
from pathlib import Path
from random import Random

from bench.workloads import documents, formulas, macros, text, yaml
from bench.workloads.writer import Role, Writer, script


def mixed_parts(role: Role, random: Random, size: int) -> list[bytes]:
    """Three kinds of data, `size` bytes of each."""
    records, letters = {
        Role.TRAIN: ([text.paragraph, text.log_line, text.sensor_sample], text.LATIN),
        Role.CHOOSE: ([text.csv_row, text.paragraph, text.table_row], text.CYRILLIC),
        Role.MEASURE: ([text.json_line, text.source_function, text.table_row], text.ACCENTED),
    }[role]
    return [text.generate(random, record, size, letters) for record in records]


def xz(role: Role, random: Random, folder: Path) -> list[str]:
    (folder / "data").write_bytes(b"".join(mixed_parts(role, random, 300_000)))
    return ["{} -6 -c data | {} -dc | cksum", "{} -1 -c data data | {} -dc | cksum"]


def zstd(role: Role, random: Random, folder: Path) -> list[str]:
    """Mixed data through fast, middle and strong levels, and back."""
    levels = {Role.TRAIN: (1, 3, 6, 9), Role.CHOOSE: (2, 4, 7, 8), Role.MEASURE: (1, 3, 7, 10)}
    parts = mixed_parts(role, random, 2_000_000)
    (folder / "large").write_bytes(b"".join(parts))
    (folder / "small").write_bytes(b"".join(part[:150_000] for part in parts))
    fast, default, *slower = levels[role]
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


def yaml_cpp(role: Role, random: Random, folder: Path) -> list[str]:
    """Two documents, each loaded and printed again."""
    styles = {
        Role.TRAIN: [yaml.DEPLOYMENT, yaml.TRANSLATIONS],
        Role.CHOOSE: [yaml.INVENTORY, yaml.PIPELINE],
        Role.MEASURE: [yaml.INTERFACE, yaml.RECORDS],
    }[role]
    for number, style in enumerate(styles):
        (folder / f"{number}.yaml").write_bytes(yaml.document(random, style, 700_000))
    return [f"{{}} {number}.yaml | cksum" for number in range(len(styles))]


def simplecpp(role: Role, random: Random, folder: Path) -> list[str]:
    """A source file and its headers, preprocessed in two configurations."""
    style = {
        Role.TRAIN: macros.APPLICATION,
        Role.CHOOSE: macros.FIRMWARE,
        Role.MEASURE: macros.PORTABLE_LIBRARY,
    }[role]
    for name, contents in macros.project(random, style).items():
        (folder / name).write_text(contents)
    return [f"{{}} main.c {defines} | cksum" for defines in ("LEVEL=1", "LEVEL=3 DEBUG")]


def oniguruma(role: Role, random: Random, folder: Path) -> list[str]:
    """Patterns that backtrack, on lines of two kinds."""
    records, letters, patterns = {
        Role.TRAIN: (
            [text.paragraph, text.log_line],
            text.LATIN,
            [
                r"(\w+)\s+(\w+)\s+\1\b",
                r"(?i)[a-z]+(?:ing|ed|er)(?![a-z])",
                r"(?:[0-9]+[.:/])+[0-9]+",
                r"^.*?(?:e|a|o){2,3}.*[.?!]$",
            ],
        ),
        Role.CHOOSE: (
            [text.csv_row, text.source_function],
            text.LATIN,
            [
                r"([^,]*),([^,]*),.*\2",
                r"\b(?:[a-z]+_)+[a-z]+\s*\(",
                r"(?<=[ (])(\w+?)(?:t|n|s)\W",
                r"(?:\d\d?-|\w\.)+\d{2}",
            ],
        ),
        Role.MEASURE: (
            [text.json_line, text.paragraph],
            text.ACCENTED,
            [
                r'"((?:[^"\\]|\\.)*)"\s*[,}]',
                r"(?i)\b(\w)\w*\s\1\w*",
                r"(?:[aeiou][^aeiou\s]){3,}",
                r"(?>\w+)(?:, \w+)*[.!]",
            ],
        ),
    }[role]
    parts = [text.generate(random, record, 700_000, letters) for record in records]
    (folder / "lines").write_bytes(b"".join(parts))
    return [f"{{}} lines {shlex.join(patterns)}"]


WRITERS: dict[str, Writer] = {
    "lua": script("lua", "{}"),
    "sqlite": script("sqlite", "{} -bail -init /dev/null :memory: <"),
    "zstd": zstd,
    "xz": xz,
    "expat": expat,
    "cadical": cadical,
    "quickjs": script("quickjs", "{}"),
    "yaml-cpp": yaml_cpp,
    "simplecpp": simplecpp,
    "oniguruma": oniguruma,
}
