"""`python3 -m bench corpus`."""

import os
import signal
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

from bench import cache
from bench.corpus import modes, tally
from bench.corpus.campaign import Campaign
from bench.corpus.recipes import PROJECTS
from bench.corpus.runner import Runner
from bench.corpus.tree import Tree
from bench.corpus.workers import Workers
from bench.process import BenchError, announce
from bench.variants import Laneway


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    names = [project.name for project in PROJECTS]
    add("-p", "--project", action="append", choices=names, help="default: all")
    add("-m", "--mode", action="append", help=f"default: {', '.join(modes.USUAL)}")
    add("--rebuild", action="store_true", help="build the projects again, and repeat their trials")
    add("--log", type=Path, metavar="FILE", help="a line for each trial; a run resumes from it")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--prepare", action="store_true", help="only build the projects and check their suites")
    add("--tally", action="store_true", help="sum up the log, and run nothing")
    parser.set_defaults(run=run)


def run(options: Namespace) -> bool:
    projects = [it for it in PROJECTS if not options.project or it.name in options.project]
    names = list(dict.fromkeys(options.mode or modes.USUAL))
    chosen = [modes.named(name) for name in names]
    laneway, workers = Laneway(options.laneway), Workers(options.jobs, Runner())
    cores = max(1, min(options.jobs, len(os.sched_getaffinity(0))) // len(projects))
    trees = [Tree(project, laneway, workers.runner, cores) for project in projects]
    campaign = Campaign(trees, options.log or default_log(laneway))

    if options.tally:
        if not (logged := campaign.known()):
            raise BenchError(f"{campaign.log} has no result; name a run's log with --log")
        if not options.mode:
            names += sorted({mode for _, mode in logged} - set(names))
    else:
        laneway.command()
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        if options.rebuild:
            for tree in trees:
                tree.forget()
        if options.prepare:
            return all(workers.run([partial(prepare, tree) for tree in trees]))
        campaign.run(chosen, workers, resume=not options.rebuild)

    results = {at: result for at, result in campaign.known().items() if result.mode in names}
    print(tally.table(projects, names, results))
    return all(result.passed for result in results.values())


def prepare(tree: Tree) -> bool:
    name = tree.project.name
    try:
        with tree.ready() as costs:
            build, suite = costs.build.cpu_seconds, costs.suite.cpu_seconds
    except (BenchError, OSError) as error:
        announce(f"{name}: FAILED: {error}")
        return False
    print(f"{name}: {build:.0f} CPU seconds to build, {suite:.1f} to test", flush=True)
    return True


def default_log(laneway: Laneway) -> Path:
    """Another laneway starts afresh."""
    return cache.root() / "corpus" / f"{cache.file_digest(laneway.command())[:12]}.log"
