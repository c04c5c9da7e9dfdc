"""The command line: `python3 -m bench --help`."""

import os
import shlex
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from bench import (
    cache,
    planted,
    plot,
    postlink,
    profiler,
    report,
    server,
    soak,
    steps,
    stock,
    stored,
    suites,
    timing,
    variants,
    workloads,
)
from bench.corpus import command as corpus
from bench.corpus import package
from bench.papers import builds as papers_builds
from bench.papers import command as papers
from bench.papers import page as papers_page
from bench.papers.experiments import EXPERIMENTS
from bench.planted.faults import FAULTS
from bench.process import BenchError, announce, limit_cores
from bench.programs import (
    ALL_PROGRAMS,
    EXECUTABLE,
    HELD_OUT_PROGRAMS,
    PROGRAMS,
    Program,
    RustProgram,
)
from bench.report import NOISE, Result, Results
from bench.results import command as published
from bench.soak import campaign

DEFAULT_BUILDS = (
    stock.PLAIN,
    "lto",
    "cspgo",
    "bolt",
    stock.FRAME_OPT,
    postlink.BUILD,
    "gcc-pgo-lto",
    "laneway-none",
    variants.DEFAULT,
)
RUST_BUILDS = (stock.PLAIN, "laneway-none", variants.DEFAULT)

STEPS = {
    "build": "build the programs, and check their output",
    "count": "count what finished builds execute",
    "time": "time finished builds",
}


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise ArgumentTypeError(f"`{text}` is not a positive number")
    return int(text)


def variant(text: str) -> tuple[str, Sequence[str]]:
    name, _, arguments = text.partition("=")
    if not name.startswith("laneway-") or "/" in name:
        raise ArgumentTypeError(f"`{text}` does not look like laneway-NAME=ARGUMENTS")
    return name, shlex.split(arguments)


