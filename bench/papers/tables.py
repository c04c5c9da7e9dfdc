"""The shapes of table that the experiments share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from bench import report
from bench.papers.record import Figures, Part, Rows

# The row that the others are compared with.
CONTROL_ROW = "control"


@dataclass(frozen=True)
class Column:
    """`value` is given a row's figures, and all rows of its program. None shows as a dash."""

    title: str
    value: Callable[[Figures, Rows], float | None]
    style: str

    def cell(self, figures: Figures, rows: Rows) -> str:
        return report.cells([self.value(figures, rows)], self.style)[0]


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def change(part: float, whole: float) -> float | None:
    return part / whole - 1 if whole else None


def plain(title: str, figure: str, style: str = ",.0f") -> Column:
    return Column(title, lambda it, _: it.get(figure), style)


def share(title: str, figure: str, whole: str, style: str = ".1%") -> Column:
    """One figure of a row over another."""
    return Column(title, lambda it, _: ratio(it[figure], it[whole]), style)


def against_control(title: str, figure: str) -> Column:
    return Column(title, lambda it, rows: change(it[figure], rows[CONTROL_ROW][figure]), "+.2%")


def time(title: str) -> Column:
    return Column(title, lambda it, _: it["time"] - 1, "+.1%")


CODE = against_control("Code", "code_bytes")
INSTRUCTIONS = against_control("Instructions", "instructions")
BRANCHES = against_control("Conditional branches", "conditional_branches")


def for_each_program(part: Part, labels: Mapping[str, str], columns: Sequence[Column]) -> list[str]:
    """A table for each program, of the rows that have a label."""

    def table(program: str, rows: Rows) -> str:
        body = [
            [label, *(column.cell(rows[row], rows) for column in columns)]
            for row, label in labels.items()
        ]
        return report.markdown([[program, *(column.title for column in columns)], *body])

    return [table(program, rows) for program, rows in part.programs.items()]


def of_programs(part: Part, row: str, columns: Sequence[Column]) -> str:
    """One table, with this row of each program."""
    body = [
        [program, *(column.cell(rows[row], rows) for column in columns)]
        for program, rows in part.programs.items()
    ]
    return report.markdown([["Program", *(column.title for column in columns)], *body])
