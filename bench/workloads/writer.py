"""What makes a workload."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from random import Random

HERE = Path(__file__).parent


class Role(StrEnum):
    TRAIN = "train"
    CHOOSE = "choose"
    MEASURE = "measure"


# Writes a workload's files into a folder, and returns the commands to run there.
Writer = Callable[[Role, Random, Path], list[str]]


def script(program: str, command: str) -> Writer:
    def write(role: Role, _random: Random, folder: Path) -> list[str]:
        (source,) = HERE.glob(f"{program}/{role}.*")
        (folder / source.name).write_bytes(source.read_bytes())
        return [f"{command} {source.name}"]

    return write