def parser() -> ArgumentParser:
    programs = ArgumentParser(add_help=False)
    names = [program.name for program in ALL_PROGRAMS]
    purpose = "default: those on which laneway is tuned"
    programs.add_argument("-p", "--program", action="append", choices=names, help=purpose)
    programs.add_argument("--held-out", action="store_true", help="the held-out programs")

    laneway = ArgumentParser(add_help=False)
    release = cache.CHECKOUT / os.environ.get("CARGO_TARGET_DIR", "target") / "release"
    add = laneway.add_argument
    add("--laneway", type=Path, default=release, metavar="FOLDER", help="where its commands are")
    add("-j", "--jobs", type=positive, default=len(os.sched_getaffinity(0)), help="cores to use")

    builds = ArgumentParser(add_help=False)
    add = builds.add_argument
    add("-b", "--build", action="append", help=f"default: {', '.join(DEFAULT_BUILDS)}")
    add("--variant", action="append", type=variant, default=[], help="laneway-NAME=ARGUMENTS")
    add("--validate", action="store_true", help="give laneway the choosing workload too")
    add("--rebuild", action="store_true", help="make the builds named by -b again")
    add("--pairs", type=positive, default=timing.DEFAULT_PAIRS, help="pairs of timed runs")
    add("--json", type=Path, metavar="FILE", help="default: results.json in the cache folder")
    add("--plot", type=Path, metavar="FILE", help="draw the times, as SVG")

    seeds = ArgumentParser(add_help=False)
    add = seeds.add_argument
    add("--first", type=positive, default=1, help="the first seed")
    add("--count", type=positive, default=1000, help="programs to compare")
    add("--log", type=Path, metavar="FILE", help="a line for each seed; a run resumes from it")
    add("--tally", action="store_true", help="sum up the log, and run nothing")
    add("--replay", type=positive, metavar="SEED", help="try this seed alone, and keep its files")

    top = ArgumentParser(prog="python3 -m bench", description="See docs/benchmarks.md.")
    add_command = top.add_subparsers(dest="command", required=True).add_parser
    for step, purpose in {"all": "build, count and time", **STEPS}.items():
        add_command(step, help=purpose, parents=[programs, builds, laneway]).set_defaults(run=bench)
    show = add_command("commands", help="show executables and workloads", parents=[programs])
    show.set_defaults(run=show_commands)
    paths = add_command("profiler", help="time the path profiler", parents=[programs, laneway])
    paths.add_argument("-k", "--kind", action="append", choices=profiler.KINDS, help="default: all")
    paths.add_argument("--pairs", type=positive, default=timing.DEFAULT_PAIRS, help="pairs of runs")
    paths.set_defaults(run=run_profiler)
    purpose = "compare stored and stale profiles with training"
    storing = add_command("stored", help=purpose, parents=[programs, laneway])
    storing.add_argument("--pairs", type=positive, default=timing.DEFAULT_PAIRS, help="of runs")
    storing.set_defaults(run=stored.command)
    purpose = "measure the published figures, and write docs/results.md"
    publishing = add_command("results", help=purpose, parents=[laneway])
    published.add_options(publishing)
    publishing.add_argument("--pairs", type=positive, default=timing.DEFAULT_PAIRS, help="of runs")
    purpose = "repeat the papers' experiments, and write docs/papers.md"
    repeating = add_command("papers", help=purpose, parents=[laneway])
    add = repeating.add_argument
    add("-e", "--experiment", action="append", choices=EXPERIMENTS, help="default: all")
    add("-p", "--program", action="append", choices=names, help="default: each experiment's own")
    add("--pairs", type=positive, help="pairs of timed runs; default: each experiment's own")
    purpose = "default: docs/papers.json. The page is written beside it"
    add("--json", type=Path, default=papers_page.DATA, metavar="FILE", help=purpose)
    add("--page-only", action="store_true", help="measure nothing: read that file")
    repeating.set_defaults(run=run_papers)
    testing = add_command("suites", help="run the programs' own test suites on a finished build")
    add = testing.add_argument
    add("-p", "--program", action="append", choices=suites.SUITES, help="default: all")
    add("-b", "--build", default=variants.DEFAULT, help=f"default: {variants.DEFAULT}")
    testing.set_defaults(run=run_suites, held_out=False)
    purpose = "optimize random programs"
    soaking = add_command("soak", help=purpose, parents=[laneway, seeds])
    add = soaking.add_argument
    add("-g", "--generator", choices=soak.GENERATORS, default="csmith", help="default: csmith")
    add("-m", "--mode", action="append", choices=soak.MODES, help="default: all, in turn")
    add("arguments", nargs="*", help="after --, more for `laneway optimize`")
    soaking.set_defaults(run=run_soak)
    planting = add_command("planted", help="plant faults in a copy of laneway, and hunt for them")
    names = [fault.edits[-1].name for fault in FAULTS]
    planting.add_argument("-f", "--fault", action="append", choices=names, help="default: all")
    planting.set_defaults(run=lambda options: planted.show_guards(options.fault))
    purpose = "optimize real projects, and run their own test suites"
    corpus.add_options(add_command("corpus", help=purpose, parents=[laneway]))
    purpose = "make a Debian package from a laneway.toml, install it, and run its tests"
    add_command("package", help=purpose, parents=[laneway]).set_defaults(run=package.run)
    purpose = "optimize a real server three times, and compare the verdicts"
    server.add_options(add_command("server", help=purpose, parents=[laneway]))
    rewriting = add_command("postlink", help="rewrite stock executables", parents=[laneway, seeds])
    add = rewriting.add_argument
    add("what", choices=["programs", "smoke", "csmith", "speed"], help="see docs/postlink.md")
    add("-p", "--program", action="append", choices=postlink.PROGRAMS, help="default: all")
    add("--pairs", type=int, default=timing.DEFAULT_PAIRS, help="timed runs; 0 for none")
    rewriting.set_defaults(run=run_postlink)
    return top


def chosen_programs(options: Namespace) -> list[Program]:
    held_out = HELD_OUT_PROGRAMS if options.held_out else ()
    chosen = [it for it in ALL_PROGRAMS if it.name in (options.program or []) or it in held_out]
    return chosen or list(PROGRAMS)


def bench(options: Namespace) -> bool:
    limit_cores(options.jobs)
    table = variants.VARIANTS | papers_builds.arguments() | dict(options.variant)
    builder = steps.Builder(variants.Laneway(options.laneway), table, options.validate)
    named = [*(options.build or []), *dict(options.variant)]
    if unknown := set(named) - set(builder.names()):
        raise BenchError(f"no build is called {min(unknown)}; try {', '.join(builder.names())}")
    if options.rebuild:
        for program in chosen_programs(options):
            for name in named:
                cache.forget(program.entry(name))

    results: Results = {}
    failures = []
    for program in chosen_programs(options):
        found = results[program.name] = {}
        usual = RUST_BUILDS if isinstance(program, RustProgram) else DEFAULT_BUILDS
        for name in dict.fromkeys([stock.BASELINE, *(named or usual)]):
            if options.held_out and not steps.exists(program, name):
                continue
            try:
                found |= measure(program, name, builder, options)
            except BenchError as error:
                announce(f"error: {error}")
                failures.append(f"{program.name} {name}")
                if name == stock.BASELINE:
                    break

    print(report.tables(results), flush=True)
    cache.root().mkdir(parents=True, exist_ok=True)
    report.write_json(results, options.json or cache.root() / "results.json")
    if options.plot:
        options.plot.write_text(plot.svg(results))
    if failures:
        announce(f"FAILED, for the reasons above: {', '.join(failures)}")
    return not failures


