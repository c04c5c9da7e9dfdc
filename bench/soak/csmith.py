"""csmith's programs, changed so that they take input."""

import re
from itertools import count, cycle
from pathlib import Path
from random import Random

from bench.process import run

SOURCE = "program.c"
INCLUDE = "-I/usr/include/csmith"

# Each seed takes some of these. Without volatiles and pointers, analyses can decide more.
SHAPES = (
    "--no-volatiles",
    "--no-pointers",
    "--no-arrays",
    "--no-bitfields",
    "--no-jumps",
    "--no-math64",
    "--inline-function",
)
SHAPE_SHARE = 0.3

# The options for each size, and its weight. Small programs find the most for their time.
SIZES = {
    "--max-funcs 3 --max-block-depth 3 --max-expr-complexity 4 --max-array-dim 2": 12,
    "--max-funcs 5 --max-block-depth 4 --max-expr-complexity 3 --max-array-dim 1": 7,
}

# Starting the tools takes most of a seed's time, and smaller programs fold to nothing. Larger ones
# take several times as long, for code that never runs.
BLOCKS = range(20, 120)
BLOCK = "/* block id:"
# A seed whose program is outside that range draws again, far from all other seeds.
REDRAW_STEP = 1 << 24

# Few, so that the branches that share one are correlated.
FLIPS = 3
# csmith allows for either arm of these, whatever the condition.
IF_ELSE = re.compile(r"^( *)if \((.*)\)$(?=\n *\{ /\* block id)", re.MULTILINE)
INTEGER_GLOBAL = re.compile(r"^static (?:volatile )?u?int\d+_t (g_\d+) = ", re.MULTILINE)
START_OF_MAIN = "    platform_main_begin();\n"
HEADER = '#include "csmith.h"\n'
VERBOSE_SWITCH = re.compile(r"^.*print_hash_value = 1;$", re.MULTILINE)

# csmith's own checksum code is the same in every program, and would use up the passes' size cap.
# Builtins spare the time of reading the C library's headers.
OWN_HEADER = """\
#include <float.h>
#define fabs __builtin_fabs
#define fabsf __builtin_fabsf
#include "random_inc.h"
#define LEFT_ALONE __attribute__((noinline, optnone)) static
#define crc32_gentab()
#define transparent_crc(value, name, verbose) mix(value)
static uint64_t crc32_context;
LEFT_ALONE void mix(uint64_t value) {
  crc32_context = (crc32_context + value + 1) * 0x9e3779b97f4a7c15;
  crc32_context ^= crc32_context >> 32;
}
LEFT_ALONE int digit(const char *text, int index) {
  return text[index % __builtin_strlen(text)] - '0';
}
"""


def write(seed: int, folder: Path) -> list[str]:
    random, source = Random(seed), folder / SOURCE
    for draw in count(seed, REDRAW_STEP):
        options = [option for option in SHAPES if random.random() < SHAPE_SHARE]
        options += random.choices(list(SIZES), list(SIZES.values()))[0].split()
        # csmith also writes a file of its own into its working folder.
        run(["csmith", "--seed", str(draw), *options, "-o", SOURCE], folder / "log", cwd=folder)
        if source.read_text().count(BLOCK) in BLOCKS:
            break
    source.write_text(with_input(with_flips(source.read_text())))
    # Many programs have an endless loop, which one build must not delete if another keeps it.
    return ["laneway-cc", INCLUDE, "-fno-finite-loops", SOURCE]


def with_flips(source: str) -> str:
    """Lets the input invert conditions. LLVM decides most of csmith's own, and deletes one arm."""
    declared = "".join(f"static int flip{index};\n" for index in range(FLIPS))
    read = "".join(f"    flip{it} = digit(argv[1], {it}) > 2;\n" for it in range(FLIPS))
    flips = cycle(range(FLIPS))
    source = IF_ELSE.sub(lambda it: f"{it[1]}if (!!({it[2]}) != flip{next(flips)})", source)
    return source.replace(HEADER, HEADER + declared).replace(START_OF_MAIN, START_OF_MAIN + read)


def with_input(source: str) -> str:
    """The digits of the argument change the integers' first values. csmith guards all arithmetic,
    and indexes only with counters that it has just set, so any values are safe."""
    changes = "".join(
        f"    {name} ^= digit(argv[1], {index});\n"
        for index, name in enumerate(INTEGER_GLOBAL.findall(source))
    )
    source = VERBOSE_SWITCH.sub("", source.replace(HEADER, OWN_HEADER))
    return source.replace(START_OF_MAIN, START_OF_MAIN + changes)
