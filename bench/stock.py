"""The stock builds: what the compilers and BOLT achieve without laneway."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bench import cache, workloads
from bench.cache import Entry
from bench.process import BenchError, Cost, run, shell, version_of
from bench.programs import EXECUTABLE, Compiler, Program, RustProgram
from bench.workloads import Role

CLANG = Compiler("clang", "clang-22", "clang++-22")
GCC = Compiler("gcc", "gcc", "g++")
RUSTC = Compiler("rustc", "cargo", "")

CLANG_O3 = ("-O3", "-fuse-ld=lld", "-Qunused-arguments")
# The relocations are not loaded and move no code; they let BOLT start from the baseline.
CLANG_LTO = (*CLANG_O3, "-flto", "-Wl,--emit-relocs")
GCC_LTO = ("-O3", "-flto")

# The options that BOLT's README recommends.
BOLT_OPTIONS = (
    "-reorder-blocks=ext-tsp",
    "-reorder-functions=cdsort",
    "-split-functions",
    "-split-all-cold",
    "-split-eh",
)

PROFILE = "merged.profdata"


def plain(program: Program) -> Entry:
    if isinstance(program, RustProgram):
        return compiled(program, "o3", RUSTC, [])
    return compiled(program, "o3", CLANG, CLANG_O3)


def lto(program: Program) -> Entry:
    return compiled(program, "lto", CLANG, CLANG_LTO)


def instrumented(program: Program) -> Entry:
    if isinstance(program, RustProgram):
        return compiled(program, "instrumented", RUSTC, ["-Cprofile-generate"])
    return compiled(program, "instrumented", CLANG, [*CLANG_LTO, "-fprofile-generate"])


def pgo_lto(program: Program) -> Entry:
    profile = clang_profile(program, instrumented(program))
    if isinstance(program, RustProgram):
        flags = [f"-Cprofile-use={profile.folder / PROFILE}"]
        return compiled(program, "pgo-lto", RUSTC, flags, profile)
    flags = [*CLANG_LTO, f"-fprofile-use={profile.folder / PROFILE}"]
    return compiled(program, "pgo-lto", CLANG, flags, profile)


def cspgo(program: Program) -> Entry:
    first = clang_profile(program, instrumented(program))
    flags = [*CLANG_LTO, f"-fprofile-use={first.folder / PROFILE}", "-fcs-profile-generate"]
    counting = compiled(program, "cspgo-instrumented", CLANG, flags, first)
    both = clang_profile(program, counting, first.folder / PROFILE)
    flags = [*CLANG_LTO, f"-fprofile-use={both.folder / PROFILE}"]
    return compiled(program, "cspgo", CLANG, flags, both)


def bolt(program: Program) -> Entry:
    return bolted(program, pgo_lto(program), "bolt")


def bolted(
    program: Program, baseline: Entry, name: str, options: Sequence[str] = BOLT_OPTIONS
) -> Entry:
    """A build that has kept its relocations, instrumented, trained and rewritten by BOLT."""
    train = workloads.prepare(program, Role.TRAIN)

    def make(folder: Path) -> Cost:
        log, counting, profile = folder / "log", folder / "counting", folder / "merged.fdata"
        # BOLT looks for its runtime beside the name that it was called by.
        rewrite: list[str | Path] = ["/usr/lib/llvm-22/bin/llvm-bolt", baseline.folder / EXECUTABLE]
        output = [f"-instrumentation-file={folder}/run", "-instrumentation-file-append-pid"]
        cost = run([*rewrite, "-instrument", *output, "-o", counting], log)
        run(shell(train.running(counting)), log)
        cost += run(["merge-fdata-22", *folder.glob("run.*"), "-o", profile], log)
        cost += run([*rewrite, f"-data={profile}", *options, "-o", folder / EXECUTABLE], log)
        counting.unlink()
        return baseline.cost + cost

    return cache.obtain(program.entry(name), [baseline.key, options], make)


def bolt_frame_opt(program: Program) -> Entry:
    """BOLT's counterpart of `laneway postlink`, without its changes of layout."""
    return bolted(program, pgo_lto(program), FRAME_OPT, ["-frame-opt=all"])


def gcc_instrumented(program: Program) -> Entry:
    flags = [*GCC_LTO, f"-fprofile-generate={program.tree(GCC)}"]
    return compiled(program, "gcc-instrumented", GCC, flags)


def gcc_pgo_lto(program: Program) -> Entry:
    def collect(train: str, folder: Path) -> None:
        depth = len(program.tree(GCC).parents)
        env = {"GCOV_PREFIX": str(folder), "GCOV_PREFIX_STRIP": str(depth)}
        run(shell(train), folder / "log", env=env)
        if not any(folder.glob("*.gcda")):
            raise BenchError(f"training left no profile in {folder}")

    profile = trained(program, gcc_instrumented(program), collect)
    flags = [*GCC_LTO, f"-fprofile-use={profile.folder}"]
    return compiled(program, "gcc-pgo-lto", GCC, flags, profile)


def compiled(
    program: Program,
    name: str,
    compiler: Compiler,
    flags: Sequence[str],
    profile: Entry | None = None,
) -> Entry:
    """One run of the program's build system. Its cost includes the builds behind `profile`."""
    earlier = profile.cost if profile else Cost()
    return cache.obtain(
        program.entry(name),
        [program.recipe(compiler, flags), version_of(compiler.cc), profile and profile.key],
        lambda folder: earlier + program.build(compiler, flags, folder),
    )


def clang_profile(program: Program, counting: Entry, *earlier: Path) -> Entry:
    def collect(train: str, folder: Path) -> None:
        log = folder / "log"
        run(shell(train), log, env={"LLVM_PROFILE_FILE": f"{folder}/%m.profraw"})
        raw = list(folder.glob("*.profraw"))
        if not raw:
            raise BenchError(f"training left no profile in {folder}")
        run(["llvm-profdata-22", "merge", *earlier, *raw, "-o", folder / PROFILE], log)

    return trained(program, counting, collect)


def trained(program: Program, counting: Entry, collect: Callable[[str, Path], None]) -> Entry:
    """The profile of an instrumented build, which `collect` takes given the training command."""
    train = workloads.prepare(program, Role.TRAIN)

    def make(folder: Path) -> Cost:
        collect(train.running(counting.folder / EXECUTABLE), folder)
        return counting.cost

    name = f"profiles/{program.name}/{counting.folder.name}"
    return cache.obtain(name, [counting.key, train.key], make)


PLAIN = "o3"
BASELINE = "pgo-lto"
FRAME_OPT = "bolt-frame-opt"
# The builds that only a C or C++ program has. A Rust program's `o3` has LTO already.
C_ONLY = ("lto", "cspgo", "bolt", FRAME_OPT, "gcc-pgo-lto")

BUILDS: dict[str, Callable[[Program], Entry]] = {
    PLAIN: plain,
    "lto": lto,
    BASELINE: pgo_lto,
    "cspgo": cspgo,
    "bolt": bolt,
    FRAME_OPT: bolt_frame_opt,
    "gcc-pgo-lto": gcc_pgo_lto,
    "instrumented": instrumented,
}
