"""Each program's workloads: their input files, and the shell command that runs them."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from random import Random

from bench import cache
from bench.process import BenchError, quote
from bench.programs import HELD_OUT_PROGRAMS, Program
from bench.workloads.writer import HERE, Role
from bench.workloads.writers import WRITERS

__all__ = ["Role", "Workload", "prepare", "roles"]

COMMAND_FILE = "command"


@dataclass(frozen=True)
class Workload:
    """`command` works from any folder and changes no file, so that two can run at once."""

    command: str
    key: str

    def running(self, *program: str | Path) -> str:
        return self.command.replace("{}", quote(program))


def roles(program: Program) -> list[Role]:
    return [Role.TRAIN, Role.MEASURE] if program in HELD_OUT_PROGRAMS else list(Role)


def prepare(program: Program, role: Role) -> Workload:
    if role not in roles(program):
        raise BenchError(f"{program.name} is held out, and has no workload to {role} by")

    def make(folder: Path) -> None:
        steps = WRITERS[program.name](role, Random(f"{program.name} {role}"), folder)
        (folder / COMMAND_FILE).write_text(" && ".join(steps))

    patterns = ("*.py", "writers/*.py", f"{program.name}/{role}.*")
    sources = [source for pattern in patterns for source in sorted(HERE.glob(pattern))]
    recipe = [cache.file_digest(source) for source in sources]
    folder = cache.obtain(f"inputs/{program.name}/{role}", recipe, make).folder
    # Keyed by contents, so an edit that leaves these files as they were rebuilds no program.
    files = sorted(file for file in folder.iterdir() if file.is_file() and file.name != cache.STAMP)
    key = cache.digest([cache.file_digest(file) for file in files])
    return Workload(f"cd {shlex.quote(str(folder))} && {(folder / COMMAND_FILE).read_text()}", key)
