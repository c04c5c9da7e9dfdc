"""A program of the benchmark, and how its own build system makes it."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bench import cache
from bench.process import Cost, run, shell
from bench.sources import CrateSource, DebianSource, fetched

# What every build calls its executable.
EXECUTABLE = "program"
DRIVERS = Path(__file__).parent / "drivers"


@dataclass(frozen=True)
class Compiler:
    family: str
    cc: str
    cxx: str


@dataclass(frozen=True)
class Program:
    """`configure` and `compile` are shell scripts; $CFLAGS and $CXXFLAGS serve for linking too."""

    name: str
    source: DebianSource | CrateSource
    configure: str
    compile: str
    executable: str
    # For a library that comes without a command: the file in `DRIVERS` that joins its sources.
    driver: str | None = None
    # Tells another release's files in the cache from those of the usual one.
    suffix: str = ""

    def entry(self, build: str) -> str:
        """The name of one of the program's builds in the cache."""
        return f"builds/{self.name}{self.suffix}/{build}"

    def fetch(self) -> Path:
        return fetched(self.name + self.suffix, self.source)

    def tree(self, compiler: Compiler) -> Path:
        """Where builds run. Profiles name files by path, so a compiler's builds share one."""
        return cache.root() / "trees" / f"{self.name}{self.suffix}-{compiler.family}"

    def recipe(self, compiler: Compiler, flags: Sequence[str]) -> object:
        scripts = [self.configure, self.compile]
        if self.driver:
            scripts.append((DRIVERS / self.driver).read_text())
        return [repr(self.source), *scripts, self.tree(compiler), flags]

    def build(self, compiler: Compiler, flags: Sequence[str], folder: Path) -> Cost:
        """Builds from clean sources into `folder`, and returns the cost of compiling alone."""
        tree, log = self.tree(compiler), folder / "log"
        env = self.environment(compiler, " ".join(flags))
        with cache.locked(tree):
            cache.remove(tree)
            shutil.copytree(self.fetch(), tree, symlinks=True)
            if self.driver:
                shutil.copy(DRIVERS / self.driver, tree)
            run(shell(self.configure), log, cwd=tree, env=env)
            cost = run(shell(self.compile), log, cwd=tree, env=env)
            (built,) = tree.glob(self.executable)
            shutil.copy(built, folder / EXECUTABLE)
            cache.remove(tree)
        return cost

    def environment(self, compiler: Compiler, options: str) -> dict[str, str]:
        compilers = {"CC": compiler.cc, "CXX": compiler.cxx}
        return compilers | {"CFLAGS": options, "CXXFLAGS": options, "CPPFLAGS": "", "LDFLAGS": ""}


class RustProgram(Program):
    """A crate, in its release profile with fat LTO. The compiler's `cc` is $CARGO."""

    @classmethod
    def of(cls, crate: str, version: str, binary: str, *options: str) -> "RustProgram":
        return cls(
            crate,
            CrateSource(crate, version, "."),
            # The cache may lie within laneway's own workspace.
            configure="echo '[workspace]' >> Cargo.toml; cargo fetch --locked",
            compile=" ".join(["$CARGO build --locked --release --bin", binary, *options]),
            executable=f"target/**/release/{binary}",
        )

    def environment(self, compiler: Compiler, options: str) -> dict[str, str]:
        return {
            "CARGO": compiler.cc,
            "RUSTFLAGS": options,
            # With a target named, build scripts and macros are compiled without those flags.
            "CARGO_BUILD_TARGET": "x86_64-unknown-linux-gnu",
            "CARGO_TARGET_DIR": "target",
            "CARGO_PROFILE_RELEASE_LTO": "fat",
            "CARGO_PROFILE_RELEASE_CODEGEN_UNITS": "1",
            "CARGO_PROFILE_RELEASE_DEBUG": "false",
        }
