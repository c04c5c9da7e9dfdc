"""What the corpus needs to know about a project."""

from dataclasses import dataclass

from bench import cache
from bench.corpus import inputs
from bench.sources import CrateSource, DebianSource


@dataclass(frozen=True)
class Project:
    name: str
    language: str
    kind: str
    source: DebianSource | CrateSource
    # A rough guess at the build's CPU time. It orders the projects and scales the time limits.
    seconds: int
    # A script that runs in a copy of the sources, and builds all that the suite needs.
    build: str
    # The executable or shared library to optimize: the real file, and no link or wrapper.
    file: str
    # The names of the workload's files, from `inputs`.
    inputs: tuple[str, ...]
    # The workload's commands. They run among those files, with the built tree in $TREE.
    train: tuple[str, ...]
    # A script that runs in the built tree, and fails if a test does.
    suite: str

    @property
    def time_limit(self) -> int:
        """For each command. Far above what a busy machine needs, so only a hang reaches it."""
        return 600 + 20 * self.seconds

    def build_recipe(self) -> object:
        return [repr(self.source), self.build, self.file]

    def key(self) -> str:
        """Changes with all that a verdict rests on, apart from laneway."""
        files = [inputs.key(name) for name in self.inputs]
        return cache.digest([self.build_recipe(), files, self.train, self.suite])[:12]
