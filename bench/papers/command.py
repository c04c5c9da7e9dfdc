"""`python3 -m bench papers`"""

from argparse import Namespace

from bench.papers import page, record
from bench.papers.experiments import EXPERIMENTS
from bench.papers.lab import Lab
from bench.process import BenchError, announce
from bench.programs import ALL_PROGRAMS
from bench.results.run import machine
from bench.variants import Laneway


def run(options: Namespace) -> bool:
    """Saves each experiment as it ends, and goes on after one that fails."""
    # A file that cannot be used is refused before any work.
    record.read(options.json)
    if not options.json.parent.is_dir():
        raise BenchError(f"{options.json.parent} is not a folder")
    target = options.json.with_suffix(".md")
    if target == options.json:
        raise BenchError(
            f"the page would overwrite {target}; give --json a name that ends in .json"
        )
    failures = []
    for name in [] if options.page_only else dict.fromkeys(options.experiment or EXPERIMENTS):
        try:
            record.update(options.json, name, measure(name, options))
        except BenchError as error:
            announce(f"error: {error}")
            failures.append(name)
    target.write_text(page.text(record.read(options.json)))
    print(f"Wrote {target}.")
    if failures:
        announce(f"FAILED, for the reasons above, and left as they were: {', '.join(failures)}")
    return not failures


def measure(name: str, options: Namespace) -> record.Part:
    experiment, programs = EXPERIMENTS[name], {it.name: it for it in ALL_PROGRAMS}
    pairs = experiment.pairs and (options.pairs or experiment.pairs)
    found = {
        program: experiment.measure(Lab(Laneway(options.laneway), programs[program], pairs))
        for program in dict.fromkeys(options.program or experiment.programs)
    }
    return record.Part(machine(), pairs, found)
