"""`python3 -m bench package`: XZ Utils, from `laneway.toml` to a Debian package that passes."""

import json
import os
import re
import shutil
import signal
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

from bench import cache, sources
from bench.corpus import inputs
from bench.corpus.runner import Runner
from bench.corpus.tree import BROKEN
from bench.process import BenchError, CommandError, announce, shell
from bench.variants import Laneway

SOURCE = sources.DebianSource("xz-utils")
TIME_LIMIT = 3600

# The manual's rules, without the steps that only take time here.
RECIPE = cache.CHECKOUT / "docs/releasing.md"
MORE_RULES = """
override_dh_autoreconf:
override_dh_auto_configure:
\tdh_auto_configure -- --disable-static --disable-nls --disable-doc
"""
BUILD = "LANEWAY_FLAGS='--save-plan {}.plan' dpkg-buildpackage --build=binary --no-sign"
INSTALL = """mkdir -p root/var/lib/dpkg
dpkg --root=root --log=root/log --force-not-root --force-bad-path --install xz-laneway_*.deb"""

# For each file: where it is installed, and where the suite looks for it.
FILES = {
    "xz": ("usr/bin/xz", "src/xz/.libs/xz"),
    "xzdec": ("usr/bin/xzdec", "src/xzdec/.libs/xzdec"),
    "liblzma": ("usr/lib/x86_64-linux-gnu/liblzma.so.5", "src/liblzma/.libs/liblzma.so.5"),
}


@dataclass(frozen=True)
class Packaging:
    home: Path
    laneway: Laneway
    jobs: int

    @property
    def tree(self) -> Path:
        return self.home / "tree"

    def run(self, script: str, cwd: Path, log: str) -> None:
        env = {
            "PATH": f"{self.laneway.command().parent}{os.pathsep}{os.environ['PATH']}",
            "DEB_BUILD_OPTIONS": f"nocheck parallel={self.jobs}",
        }
        Runner().run(shell(script), self.home / log, cwd=cwd, env=env, seconds=TIME_LIMIT)

    def build(self) -> None:
        debian = self.tree / "debian"
        shutil.copytree(sources.fetched(SOURCE.package, SOURCE), self.tree, symlinks=True)
        shutil.rmtree(debian)
        shutil.copytree(Path(__file__).with_name("debian"), debian)
        rules = RECIPE.read_text().split("```make\n")[1].split("```")[0]
        (debian / "rules").write_text(rules + MORE_RULES)
        (debian / "rules").chmod(0o755)
        (debian / "not-installed").write_text("usr/include\nusr/lib\nusr/share\n")
        inputs.write("mixed.bin", debian)
        self.run(BUILD, self.tree, "build.log")
        self.run(INSTALL, self.home, "build.log")

    def describe(self, name: str) -> str:
        summary = json.loads((self.tree / f"debian/{name}.json").read_text())
        if b".laneway.program" in (self.home / "root" / FILES[name][0]).read_bytes():
            raise BenchError(f"the package's {name} has captured data")
        reached, changes = summary["training"]["functions_reached"], summary["changes"]
        return f"{name}: trained {reached} functions, and made {sum(changes.values())} changes"

    def test(self, log: str, broken: str | None = None, only: str = "") -> None:
        """Runs the suite with the installed files in the places of those that were built."""
        for name, (installed, built) in FILES.items():
            place = self.tree / built
            place.unlink()
            if name == broken:
                place.write_text(BROKEN)
                place.chmod(0o755)
            else:
                place.symlink_to(self.home / "root" / installed)
        self.run(f"make -j{self.jobs} check {only}", self.tree / "tests", log)

    def expect_failure(self, broken: str) -> None:
        try:
            self.test("broken.log", broken, "TESTS=test_files.sh")
        except CommandError:
            return
        raise BenchError(f"the suite passes with a broken {broken}; see {self.home}/broken.log")


def run(options: Namespace) -> bool:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    packaging = Packaging(cache.root() / "corpus/package", Laneway(options.laneway), options.jobs)
    with cache.locked(packaging.home):
        cache.remove(packaging.home)
        announce(f"building and installing the package in {packaging.home}")
        packaging.build()
        for name in FILES:
            print(packaging.describe(name), flush=True)
        announce("testing the installed files")
        packaging.test("suite.log")
        for name in FILES:
            packaging.expect_failure(name)
        results = re.findall(r"^(PASS|SKIP): ", (packaging.home / "suite.log").read_text(), re.M)
    print(f"{results.count('PASS')} tests passed, and {results.count('SKIP')} were skipped")
    return "PASS" in results
