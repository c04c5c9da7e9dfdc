"""Tools for the command line."""

from bench.corpus.project import Project
from bench.sources import DebianSource

PROJECTS = (
    Project(
        "ed",
        "C",
        "Text editor",
        DebianSource("ed"),
        seconds=5,
        build='./configure CC="$CC" CFLAGS="$CFLAGS"; make',
        file="ed",
        inputs=("edits.ed", "access.log"),
        train=("{} -s access.log < edits.ed",),
        suite="make check",
    ),
    Project(
        "cliquer",
        "C",
        "Clique solver, shared library",
        DebianSource("cliquer"),
        seconds=8,
        # The tests link the solver themselves, so it becomes a library, as it does in Debian.
        build="""make cl.o testcases.o cliquer.o graph.o reorder.o CC="$CC" CFLAGS="$CFLAGS -fPIC"
        $CC -shared -Wl,-soname,libcliquer.so -o libcliquer.so cliquer.o graph.o reorder.o
        for name in cl testcases; do $CC -o $name $name.o libcliquer.so; done""",
        file="libcliquer.so",
        inputs=("graph.dimacs",),
        train=(
            'LD_PRELOAD={} "$TREE/cl" -q -q graph.dimacs',
            'LD_PRELOAD={} "$TREE/cl" -q -q --unweighted --all graph.dimacs',
        ),
        # A failed test shows only in the output.
        suite="""LD_LIBRARY_PATH=. ./testcases > results; cat results
        grep -q OK results; ! grep ERROR results""",
    ),
    Project(
        "exiv2",
        "C++",
        "Editor of images' metadata, large",
        DebianSource("exiv2"),
        seconds=250,
        # The tests that are removed need the sample programs, or lxml.
        build=r"""cmake -B build -DBUILD_SHARED_LIBS=OFF -DEXIV2_BUILD_SAMPLES=OFF \
            -DEXIV2_ENABLE_BMFF=ON -DCMAKE_BUILD_TYPE=None
        cmake --build build
        rm $(grep -rlE '\$(exiv2json|metacopy|easyaccess_test|taglist)|BT\.' tests/bugfixes)""",
        file="build/bin/exiv2",
        inputs=(),
        # No test of the suite reads these images.
        train=(
            'cp "$TREE"/test/data/exiv2-canon-eos-20d.jpg "$TREE"/test/data/exiv2-nikon-e990.jpg .',
            "{} -q -M'set Exif.Image.Artist Ada' -M'set Xmp.dc.subject lanes' *.jpg",
            "{} -q -pa *.jpg",
        ),
        suite="cd tests; rm -f bugfixes/redmine/test_issue_480.py; python3 runner.py bugfixes",
    ),
)
