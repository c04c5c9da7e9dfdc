"""How much of the gain of training a stored profile keeps, and then one of an earlier release."""

import json
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from bench import cache, report, steps, variants, workloads
from bench.cache import Entry
from bench.process import BenchError, Cost, announce, limit_cores, run
from bench.programs import ALL_PROGRAMS, EXECUTABLE, HELD_OUT_PROGRAMS, Program
from bench.sources import DebianSource, OtherDebianSource
from bench.variants import Laneway
from bench.workloads import Role

PROFILE = "profile.lanes"
TRAINED, FRESH, STALE = variants.UNTIMED, "laneway-paths", "laneway-stale-paths"
TITLES = {TRAINED: "--train", FRESH: "stored profile", STALE: "earlier release's"}

# Debian 13 has a later upstream release of each of these than Debian 12 does.
LATER_DEBIAN = "trixie"
LATER_IN_DEBIAN = (
    *("ninja", "pcre2", "mawk", "jimtcl", "lzip", "tinyxml2"),
    *("lua", "yaml-cpp", "simplecpp", "oniguruma"),
)


@dataclass(frozen=True)
class Result:
    # By build, its time over the original's.
    ratios: Mapping[str, float]
    # How much of the earlier release's profile applied.
    applied: float | None


def releases(program: Program) -> tuple[Program | None, Program]:
    """The earlier one, if there are two, and the one that is optimized."""
    if isinstance(program.source, DebianSource) and program.name in LATER_IN_DEBIAN:
        later = OtherDebianSource(program.source.package, LATER_DEBIAN)
        return program, replace(program, source=later, suffix="-later")
    return None, program


def profile(release: Program, laneway: Laneway) -> Entry:
    """What `laneway profile` finds on the training workload."""
    captured = laneway.capture(release).folder / EXECUTABLE
    train = workloads.prepare(release, Role.TRAIN)

    def make(folder: Path) -> Cost:
        command: list[str | Path] = [laneway.command(), "profile", captured, "-o", folder / PROFILE]
        return run([*command, "--no-time", "--train", train.command], folder / "log")

    executables = [cache.file_digest(it) for it in (laneway.command(), captured)]
    return cache.obtain(release.entry("profile"), [executables, train.key], make)


def build(program: Program, laneway: Laneway) -> dict[str, Entry]:
    """None is raced, so that they differ in their profiles alone."""
    (earlier, program), unraced = releases(program), variants.VARIANTS[TRAINED]
    builds = {TRAINED: laneway.optimize(program, TRAINED, unraced, validate=False)}
    for name, release in {FRESH: program, STALE: earlier}.items():
        if release:
            paths = ["--paths", str(profile(release, laneway).folder / PROFILE)]
            builds[name] = laneway.optimize(program, name, [*unraced, *paths], validate=False)
    return builds


def measure(program: Program, laneway: Laneway, pairs: int) -> Result:
    original, ratios, applied = laneway.capture(releases(program)[1]).folder / EXECUTABLE, {}, None
    for name, entry in build(program, laneway).items():
        steps.check(program, entry.folder / EXECUTABLE, original)
        announce(f"timing {program.name} {name}")
        ratios[name] = steps.compare(program, original, entry.folder / EXECUTABLE, pairs).ratio
        if name == STALE:
            applied = json.loads((entry.folder / variants.SUMMARY).read_text())["profile"][
                "applied"
            ]
    return Result(ratios, applied)


def gain_kept(results: Mapping[str, Result], name: str, model: str) -> float | None:
    """The mean gain of one build over that of another, on the programs that have both."""
    both = [it.ratios for it in results.values() if name in it.ratios]
    ours, theirs = (report.mean([it[build] for it in both]) for build in (name, model))
    return (1 - ours) / (1 - theirs) if ours and theirs and theirs < 1 else None


def table(results: Mapping[str, Result]) -> str:
    lines = [["Time over the original's", *results, "mean"]]
    for name, title in TITLES.items():
        row = [it.ratios.get(name) for it in results.values()]
        lines.append([title, *report.cells([*row, report.mean(list(filter(None, row)))], ".3f")])
    applied = report.cells([it.applied for it in results.values()], ".0%")
    lines.append(["share that applied", *applied, ""])
    kept = [gain_kept(results, FRESH, TRAINED), gain_kept(results, STALE, FRESH)]
    fresh, stale = report.cells(kept, ".2f")
    return (
        f"{report.markdown(lines)}\n\nA stored profile keeps {fresh} of the gain of --train.\n"
        f"An earlier release's keeps {stale} of the gain of a fresh one."
    )


def command(options: Namespace) -> bool:
    limit_cores(options.jobs)
    programs = [it for it in ALL_PROGRAMS if it.name in (options.program or [])]
    if options.held_out:
        programs += HELD_OUT_PROGRAMS
    if not programs:
        raise BenchError("name some programs with --program, or give --held-out")
    laneway = Laneway(options.laneway)
    # Nothing is built while anything is timed.
    for program in programs:
        build(program, laneway)
    print(table({it.name: measure(it, laneway, options.pairs) for it in programs}))
    return True
