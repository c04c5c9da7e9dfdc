"""`--heap tune` beside the baseline, the baseline with the same mimalloc preloaded, and `keep`."""

import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench import cache, steps, stock, timing, variants, workloads
from bench.process import BenchError, announce, output_of, run, shell, version_of
from bench.programs import Program
from bench.timing import Timing
from bench.workloads import Role

PRELOADED = "pgo-lto-mimalloc"
RIVALS = (stock.BASELINE, PRELOADED, variants.DEFAULT)

# What mimalloc's own build gives its shared library in a release.
MIMALLOC_FLAGS = (
    *("-O3", "-DNDEBUG", "-DMI_BUILD_RELEASE", "-DMI_MALLOC_OVERRIDE", "-DMI_SHARED_LIB"),
    *("-DMI_SHARED_LIB_EXPORT", "-fno-builtin-malloc", "-ftls-model=initial-exec"),
    *("-fvisibility=hidden", "-fPIC", "-shared"),
)


@dataclass(frozen=True)
class Result:
    # The heap that won the race.
    heap: str
    # By rival: the time of the tuned build against it.
    against: Mapping[str, Timing]
    # By build, the tuned one included.
    peak_bytes: Mapping[str, int]


def compiled(name: str, source: Path, flags: Sequence[str]) -> Path:
    def make(folder: Path) -> None:
        run([stock.CLANG.cc, *flags, source, "-o", folder / name], folder / "log")

    recipe = [source, cache.file_digest(source), flags, version_of(stock.CLANG.cc)]
    return cache.obtain(f"tools/{name}", recipe, make).folder / name


def mimalloc() -> Path:
    """The shared library, from the source that laneway carries."""
    folder = Path(output_of([cache.CHECKOUT / "scripts/mimalloc-source"]).decode().strip())
    flags = [*MIMALLOC_FLAGS, f"-I{folder}/include"]
    return compiled("libmimalloc.so", folder / "src/static.c", flags)


def peak_bytes(script: str) -> int:
    """Of the script's largest process. One that Python started would inherit Python's peak."""
    meter = compiled("peak-memory", cache.CHECKOUT / "runtime/peak_memory.c", ["-O2"])
    with tempfile.NamedTemporaryFile("r") as result:
        output_of([meter, result.name, "/bin/sh", "-ec", script])
        return int(result.read()) * 1024


def measure(program: Program, pairs: int) -> Result:
    """The builds must have been made."""
    workload = workloads.prepare(program, Role.MEASURE)
    with tempfile.TemporaryDirectory(dir=cache.root()) as folder:
        scripts = {}
        for index, name in enumerate([*RIVALS, variants.HEAP]):
            built = steps.built(program, stock.BASELINE if name == PRELOADED else name)
            # All start through `env`, so that none pays for that alone.
            library = mimalloc() if name == PRELOADED else ""
            copy = shutil.copy(built, f"{folder}/{index}")
            scripts[name] = workload.running("env", f"LD_PRELOAD={library}", copy)
        if output_of(shell(scripts[PRELOADED])) != output_of(shell(scripts[stock.BASELINE])):
            raise BenchError(f"WRONG OUTPUT from {program.name} with mimalloc preloaded")
        against = {}
        for rival in RIVALS:
            announce(f"timing {program.name} {variants.HEAP} against {rival}")
            against[rival] = timing.compare(scripts[rival], scripts[variants.HEAP], pairs)
        peaks = {name: peak_bytes(script) for name, script in scripts.items()}
    summary = cache.root() / program.entry(variants.HEAP) / variants.SUMMARY
    return Result(json.loads(summary.read_text())["written"]["heap"], against, peaks)
