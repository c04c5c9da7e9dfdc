"""A project's built tree, whose suite can run with another file in the original's place."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bench import cache, sources
from bench.corpus.project import Project
from bench.corpus.runner import Runner
from bench.process import BenchError, Command, CommandError, Cost, shell
from bench.variants import Laneway

# clang rejects these by default, and the gcc for which the releases were written only warns.
OLD_C = (
    "implicit-function-declaration",
    "implicit-int",
    "int-conversion",
    "incompatible-pointer-types",
    "incompatible-function-pointer-types",
)
BUILD_ENVIRONMENT = {
    "CC": "laneway-cc",
    "CXX": "laneway-cxx",
    "CFLAGS": " ".join(["-O2", *(f"-Wno-error={warning}" for warning in OLD_C)]),
    "CXXFLAGS": "-O2",
    "CARGO_TARGET_DIR": "target",
    "CARGO_PROFILE_DEV_DEBUG": "false",
    "CARGO_INCREMENTAL": "0",
}

# It fails as an executable, and the loader refuses it as a library.
BROKEN = "#!/bin/sh\nexit 1\n"


class UnusableError(BenchError):
    """A project does not build, or its suite cannot judge a file."""


@dataclass(frozen=True)
class Costs:
    build: Cost
    suite: Cost


@dataclass(frozen=True)
class Tree:
    project: Project
    laneway: Laneway
    runner: Runner
    cores: int

    @property
    def home(self) -> Path:
        return cache.root() / self.entry()

    @property
    def folder(self) -> Path:
        return self.home / "build/tree"

    @property
    def file(self) -> Path:
        return self.folder / self.project.file

    @property
    def original(self) -> Path:
        """A copy of `file` as it was built."""
        return self.home / "build/original"

    def entry(self, part: str = "") -> str:
        return f"corpus/{self.project.name}/{part}"

    def forget(self) -> None:
        with cache.locked(self.home):
            cache.forget(self.entry("build"))

    @contextmanager
    def ready(self) -> Iterator[Costs]:
        """Holds the tree, built and with a suite that tells a good file from a bad one."""
        with cache.locked(self.home):
            recipe = [self.project.build_recipe(), BUILD_ENVIRONMENT, self.folder]
            try:
                built = cache.obtain(self.entry("build"), recipe, self.build)
                # A run that was killed outright has left its own file there.
                self.install(self.original)
                checked = cache.obtain(self.entry("check"), self.project.suite, self.check_suite)
            except BenchError as error:
                raise UnusableError(str(error)) from None
            yield Costs(built.cost, checked.cost)

    def run(self, command: Command, log: Path, cwd: Path, **variables: str) -> Cost:
        path = f"{self.laneway.command().parent}{os.pathsep}{os.environ['PATH']}"
        env = {"PATH": path, "LC_ALL": "C", "TREE": str(self.folder), **variables}
        return self.runner.run(command, log, cwd=cwd, env=env, seconds=self.project.time_limit)

    def build(self, entry: Path) -> Cost:
        cache.forget(self.entry("check"))
        pristine = sources.fetched(self.project.name, self.project.source)
        shutil.copytree(pristine, self.folder, symlinks=True)
        parallel = {"MAKEFLAGS": f"-j{self.cores}", "JOBS": str(self.cores)}
        script = shell(self.project.build)
        cost = self.run(script, entry / "log", self.folder, **BUILD_ENVIRONMENT, **parallel)
        if self.file.is_symlink() or not self.file.is_file():
            raise BenchError(f"the build did not make {self.file} as a regular file")
        shutil.copy2(self.file, self.original)
        return cost

    def check_suite(self, entry: Path) -> Cost:
        """Runs share the tree, so neither a pass nor a failure may carry over to the next one."""
        self.test_original(entry / "log", "the suite fails on the original")
        broken = entry / "broken"
        broken.write_text(BROKEN)
        try:
            self.test(broken, entry / "broken.log")
        except CommandError:
            return self.test_original(entry / "log", "the suite does not recover from a failure")
        raise BenchError(f"the suite passes with a broken {self.file}; see {broken}.log")

    def test_original(self, log: Path, complaint: str) -> Cost:
        try:
            return self.test(self.original, log)
        except CommandError as error:
            raise BenchError(f"{complaint}: {error}") from None

    def test(self, candidate: Path, log: Path) -> Cost:
        """Runs the suite with `candidate` in the original's place."""
        try:
            self.install(candidate)
            installed = self.fingerprint()
            try:
                return self.run(shell(self.project.suite), log, self.folder)
            finally:
                self.expect(installed, log)
        finally:
            self.install(self.original)

    def install(self, candidate: Path) -> None:
        self.file.unlink(missing_ok=True)
        shutil.copyfile(candidate, self.file)
        # With the original's time, it gives the build system no reason to make anything again.
        shutil.copystat(self.original, self.file)

    def fingerprint(self) -> tuple[str, int] | None:
        if not self.file.exists():
            return None
        return cache.file_digest(self.file), self.file.stat().st_mtime_ns

    def expect(self, fingerprint: tuple[str, int] | None, log: Path) -> None:
        if self.fingerprint() != fingerprint:
            raise BenchError(f"the suite rebuilt or removed {self.file}; see {log}")
