"""The times as a picture: a row for each program, and a mark for each build."""

import math
from collections.abc import Iterator

from bench.report import Figure, Results, mean, rows_of
from bench.stock import BASELINE

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = {
    "cspgo": "#56b4e9",
    "bolt": "#009e73",
    "gcc-pgo-lto": "#cc79a7",
    "laneway-none": "#999999",
    "laneway": "#d55e00",
}

WIDTH, LEFT, RIGHT, TOP, ROW_HEIGHT = 720, 100, 690, 40, 30
TICKS_PER_UNIT = 20


def svg(results: Results) -> str:
    rows = {
        build: [*row, mean(row)]
        for build, row in rows_of(results, Figure.TIME_RATIO).items()
        if build in COLOURS
    }
    names = [*results, "geomean"]
    ratios = [1, *(ratio for row in rows.values() for ratio in row if ratio)]
    first = math.ceil(min(ratios) * TICKS_PER_UNIT) - 1
    last = math.floor(max(ratios) * TICKS_PER_UNIT) + 1
    bottom = TOP + ROW_HEIGHT * len(names)

    def across(ratio: float) -> int:
        return round(LEFT + (ratio * TICKS_PER_UNIT - first) / (last - first) * (RIGHT - LEFT))

    def shapes() -> Iterator[str]:
        yield '<rect width="100%" height="100%" fill="white"/>'
        for tick in range(first, last + 1):
            x, colour = across(tick / TICKS_PER_UNIT), "black" if tick == TICKS_PER_UNIT else "#ddd"
            yield f'<path d="M{x} {TOP}V{bottom}" stroke="{colour}"/>'
            yield label(x - 14, bottom + 16, f"{tick / TICKS_PER_UNIT:.2f}")
        yield label(LEFT, bottom + 38, f"Time against {BASELINE}; left is faster")
        for line, name in enumerate(names):
            yield f'<path d="M{LEFT} {TOP + ROW_HEIGHT * line}H{RIGHT}" stroke="#ddd"/>'
            yield label(10, TOP + ROW_HEIGHT * line + 20, name)
        for place, (build, row) in enumerate(rows.items()):
            yield mark(LEFT + 120 * place, 18, build) + label(LEFT + 120 * place + 10, 22, build)
            for line, ratio in enumerate(row):
                if ratio:
                    yield mark(across(ratio), TOP + ROW_HEIGHT * line + 7 + 4 * place, build)

    size = f'width="{WIDTH}" height="{bottom + 50}" font-family="sans-serif" font-size="13"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *shapes(), "</svg>\n"])


def label(x: int, y: int, text: str) -> str:
    return f'<text x="{x}" y="{y}">{text}</text>'


def mark(x: int, y: int, build: str) -> str:
    return f'<circle cx="{x}" cy="{y}" r="5" fill="{COLOURS[build]}"/>'
