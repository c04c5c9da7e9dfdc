"""Takes the projects through the modes, and skips the trials that have passed before."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from bench.corpus import results, trial
from bench.corpus.modes import Mode
from bench.corpus.results import Result, Results
from bench.corpus.tree import Tree, UnusableError
from bench.corpus.workers import Workers
from bench.process import BenchError, announce


@dataclass(frozen=True)
class Campaign:
    trees: Sequence[Tree]
    log: Path
    # The projects whose build or suite is of no use. No other mode would fare better.
    unusable: set[str] = field(default_factory=set)

    def known(self) -> Results:
        """The logged results that hold for the recipes as they are now."""
        keys = {tree.project.name: tree.project.key() for tree in self.trees}
        logged = results.read(self.log)
        return {at: it for at, it in logged.items() if keys.get(it.project) == it.recipe}

    def run(self, modes: Sequence[Mode], workers: Workers, *, resume: bool = True) -> None:
        passed = {at for at, result in self.known().items() if resume and result.passed}
        # Small projects go first, so that a run that is cut short has covered the most.
        trees = sorted(self.trees, key=lambda tree: tree.project.seconds)
        left = [
            partial(self.record, tree, mode)
            for mode in modes
            for tree in trees
            if (tree.project.name, mode.name) not in passed
        ]
        announce(f"{len(left)} of {len(modes) * len(trees)} trials to run; logging to {self.log}")
        workers.run(left)

    def record(self, tree: Tree, mode: Mode) -> None:
        result = self.attempt(tree, mode)
        results.append(self.log, result)
        verdict = "passed" if result.passed else f"FAILED: {result.problem}"
        announce(f"{result.project} {result.mode}: {verdict}")

    def attempt(self, tree: Tree, mode: Mode) -> Result:
        name = tree.project.name
        result = partial(Result, name, mode.name, tree.project.key())
        if name in self.unusable:
            return result(problem=f"its build or its suite is at fault; see {tree.home}")
        try:
            with tree.ready():
                return result(figures=trial.attempt(tree, mode))
        except (BenchError, OSError) as error:
            if isinstance(error, UnusableError):
                self.unusable.add(name)
            return result(problem=str(error))
