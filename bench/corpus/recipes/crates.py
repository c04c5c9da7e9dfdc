"""Programs in Rust."""

from bench.corpus.project import Project
from bench.sources import CrateSource


def crate(
    name: str,
    version: str,
    kind: str,
    *,
    seconds: int,
    features: str = "",
    test: str,
    skipped: tuple[str, ...] = (),
    inputs: tuple[str, ...],
    train: tuple[str, ...],
) -> Project:
    """A crate whose integration test `test` runs its executable. `features` are Cargo's options.

    The tests look for the debug build, so the captured release build takes its place.
    """
    return Project(
        name,
        "Rust",
        kind,
        CrateSource(name, version, "."),
        seconds,
        # The first line keeps the crate out of laneway's workspace, in which the cache may lie.
        build=f"""echo '[workspace]' >> Cargo.toml
        captured=$(CARGO=cargo cargo-laneway laneway build --jobs "$JOBS" {features})
        cargo test --jobs "$JOBS" {features} --no-run --test {test}
        cp --remove-destination "$captured" target/debug/{name}
        find target/debug -name '{test}-*' -type f -executable -exec ln -s {{}} suite ';' """,
        file=f"target/debug/{name}",
        inputs=inputs,
        train=train,
        suite=" --skip ".join(["./suite --test-threads=1", *skipped]),
    )


PROJECTS = (
    crate(
        "tuc",
        "1.3.0",
        "Field cutter",
        seconds=60,
        # The engine for regular expressions is several times the size of the rest.
        features="--no-default-features --features fast-lane",
        test="cli",
        # These fail in any release build, since `cut_lines` writes through a shared reference.
        skipped=("it_accept_any_kind_of_range", "it_cuts_on_lines", "it_join_lines"),
        inputs=("orders.csv",),
        train=(
            "{} -d , -f 3,1,-1 -j < orders.csv",
            "{} -d - -g -f 2:3 --json < orders.csv",
            "{} -d , -m -f 2 < orders.csv",
        ),
    ),
    crate(
        "hexyl",
        "0.17.0",
        "Hex viewer",
        seconds=100,
        test="integration_tests",
        inputs=("mixed.bin",),
        train=(
            "{} --color=always --panels=2 --length=30000 mixed.bin",
            "{} --color=never --panels=1 --group-size=4 --skip=90000 mixed.bin",
        ),
    ),
    crate(
        "b3sum",
        "1.8.2",
        "Hasher, with threads and SIMD",
        seconds=80,
        # Otherwise the hot code is assembly, which laneway leaves alone.
        features="--features pure",
        test="cli_tests",
        inputs=("mixed.bin", "access.log"),
        train=(
            "{} mixed.bin access.log > sums",
            "{} --check sums",
            "{} --length 3000 < mixed.bin",
        ),
    ),
)
