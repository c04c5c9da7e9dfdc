"""The builds that the experiments compare. `python3 -m bench build -b NAME` makes them too."""

from collections.abc import Sequence

# Every experiment leaves these out.
PASSES_FROM_NO_PAPER = (
    "switch-tests,switch-tables,struct-copies,library-templates,self-calls,probes,byte-scans,"
    "selects,library-calls,switch-chains,direct-imports"
)

# Methods are compared with the same budget for added code, in percent.
EQUAL_GROWTH = 5
GROWTHS = (1, EQUAL_GROWTH)
# The reductions are there to limit growth, so the budget must not do it for them.
AMPLE_GROWTH = 200

ALL_PAPERS = "laneway-papers"
KINDS = {kind: f"laneway-{kind}" for kind in ("ball-larus", "piecewise", "context")}
REDUCTIONS = {strategy: f"laneway-reduction-{strategy}" for strategy in ("none", "1", "2", "3")}
SCOPES = {"within": ["--within-functions"], "across": []}
# Their names must differ in more than case.
STRATEGIES = {
    "M": "laneway-pre-m",
    "R": "laneway-pre-r",
    "MR": "laneway-pre-mr-all",
    "MS": "laneway-pre-ms",
    "Mr": "laneway-pre-mr",
    "Msr": "laneway-pre-msr",
}


def of_branches(scope: str, growth: int) -> str:
    return f"laneway-branches-{scope}" + ("" if growth == EQUAL_GROWTH else f"-{growth}")


def arguments() -> dict[str, Sequence[str]]:
    """What each build adds to `laneway optimize`."""
    own: dict[str, list[str]] = {ALL_PAPERS: []}
    for kind, name in KINDS.items():
        own[name] = ["--passes=lanes", f"--kind={kind}", f"--growth={EQUAL_GROWTH}"]
    for strategy, name in REDUCTIONS.items():
        whole_paths = ["--passes=lanes", "--kind=piecewise", f"--growth={AMPLE_GROWTH}"]
        own[name] = [*whole_paths, f"--reduction={strategy}"]
    for scope, options in SCOPES.items():
        for growth in GROWTHS:
            own[of_branches(scope, growth)] = ["--passes=branches", *options, f"--growth={growth}"]
    for strategy, name in STRATEGIES.items():
        own[name] = ["--passes=values", f"--pre={strategy}"]
    return {name: ["--no-measure", "--skip", PASSES_FROM_NO_PAPER, *it] for name, it in own.items()}
