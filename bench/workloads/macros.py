"""Seeded C projects for a preprocessor. A kind of project is how often each construct occurs."""

from dataclasses import dataclass
from random import Random

from bench.workloads.text import Vocabulary, source_function

COMMON = """#pragma once
#define PASTE(a, b) a##b
#define TEXT(a) #a
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define BIT(n) (1u << (n))
#define FIELD(value, shift, width) (((value) >> (shift)) & (BIT(width) - 1))
#ifdef DEBUG
#define LOG(format, ...) report(__FILE__, __LINE__, format, __VA_ARGS__)
#else
#define LOG(format, ...) ((void)0)
#endif
#define CHECK(test) do { if (!(test)) LOG("failed: %s", TEXT(test)); } while (0)
"""

# {0} to {3} are words, {new} is a fresh name for a macro, and {old} is an earlier one.
CONSTRUCTS = (
    "{function}",
    "/**\n * {prose}\n * {prose}\n */\nextern int {0}_{1}(const char *{2}, size_t {3});\n",
    "#define {new} 0x{number:04x} // {prose}\n",
    "#if defined({old}) && LEVEL >= 2\n#define {new} ({number} + LEVEL)\n"
    "#elif {old} > {number} || defined(DEBUG)\n#define {new} 1\n#else\n#define {new} 0\n#endif\n",
    "#ifdef HAVE_{old}\n{function}#else\ntypedef unsigned long {0}_{1}_t;\n#endif\n",
    'void {0}_{1}(int {2})\n{{\n    CHECK({2} != {old});\n    LOG("{prose} %d\\n", {2});\n}}\n',
    "static const int PASTE({0}_, {1})[] = {{ FIELD({old}, 4, 3), MIN({number}, {old}) }};\n",
    "struct {0} {{\n    char {1}[{old}];\n    double {2}; /* {prose} */\n    int {3} : 3;\n}};\n",
)


@dataclass(frozen=True)
class Style:
    headers: int
    constructs_per_file: int
    weights: tuple[int, ...]


APPLICATION = Style(12, 400, (8, 3, 2, 1, 1, 4, 1, 2))
FIRMWARE = Style(6, 1500, (1, 1, 12, 1, 0, 1, 5, 2))
PORTABLE_LIBRARY = Style(40, 150, (3, 8, 2, 4, 4, 1, 1, 3))


def project(random: Random, style: Style) -> dict[str, str]:
    """The files by name. `main.c` includes all the others."""
    words, defined = Vocabulary(random), ["LEVEL"]

    def construct(shape: str) -> str:
        new, old = f"{'_'.join(words.draw(2)).upper()}_{len(defined)}", random.choice(defined)
        if "{new}" in shape:
            defined.append(new)
        function = source_function(words, 0).decode() if "{function}" in shape else ""
        prose, number = words.phrase(random.randint(2, 10)), random.randrange(4096)
        fields = {"new": new, "old": old, "function": function, "prose": prose, "number": number}
        return shape.format(*words.draw(4), **fields)

    def body() -> str:
        shapes = random.choices(CONSTRUCTS, style.weights, k=style.constructs_per_file)
        return "".join(map(construct, shapes))

    files = {"common.h": COMMON}
    for number in range(style.headers):
        guard = f"#ifndef PART_{number}_H\n#define PART_{number}_H\n"
        files[f"part{number}.h"] = f'{guard}#include "common.h"\n{body()}#endif\n'
    return files | {"main.c": "".join(f'#include "{name}"\n' for name in files) + body()}
