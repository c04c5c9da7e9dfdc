"""One project in one mode: optimize its file, and run its suite on the result."""

import json
import sys
from pathlib import Path

from bench import cache
from bench.corpus import inputs
from bench.corpus.modes import Mode
from bench.corpus.results import Figures
from bench.corpus.tree import Tree
from bench.process import BenchError, CommandError
from bench.variants import SUMMARY


def attempt(tree: Tree, mode: Mode) -> Figures:
    """The trial's folder stays if it fails."""
    folder = tree.home / mode.name
    cache.remove(folder)
    folder.mkdir()
    for name in tree.project.inputs:
        inputs.write(name, folder)
    optimized = folder / "optimized"
    try:
        optimize(tree, mode, optimized)
    except CommandError as error:
        raise BenchError(f"laneway failed, and its files are in {folder}: {error}") from None
    try:
        tree.test(optimized, folder / "suite.log")
    except CommandError as error:
        raise BenchError(f"THE SUITE FAILS on {optimized}: {error}") from None
    figures = read_figures(folder / SUMMARY)
    cache.remove(folder)
    return figures


def read_figures(path: Path) -> Figures:
    summary = json.loads(path.read_text())
    control = (summary["written"] or {}).get("control", True)
    return Figures(
        transformed=not control and any(summary["changes"].values()),
        seconds=sum(step["seconds"] for step in summary["steps"]),
        verifier_seconds=summary.get("verifier_seconds"),
        heap=summary["written"]["heap"] if summary.get("heap", {}).get("tunes") else "",
    )


def optimize(tree: Tree, mode: Mode, output: Path) -> None:
    folder = output.parent
    command: list[str | Path] = [tree.laneway.command(), "optimize", tree.file, "-o", output]
    command += ["--train", " && ".join(tree.project.train), "--json", folder / SUMMARY]
    command += [f"--jobs={tree.cores}", "--no-cache", *mode.arguments]
    tree.run(command, folder / "optimize.log", folder, PYTHON=sys.executable)
