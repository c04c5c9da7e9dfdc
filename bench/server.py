"""`python3 -m bench server`: does the verdict on a real server, under a real client, repeat?"""

import json
import shutil
import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

from bench import cache, sources
from bench.corpus.recipes.servers import PROJECTS
from bench.corpus.tree import BUILD_ENVIRONMENT
from bench.process import BenchError, Cost, limit_cores, run, shell, version_of
from bench.variants import SUMMARY, Laneway

RUNS = 3
RACE_SECONDS = 20

(LIGHTTPD,) = (project for project in PROJECTS if project.name == "lighttpd")
BUILD = """cmake -B build
cmake --build build --target lighttpd mod_dirlisting mod_indexfile mod_staticfile"""

SETTINGS = """server.document-root = var.CWD + "/pages"
server.bind = var.CWD + "/socket"
"""
PAGES = {"index.html": 900, "style.css": 400, "data.json": 150}

# Usage: load.sh SERVER MODULES. The client takes more CPU time than the server does.
LOAD = """rm -f socket
"$1" -D -f lighttpd.conf -m "$2" & server=$!
until [ -S socket ]; do kill -0 $server; sleep 0.01; done
h2load --base-uri=unix:socket --requests=60000 --clients=4 --max-concurrent-streams=8 \\
    http://localhost/index.html http://localhost/style.css 'http://localhost/data.json?page=2' |
    grep '^status codes: 60000 2xx'
# A connection that the server still thinks open would delay its end by a second.
sleep 0.02
kill -INT $server; wait $server
"""


def add_options(parser: ArgumentParser) -> None:
    purpose = f"for each of the {RUNS} runs; default: {RACE_SECONDS}"
    parser.add_argument("--race-time", default=str(RACE_SECONDS), metavar="SECONDS", help=purpose)
    parser.set_defaults(run=verdicts_agree)


def verdicts_agree(options: Namespace) -> bool:
    limit_cores(options.jobs)
    laneway = Laneway(options.laneway)
    if not shutil.which("h2load"):
        raise BenchError("h2load is missing; `make setup-corpus` installs it")
    server = captured(laneway)
    outcomes = set()
    for number in range(1, RUNS + 1):
        results = cache.root() / "server" / f"run-{number}"
        optimize(laneway, server, results, options)
        summary = (results / "log").read_text()
        verdict = summary[summary.index("\nVerdict ") : summary.index("\nTraining  ")]
        print(f"Run {number}:{verdict}", flush=True)
        outcomes.add(json.loads((results / SUMMARY).read_text())["verdict"]["outcome"])
    if len(outcomes) > 1:
        raise BenchError(f"the verdicts differ: {', '.join(sorted(outcomes))}")
    if outcomes == {"inconclusive"}:
        raise BenchError("no run reached a verdict; use a quieter machine, or a longer --race-time")
    print(f"All {RUNS} verdicts agree: {outcomes.pop()}.")
    return True


def captured(laneway: Laneway) -> Path:
    def make(folder: Path) -> Cost:
        tree = folder / "tree"
        shutil.copytree(sources.fetched(LIGHTTPD.name, LIGHTTPD.source), tree, symlinks=True)
        environment = BUILD_ENVIRONMENT | {"CC": str(laneway.command("laneway-cc"))}
        return run(shell(BUILD), folder / "log", cwd=tree, env=environment)

    release = version_of(str(laneway.command()))
    recipe = [repr(LIGHTTPD.source), BUILD, BUILD_ENVIRONMENT, release]
    return cache.obtain("server/build", recipe, make).folder / "tree" / LIGHTTPD.file


def optimize(laneway: Laneway, server: Path, results: Path, options: Namespace) -> None:
    cache.remove(results)
    results.mkdir()
    # A socket's path must be short, which one in the cache need not be.
    with tempfile.TemporaryDirectory() as name:
        site = Path(name)
        (site / "pages").mkdir()
        for page, size in PAGES.items():
            (site / "pages" / page).write_text("x" * size)
        (site / "lighttpd.conf").write_text(SETTINGS)
        (site / "load.sh").write_text(LOAD)
        (site / "modules").symlink_to(server.parent)
        command: list[str | Path] = [laneway.command(), "optimize", "modules/lighttpd"]
        command += ["-o", results / "lighttpd", "--json", results / SUMMARY]
        command += ["--train", "sh -e load.sh {} modules"]
        command += [f"--race-time={options.race_time}", f"--jobs={options.jobs}"]
        run(command, results / "log", cwd=site)
