"""Fetching the programs' sources through apt and cargo, as this system has configured them."""

import platform
import shutil
from dataclasses import dataclass
from pathlib import Path

from bench import cache
from bench.process import BenchError, output_of, run

# Starts each command that waits for the network.
TIME_LIMIT = ("timeout", "--foreground", "900")


@dataclass(frozen=True)
class DebianSource:
    """The upstream release in a Debian source package.

    Debian's patches are left out, since they rework the builds around shared libraries.
    """

    package: str

    def lists(self) -> Path:
        return fetched_lists("apt", source_list())

    def fetch(self, folder: Path) -> None:
        log, lists = folder / "log", self.lists()
        run([*apt_get(lists), "source", "--download-only", self.package], log, cwd=folder)
        (description,) = folder.glob("*.dsc")
        run(["dpkg-source", "--skip-patches", "-x", description, "tree"], log, cwd=folder)


@dataclass(frozen=True)
class OtherDebianSource(DebianSource):
    """The same, from another release of Debian."""

    release: str

    def lists(self) -> Path:
        archive = source_list().split()[1]
        return fetched_lists(f"apt-{self.release}", f"deb-src {archive} {self.release} main\n")


@dataclass(frozen=True)
class CrateSource:
    """A folder that a crate carries."""

    crate: str
    version: str
    folder: str

    def fetch(self, folder: Path) -> None:
        (folder / "Cargo.toml").write_text(
            '[package]\nname = "fetch"\nedition = "2024"\n[lib]\npath = "none.rs"\n[workspace]\n'
            f'[dependencies]\n{self.crate} = "={self.version}"\n'
        )
        # Unlike `cargo metadata`, this also finds a crate that has no library.
        run([*TIME_LIMIT, "cargo", "vendor", "--respect-source-config"], folder / "log", cwd=folder)
        shutil.copytree(folder / "vendor" / self.crate / self.folder, folder / "tree")
        shutil.rmtree(folder / "vendor")


def fetched(name: str, source: DebianSource | CrateSource) -> Path:
    """The sources in the cache. Builds work on a copy."""
    return cache.obtain(f"sources/{name}", repr(source), source.fetch).folder / "tree"


def source_list() -> str:
    """A `deb-src` line for each archive that gives this system its release's packages."""
    release = platform.freedesktop_os_release().get("VERSION_CODENAME")
    fields = "$(REPO_URI) $(RELEASE) $(COMPONENT)"
    targets = output_of(["apt-get", "indextargets", "--no-release-info", "--format", fields])
    archives = {t for t in targets.decode().splitlines() if t.endswith(f" {release} main")}
    if not archives:
        raise BenchError(f"apt has no source for `{release} main`; add one under /etc/apt")
    return "".join(f"deb-src {archive}\n" for archive in sorted(archives))


def fetched_lists(name: str, sources: str) -> Path:
    def update(folder: Path) -> None:
        (folder / "lists/partial").mkdir(parents=True)
        (folder / "sources.list.d").mkdir()
        (folder / "sources.list").write_text(sources)
        run([*apt_get(folder), "update", "--error-on=any"], folder / "log")

    return cache.obtain(name, sources, update).folder


def apt_get(folder: Path) -> list[str]:
    """apt-get, with its sources and state in `folder` instead of the system's."""
    return [
        *TIME_LIMIT,
        "apt-get",
        f"-oDir::Etc::SourceList={folder}/sources.list",
        f"-oDir::Etc::SourceParts={folder}/sources.list.d",
        f"-oDir::State::Lists={folder}/lists",
        f"-oDir::Cache={folder}",
    ]
