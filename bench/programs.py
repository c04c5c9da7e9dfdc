"""The benchmark's programs, and how their own build systems make them."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bench import cache
from bench.process import Cost, run, shell
from bench.sources import CrateSource, DebianSource, fetched

# What every build calls its executable.
EXECUTABLE = "program"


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

    def entry(self, build: str) -> str:
        """The name of one of the program's builds in the cache."""
        return f"builds/{self.name}/{build}"

    def fetch(self) -> Path:
        return fetched(self.name, self.source)

    def tree(self, compiler: Compiler) -> Path:
        """Where builds run. Profiles name files by path, so a compiler's builds share one."""
        return cache.root() / "trees" / f"{self.name}-{compiler.family}"

    def recipe(self, compiler: Compiler, flags: Sequence[str]) -> object:
        return [repr(self.source), self.configure, self.compile, self.tree(compiler), flags]

    def build(self, compiler: Compiler, flags: Sequence[str], folder: Path) -> Cost:
        """Builds from clean sources into `folder`, and returns the cost of compiling alone."""
        tree, log = self.tree(compiler), folder / "log"
        env = self.environment(compiler, " ".join(flags))
        with cache.locked(tree):
            cache.remove(tree)
            shutil.copytree(self.fetch(), tree, symlinks=True)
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


PROGRAMS = (
    Program(
        "lua",
        DebianSource("lua5.4"),
        configure="",
        # A fixed hash seed makes the instruction counts repeat.
        compile="""make -C src lua CC="$CC" CMCFLAGS= MYLDFLAGS="$CFLAGS" SYSLIBS="-Wl,-E -ldl" """
        """SYSCFLAGS=-DLUA_USE_LINUX MYCFLAGS="$CFLAGS '-Dluai_makeseed(L)=0'" """,
        executable="src/lua",
    ),
    Program(
        "sqlite",
        DebianSource("sqlite3"),
        configure="./configure --disable-shared --disable-tcl --disable-readline\n"
        "make sqlite3.c shell.c",
        compile="make sqlite3",
        executable="sqlite3",
    ),
    Program(
        "zstd",
        DebianSource("libzstd"),
        configure="",
        compile="make -C programs zstd BUILD_DIR=obj DEBUGFLAGS= ZSTD_LEGACY_SUPPORT=0 "
        "HAVE_THREAD=0 HAVE_ZLIB=0 HAVE_LZMA=0 HAVE_LZ4=0",
        executable="programs/zstd",
    ),
    Program(
        "expat",
        DebianSource("expat"),
        configure="cmake -S expat -B build -DCMAKE_BUILD_TYPE=Release -DEXPAT_SHARED_LIBS=OFF "
        "-DEXPAT_BUILD_TESTS=OFF -DEXPAT_BUILD_EXAMPLES=OFF -DEXPAT_BUILD_DOCS=OFF",
        compile="cmake --build build --target xmlwf",
        executable="build/xmlwf/xmlwf",
    ),
    Program(
        "cadical",
        DebianSource("cadical"),
        # The script's probes fail on the warning that the profile is not theirs, and it would
        # choose -O for a compiler whose name it does not know.
        configure='CXXFLAGS="$CXXFLAGS -w" ./configure -O3',
        compile="make -C build cadical",
        executable="build/cadical",
    ),
    Program(
        "quickjs",
        CrateSource("rquickjs-sys", "0.15.0", "quickjs"),
        configure="cmake -B build -DCMAKE_BUILD_TYPE=Release",
        compile="cmake --build build --target qjs_exe",
        executable="build/qjs",
    ),
)

# Run to confirm a change to laneway, never to choose one.
HELD_OUT_PROGRAMS = (
    Program(
        "python",
        DebianSource("python3.11"),
        # The system's Python of the same release lends its library, and freezes the start-up code.
        configure="""{ echo '*static*'; echo math mathmodule.c; echo _json _json.c
        for name in _bisect _contextvars _heapq _random; do echo $name ${name}module.c; done
        echo _struct _struct.c; echo _sha512 sha512module.c; } > Modules/Setup.local
        CFLAGS= ./configure --prefix=/usr""",
        compile="""freeze='python3 Programs/_freeze_module.py'
        make python CFLAGS="$CFLAGS" LDFLAGS="$CFLAGS" OPT='-DNDEBUG -fwrapv' \\
            PYTHON_FOR_FREEZE=python3 FREEZE_MODULE="$freeze" FREEZE_MODULE_BOOTSTRAP="$freeze" \\
            FREEZE_MODULE_DEPS= FREEZE_MODULE_BOOTSTRAP_DEPS=""",
        executable="python",
    ),
    Program(
        "ninja",
        DebianSource("ninja-build"),
        # As a release build it would choose LTO by itself.
        configure='CXXFLAGS="$CXXFLAGS -DNDEBUG" cmake -B build -DBUILD_TESTING=OFF',
        compile="cmake --build build --target ninja",
        executable="build/ninja",
    ),
    Program(
        "pcre2",
        DebianSource("pcre2"),
        configure="cmake -B build -DCMAKE_BUILD_TYPE=Release -DPCRE2_BUILD_TESTS=OFF "
        "-DPCRE2_SUPPORT_LIBZ=OFF -DPCRE2_SUPPORT_LIBBZ2=OFF",
        compile="cmake --build build --target pcre2grep",
        executable="build/pcre2grep",
    ),
    Program(
        "cmark",
        DebianSource("cmark"),
        configure="cmake -B build -DCMAKE_BUILD_TYPE=Release -DCMARK_SHARED=OFF -DCMARK_TESTS=OFF",
        compile="cmake --build build --target cmark_exe",
        executable="build/src/cmark",
    ),
)

RUST_PROGRAMS = (
    RustProgram.of("ripgrep", "15.2.0", "rg"),
    RustProgram.of("rhai", "1.27.0", "rhai-run", "--features only_i64"),
)

ALL_PROGRAMS = (*PROGRAMS, *HELD_OUT_PROGRAMS, *RUST_PROGRAMS)
