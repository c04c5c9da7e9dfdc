"""One program's builds, as the experiments make, check, count and time them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench import counting, steps, variants, workloads
from bench.papers import builds
from bench.papers.record import Figures
from bench.process import announce
from bench.programs import EXECUTABLE, Program
from bench.variants import CONTROL
from bench.workloads import Role


@dataclass(frozen=True)
class Lab:
    """It needs no stock build: the captured program shows what the output must be."""

    laneway: variants.Laneway
    program: Program
    pairs: int

    def captured(self) -> Path:
        return self.laneway.capture(self.program).folder / EXECUTABLE

    def built(self, name: str) -> Path:
        arguments = (variants.VARIANTS | builds.arguments())[name]
        entry = self.laneway.optimize(self.program, name, arguments, validate=False)
        steps.check(self.program, entry.folder / EXECUTABLE, self.captured())
        return entry.folder / EXECUTABLE

    def summary(self, name: str) -> Any:
        return json.loads(self.built(name).with_name(variants.SUMMARY).read_text())

    def counted(self, name: str, *, loads: bool = False) -> Figures:
        """The size, and what runs. The control has its loads counted, so that it serves all."""
        executable, loads = self.built(name), loads or name == CONTROL
        announce(f"counting {self.program.name} {name}")
        workload = workloads.prepare(self.program, Role.MEASURE)
        counts = counting.count(executable, workload, loads=loads)
        figures: Figures = {
            "code_bytes": counting.code_bytes(executable),
            "instructions": counts.instructions,
            "conditional_branches": counts.conditional_branches,
            "indirect_branches": counts.indirect_branches,
        }
        return figures | ({"loads": counts.loads} if loads else {})

    def counters(self, name: str, group: str, *wanted: str) -> Figures:
        """What a group of passes says that it did. One that did nothing says nothing."""
        found = self.summary(name)["passes"].get(group, {})
        return {counter: found.get(counter, 0) for counter in wanted}

    def timed(self, name: str) -> Figures:
        """The time as a share of the control's. The control's own is thus the noise."""
        sides = self.built(CONTROL), self.built(name)
        announce(f"timing {self.program.name} {name}")
        return {"time": steps.compare(self.program, *sides, self.pairs).ratio}
