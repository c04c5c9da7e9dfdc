"""The experiments. Each module measures one program, and draws the tables of all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bench import timing
from bench.papers.experiments import branches, control, degrees, lanes, registers, reuse, strategies
from bench.papers.lab import Lab
from bench.papers.record import Part, Rows

# A sweep times many builds, and looks only for large differences.
SWEEP_PAIRS = 5

HELD_OUT = ("python", "ninja", "pcre2", "cmark", "ripgrep")
SMALL = ("expat", "lua")
# For the sweeps that optimize the program again for each row.
SMALLEST = ("expat",)


@dataclass(frozen=True)
class Experiment:
    measure: Callable[[Lab], Rows]
    tables: Callable[[Part], list[str]]
    # Unless the command line says otherwise.
    programs: Sequence[str]
    pairs: int = 0


EXPERIMENTS = {
    "control": Experiment(control.measure, control.tables, HELD_OUT, timing.DEFAULT_PAIRS),
    "lanes": Experiment(lanes.measure, lanes.tables, SMALLEST, SWEEP_PAIRS),
    "degrees": Experiment(degrees.measure, degrees.tables, SMALL, SWEEP_PAIRS),
    "branches": Experiment(branches.measure, branches.tables, SMALLEST),
    "strategies": Experiment(strategies.measure, strategies.tables, SMALLEST),
    "reuse": Experiment(reuse.measure, reuse.tables, SMALL),
    # It reads the controls that the others have built.
    "registers": Experiment(registers.measure, registers.tables, (*SMALL, *HELD_OUT)),
}
