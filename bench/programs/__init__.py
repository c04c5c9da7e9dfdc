"""The benchmark's programs."""

from bench.programs.held_out import HELD_OUT_PROGRAMS
from bench.programs.large import LARGE_PROGRAMS
from bench.programs.program import EXECUTABLE, Compiler, Program, RustProgram
from bench.programs.tuning import PROGRAMS

__all__ = [
    "ALL_PROGRAMS",
    "EXECUTABLE",
    "HELD_OUT_PROGRAMS",
    "PROGRAMS",
    "Compiler",
    "Program",
    "RustProgram",
]

ALL_PROGRAMS = (*PROGRAMS, *HELD_OUT_PROGRAMS, *LARGE_PROGRAMS)
