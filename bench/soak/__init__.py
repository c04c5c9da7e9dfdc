"""Random programs, which must print the same once laneway has optimized them."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random

from bench.process import BenchError, Command, run
from bench.soak import csmith, features, texts, variables
from bench.soak.campaign import OPTIMIZED_CPU_SECONDS, ORIGINAL_CPU_SECONDS, Changes, checksum
from bench.variants import SUMMARY, Laneway

# Each writes a seed's program into a folder, and returns the compiler and its arguments.
GENERATORS: Mapping[str, Callable[[int, Path], Sequence[str]]] = {
    "csmith": csmith.write,
    "features": features.write,
    "texts": texts.write,
    "variables": variables.write,
}

# What each mode adds to `laneway optimize`. Traps keep the branches that would be removed, so
# neither a mode with them nor one without covers the other.
MODES: Mapping[str, Sequence[str]] = {
    "default": [],
    "stress": ["--stress"],
    "trap-folded": ["--trap-folded"],
    "stress-trap-folded": ["--stress", "--trap-folded"],
    "random": ["--random", "{seed}"],
    "shards": ["--shards", "always", "--shard-size", "100", "--stress"],
}

LEVELS = ("-O0", "-O1", "-O2", "-O2", "-O3", "-O3", "-Os")
# Far above what any sound run takes, so that only a hang reaches it.
OPTIMIZER_SECONDS = 120
# An input is a string of digits. The first one trains, and the others are new to the result.
INPUT_DIGITS = 64
INPUTS = 3


class WrongOutputError(BenchError):
    def __init__(self, command: Command, expected: str, found: str | None) -> None:
        got = found or "a crash or hang"
        super().__init__(f"WRONG OUTPUT on {command[-1]}: expected {expected!r}, got {got!r}")
        self.command = command


@dataclass(frozen=True)
class Soak:
    laneway: Laneway
    generator: str
    modes: Sequence[str]
    arguments: Sequence[str]

    def mode(self, seed: int) -> str:
        return self.modes[seed % len(self.modes)]

    def compare(self, seed: int, folder: Path) -> Changes | None:
        def step(*command: str | Path) -> None:
            run(command, folder / "log", cwd=folder)

        random = Random(f"build {seed}")
        compiler, *sources = GENERATORS[self.generator](seed, folder)
        original, level = folder / "original", random.choice(LEVELS)
        step(self.laneway.command(compiler), level, "-w", "-fuse-ld=lld", *sources, "-o", original)
        inputs = ["".join(random.choices("0000123456789", k=INPUT_DIGITS)) for _ in range(INPUTS)]
        printed = {it: checksum([original, it], ORIGINAL_CPU_SECONDS) for it in inputs}
        expected = {digits: output for digits, output in printed.items() if output is not None}
        if len(expected) < 2:
            return None

        training = next(iter(expected))
        optimize = ["optimize", "./original", "-o", "optimized", "--json", SUMMARY, "--jobs=1"]
        optimize += ["--train", f"{{}} {training}", "--no-measure", "--no-cache"]
        optimize += [it.format(seed=seed) for it in MODES[self.mode(seed)]]
        step("timeout", str(OPTIMIZER_SECONDS), self.laneway.command(), *optimize, *self.arguments)
        for digits, output in expected.items():
            command: Command = [folder / "optimized", digits]
            if (found := checksum(command, OPTIMIZED_CPU_SECONDS)) != output:
                raise WrongOutputError(command, output, found)
        changes: Changes = json.loads((folder / SUMMARY).read_text())["changes"]
        return changes