def measure(
    program: Program, name: str, builder: steps.Builder, options: Namespace
) -> dict[str, Result]:
    """Runs the wanted steps on one build, and returns its rows of the report."""
    wanted = STEPS if options.command == "all" else [options.command]
    rows = {name: steps.build(program, name, builder) if "build" in wanted else Result()}
    if "count" in wanted:
        rows[name].counts = steps.count(program, name)
    if "time" in wanted:
        timed = NOISE if name == stock.BASELINE else name
        rows.setdefault(timed, Result()).timing = steps.time(program, timed, options.pairs)
    return rows


def show_commands(options: Namespace) -> bool:
    """Prints shell assignments, for reading or for `eval`."""
    for program in chosen_programs(options):
        captured = cache.root() / program.entry(variants.CAPTURE) / EXECUTABLE
        print(f"{program.name}_captured={shlex.quote(str(captured))}")
        for role in workloads.roles(program):
            print(f"{program.name}_{role}={shlex.quote(workloads.prepare(program, role).command)}")
    return True


def run_profiler(options: Namespace) -> bool:
    limit_cores(options.jobs)
    laneway, programs = variants.Laneway(options.laneway), chosen_programs(options)
    results = {
        kind: {it.name: profiler.measure(it, kind, laneway, options.pairs) for it in programs}
        for kind in options.kind or profiler.KINDS
    }
    print(profiler.tables(results, [program.name for program in programs]))
    return True


def run_papers(options: Namespace) -> bool:
    limit_cores(options.jobs)
    return papers.run(options)


def run_suites(options: Namespace) -> bool:
    options.program = options.program or list(suites.SUITES)
    for program in chosen_programs(options):
        passed = suites.passed_tests(program, options.build)
        print(f"{program.name} {options.build}: {passed} tests passed, and none failed")
    return True


def run_soak(options: Namespace) -> bool:
    modes, arguments = options.mode or list(soak.MODES), options.arguments
    trial = soak.Soak(variants.Laneway(options.laneway), options.generator, modes, arguments)
    return run_campaign(options.generator, trial.compare, trial.mode, arguments, options)


def run_postlink(options: Namespace) -> bool:
    laneway = variants.Laneway(options.laneway)
    cache.root().mkdir(parents=True, exist_ok=True)
    if options.what == "csmith":
        compare = partial(postlink.compare_csmith, laneway)
        return run_campaign("postlink", compare, lambda _: "default and stress", [], options)
    if options.what == "smoke":
        return postlink.smoke(laneway)
    if options.what == "speed":
        postlink.speed(laneway, max(options.pairs, 1))
    else:
        postlink.programs(laneway, options.program or list(postlink.PROGRAMS), options.pairs)
    return True


def run_campaign(
    name: str,
    compare: Callable[[int, Path], campaign.Changes | None],
    mode: Callable[[int], str],
    arguments: Sequence[str],
    options: Namespace,
) -> bool:
    # By default, another laneway or other arguments start afresh.
    key = cache.digest([cache.file_digest(variants.Laneway(options.laneway).command()), arguments])
    log = options.log or cache.root() / "soak" / f"{name}-{key[:12]}.log"
    seeds = campaign.Campaign(name, compare, log, mode)
    if options.tally:
        if not (outcomes := campaign.read_log(log)):
            raise BenchError(f"{log} has no finished seed; name a run's log with --log")
    elif options.replay:
        outcomes = [seeds.attempt(options.replay, keep=True)]
    else:
        outcomes = seeds.run(options.first, options.count, options.jobs)
    print(campaign.summary(name, outcomes))
    return not any(outcome.verdict is campaign.Verdict.FAILED for outcome in outcomes)


def main() -> None:
    options = parser().parse_args()
    # Instrumented builds that are run only to be checked or timed leave no file behind.
    os.environ["LLVM_PROFILE_FILE"] = os.devnull
    try:
        sys.exit(0 if options.run(options) else 1)
    except (BenchError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("interrupted; what was finished stays in the cache")


if __name__ == "__main__":
    main()
