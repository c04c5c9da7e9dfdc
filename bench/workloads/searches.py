"""Trees of text files, and the searches that ripgrep and pcre2grep make in them."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random

from bench.workloads import text

BYTES_PER_KIND = 4_000_000
FILES_PER_KIND = 120
FOLDERS = 12


@dataclass(frozen=True)
class Style:
    letters: str
    # What fills the files of each extension.
    records: Mapping[str, text.Record]
    # Each is ripgrep's arguments, as a shell reads them.
    searches: Sequence[str]
    # The same for pcre2grep.
    backtracking: Sequence[str] = ()


SERVER = Style(
    text.LATIN,
    {"log": text.log_line, "txt": text.paragraph},
    [
        r"-n 'POST /\w+/\w+'",
        r"""-c '" (404|500) [0-9]{4,}$'""",
        r"-o '\d+\.\d+\.\d+\.\d+'",
        r"-i -w 'tea|sea|ten|one|toe|not'",
        r"-C1 -F 'ee '",
        r"-r '$2 $1' '([A-Z][a-z]+) ([a-z]{6,})' -g '*.txt'",
        r"-v -n 'HTTP/1.1. 200'",
        r"--json '\b\w{9}[?!]'",
        r"--color always --column '[aeiou]{4}'",
    ],
    [
        r"-o '\b(\w+) \1\b'",
        r"-n '(?:\d{1,3}\.){3}\d+ .*?(GET|POST) (/\w+)+ .* 404'",
        r"-i -c '\b(?:tea|sea|ten|one)\w*(?=[.?!])'",
        r"-o '(?<= )[a-z]+?[aeiou]{2}[^ ]*s\b'",
    ],
)

ARCHIVE = Style(
    text.CYRILLIC,
    {"csv": text.csv_row, "md": text.paragraph},
    [
        r"-n ',20[0-9]{2}-0[1-6]-'",
        r"-i -o '\bо\w{3}\b'",
        r"--count-matches '\p{Cyrillic}{7,}'",
        r"-A2 -e 'нет' -e 'она' -e 'сто'",
        r"-r '$1' -t csv '(\d+)\.\d\d$'",
        r"-U -b '\?\n\n\p{Lu}'",
        r"--vimgrep -w '[тн][ео]'",
    ],
)

PROJECT = Style(
    text.ACCENTED,
    {"c": text.source_function, "json": text.json_line},
    [
        r"-n -t c '^static \w+ \w+\('",
        r"""-o '"session": "[0-9a-f]{12}"'""",
        r"-i -c 'null|true|é[a-z]+ß'",
        r"-w -B2 'return'",
        r"-r '$2.$1' '(\w+)->(\w+) ='",
        r"""--json '"tags": \[("[^"]+", ){3}'""",
        r"-v --column '[;}{]$'",
        r"--color always '\b[a-z]{5}_[a-z]{2,4}\b'",
        r"--count-matches '\w{8,}\s\w{8,}'",
    ],
    [
        r"-o '\w+(\((?:[^()]++|(?1))*\))'",
        r"""-n '"(\w+)": (?:"[^"]*e"|\d+7|true),'""",
        r"-i -c '(?<!\w)(\w{2,})(?:->|_)\w*?é'",
        r"-o '\b(\w)(\w)\w?\2\1\b'",
    ],
)


def write_tree(random: Random, style: Style, root: Path) -> str:
    """Returns a digest of the files' contents."""
    digest = hashlib.sha256()
    for extension, record in style.records.items():
        data = text.generate(random, record, BYTES_PER_KIND, style.letters)
        digest.update(data)
        lines = data.splitlines(keepends=True)
        cuts = sorted(random.sample(range(1, len(lines)), FILES_PER_KIND - 1))
        for number, (start, end) in enumerate(zip([0, *cuts], [*cuts, len(lines)], strict=True)):
            file = root / str(random.randrange(FOLDERS)) / f"{number}.{extension}"
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(b"".join(lines[start:end]))
    (root / ".ignore").write_text("*7.*\n!17.*\n")
    return digest.hexdigest()
