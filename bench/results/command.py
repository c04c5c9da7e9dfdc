"""The command line of `python3 -m bench results`."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from bench import variants
from bench.process import limit_cores
from bench.programs import HELD_OUT_PROGRAMS, PROGRAMS
from bench.results import page, record, run


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-b", "--build", action="append", choices=run.RIVALS, help="stock builds; default: all")
    add("--no-tuned", action="store_true", help="leave out the programs on which laneway is tuned")
    names = [program.name for program in HELD_OUT_PROGRAMS]
    purpose = "measure each pass's share on these programs, or on none; default: all held-out"
    add("--shares", nargs="*", choices=names, default=names, metavar="PROGRAM", help=purpose)
    add("--laneway-bolt", action="store_true", help="also try BOLT on laneway's output")
    add("--no-heap", action="store_true", help="keep the figures of --heap tune as they are")
    purpose = "default: docs/results.json. The page is written beside it"
    add("--json", type=Path, default=page.DATA, metavar="FILE", help=purpose)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--build-only", action="store_true", help="fill the cache, and write no page")
    add("--profiler", action="store_true", help="measure the path profiler, and keep the rest")
    add("--heap", action="store_true", help="measure --heap tune, and keep the rest")
    add("--page-only", action="store_true", help="measure nothing: read that file")
    parser.set_defaults(run=publish)


def plan_of(options: Namespace) -> run.Plan:
    return run.Plan(
        rivals=[name for name in run.RIVALS if name in (options.build or run.RIVALS)],
        tuned=() if options.no_tuned else PROGRAMS,
        shared=[program for program in HELD_OUT_PROGRAMS if program.name in options.shares],
        bolted=options.laneway_bolt,
    )


def publish(options: Namespace) -> bool:
    laneway, plan = variants.Laneway(options.laneway), plan_of(options)
    if options.build_only:
        run.build(plan, laneway, options.jobs)
        return True
    figures = record.read(options.json)
    options.json.parent.mkdir(parents=True, exist_ok=True)
    if options.profiler:
        limit_cores(options.jobs)
        record.write(replace(figures, profiling=run.profile(laneway, options.pairs)), options.json)
    elif not options.page_only:
        if not options.heap:
            comparison = run.compare(plan, run.build(plan, laneway, options.jobs), options.pairs)
            figures = replace(figures, comparison=comparison)
            record.write(figures, options.json)
        if not options.no_heap:
            limit_cores(options.jobs)
            heaps = run.tune_heaps(laneway, options.pairs)
            record.write(replace(figures, heaps=heaps), options.json)
    # The file rounds its figures, and the page must be the file's.
    figures = record.read(options.json)
    print(f"Wrote {page.write(figures, options.json.parent)}.")
    if figures.comparison:
        print(f"The README repeats:\n\n{page.headline(figures.comparison)}")
    if figures.heaps:
        print(f"\n{page.heap_headline(figures.heaps)}")
    return True
