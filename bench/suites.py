"""The programs' own test suites, run on a finished build in place of their own executable."""

import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from bench import cache, steps
from bench.process import BenchError, announce, run, shell
from bench.programs import Program


@dataclass(frozen=True)
class Suite:
    # Runs in a copy of the sources, with the executable in $PROGRAM, and fails if a test does.
    script: str
    # Finds each count of passed tests in its output.
    passed: str


SUITES = {
    # The other parts of the suite link the library themselves.
    "cadical": Suite(
        """mkdir build; cp "$PROGRAM" build/cadical; echo all: > build/makefile
        make -C test usage cnf""",
        r"results: (\d+) ok",
    ),
    # The system's driver is of the same release. Tests with directives need DejaGnu.
    "cc1": Suite(
        """tar xf gcc-*.tar.xz --wildcards '*/gcc.c-torture/execute' '*/gcc.dg'
        mkdir own; cp "$PROGRAM" own/cc1; passed=0
        headers="-isystem $(gcc -print-file-name=include) -isystem /usr/include/x86_64-linux-gnu"
        for test in $(grep -L dg- */gcc/testsuite/gcc.c-torture/execute/*.c); do
            gcc -Bown/ $headers -w -O2 -no-pie $test -lm; ./a.out; passed=$((passed + 1))
        done
        echo $passed passed""",
        r"(\d+) passed",
    ),
    "ripgrep": Suite(
        """echo '[workspace]' >> Cargo.toml
        export CARGO_TARGET_DIR=target CARGO_PROFILE_DEV_DEBUG=false
        cargo test --locked --test integration --no-run
        cp --remove-destination "$PROGRAM" target/debug/rg
        $(find target/debug -name 'integration-*' -type f -executable) --test-threads=1""",
        r"(\d+) passed",
    ),
}


def passed_tests(program: Program, build: str) -> int:
    suite, executable = SUITES[program.name], steps.built(program, build)
    log = cache.root() / "suites" / f"{program.name}-{build}.log"
    log.parent.mkdir(exist_ok=True)
    log.write_text("")
    announce(f"testing {program.name} {build}; the output is in {log}")
    with tempfile.TemporaryDirectory() as folder:
        tree = shutil.copytree(program.fetch(), Path(folder) / "tree", symlinks=True)
        run(shell(suite.script), log, cwd=tree, env={"PROGRAM": str(executable)})
    passed = sum(map(int, re.findall(suite.passed, log.read_text(errors="replace"))))
    if not passed:
        raise BenchError(f"no test ran; see {log}")
    return passed
