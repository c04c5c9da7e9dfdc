"""Plants faults in a copy of laneway, to show that its guards can fail."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from bench import cache, report
from bench.planted.faults import FAULTS, Edit, Fault, Guard
from bench.process import BenchError, announce, output_of, run
from bench.soak import GENERATORS, Soak, WrongOutputError
from bench.variants import Laneway

# One build has every fault, and this variable lists those that are on.
SWITCH = "LANEWAY_PLANTED"
MOST_SEEDS = 100


def plant(source: str, edit: Edit) -> str:
    if source.count(edit.old) != 1:
        raise BenchError(f"{edit.file} no longer has the one place for the fault {edit.name}")
    if edit.file.endswith(".rs"):
        is_on = f'std::env::var("{SWITCH}").is_ok_and(|it| it.contains("<{edit.name}>"))'
    else:
        is_on = f'StringRef(getenv("{SWITCH}")).contains("<{edit.name}>")'
    return source.replace(edit.old, edit.new.replace("PLANTED", is_on))


def planted_sources() -> dict[str, str]:
    """The files that have faults, by their paths in the checkout."""
    sources: dict[str, str] = {}
    for edit in dict.fromkeys(edit for fault in FAULTS for edit in fault.edits):
        source = sources.get(edit.file) or (cache.CHECKOUT / edit.file).read_text()
        sources[edit.file] = plant(source, edit)
    return sources


def build() -> Laneway:
    tree, planted = cache.root() / "planted/tree", planted_sources()
    for name in output_of(["git", "ls-files"], cwd=cache.CHECKOUT).decode().splitlines():
        content = (
            planted[name].encode() if name in planted else (cache.CHECKOUT / name).read_bytes()
        )
        copy = tree / name
        # A file that keeps its time is not compiled again.
        if not copy.exists() or copy.read_bytes() != content:
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
    announce("building laneway with the faults")
    target = tree.with_name("target")
    command = ["cargo", "build", "--locked", "--package=laneway", f"--target-dir={target}"]
    run(command, tree.with_name("log"), cwd=tree)
    return Laneway(target / "debug")


def noticed_by(soak: Soak, seed: int, edits: Sequence[Edit]) -> Guard | str | None:
    """What finds fault with this seed, if anything does."""
    os.environ[SWITCH] = "".join(f"<{edit.name}>" for edit in edits)
    with tempfile.TemporaryDirectory(prefix="planted-") as name:
        folder = Path(name)
        try:
            soak.compare(seed, folder)
        except WrongOutputError as error:
            limits = ["prlimit", "--cpu=10", "--core=0"]
            status = subprocess.run([*limits, *error.command], capture_output=True, check=False)
            return Guard.TRAP if status.returncode == -signal.SIGILL else Guard.OUTPUT
        except BenchError as error:
            return guard_in((folder / "log").read_text(errors="replace")) or str(error)
    return None


def guard_in(log: str) -> Guard | None:
    """What made `laneway optimize` fail."""
    if "the verifier rejects" in log:
        return Guard.VERIFIER
    # The shell of a workload turns the signal into a status.
    if "SIGILL" in log or f"exit status: {128 + signal.SIGILL}" in log:
        return Guard.TRAP
    return Guard.OUTPUT if "behaves differently" in log or "on a build with" in log else None


def hunt(laneway: Laneway, fault: Fault) -> tuple[bool, str]:
    """Whether the first thing to notice the fault is its guard, and what happened."""
    for seed, generator in product(range(1, MOST_SEEDS + 1), GENERATORS):
        soak, program = Soak(laneway, generator, [fault.mode], []), f"{generator} seed {seed}"
        if guard := noticed_by(soak, seed, fault.edits):
            if problem := noticed_by(soak, seed, ()):
                raise BenchError(f"{program} fails with no fault: {problem}")
            is_caught = guard is fault.guard
            return is_caught, f"{'' if is_caught else 'ONLY '}{guard}, on {program}"
    return False, f"NOTHING in {MOST_SEEDS} seeds"


def show_guards(names: Sequence[str] | None) -> bool:
    """Returns whether every fault was caught by its guard."""
    laneway, rows, all_caught = build(), [["Fault", "Caught by"]], True
    for fault in FAULTS:
        if not names or fault.edits[-1].name in names:
            is_caught, outcome = hunt(laneway, fault)
            announce(f"{fault.edits[-1].name}: {outcome}")
            rows.append([fault.description, outcome])
            all_caught &= is_caught
    print(report.markdown(rows))
    return all_caught
