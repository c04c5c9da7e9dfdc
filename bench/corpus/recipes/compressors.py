"""Compressors."""

from bench.corpus.project import Project
from bench.sources import DebianSource

PROJECTS = (
    Project(
        "bzip2",
        "C",
        "Compressor",
        DebianSource("bzip2"),
        seconds=8,
        build='make bzip2 CC="$CC" CFLAGS="$CFLAGS -D_FILE_OFFSET_BITS=64"',
        file="bzip2",
        inputs=("mixed.bin",),
        train=("{} < mixed.bin > packed", "cksum packed", "{} -d < packed | cmp - mixed.bin"),
        suite="make test",
    ),
    Project(
        "lzip",
        "C++",
        "Compressor",
        DebianSource("lzip"),
        seconds=15,
        build='./configure CXX="$CXX" CXXFLAGS="$CXXFLAGS"; make',
        file="lzip",
        inputs=("mixed.bin",),
        train=("{} < mixed.bin > packed", "cksum packed", "{} -d < packed | cmp - mixed.bin"),
        suite="make check",
    ),
    Project(
        "zlib",
        "C",
        "Compressor, shared library",
        DebianSource("zlib"),
        seconds=15,
        build="./configure; make shared",
        file="libz.so.1.2.13",
        inputs=("mixed.bin",),
        train=(
            'LD_PRELOAD={} "$TREE/minigzipsh" < mixed.bin > packed',
            "cksum packed",
            'LD_PRELOAD={} "$TREE/minigzipsh" -d < packed | cmp - mixed.bin',
        ),
        suite="make testshared",
    ),
)
