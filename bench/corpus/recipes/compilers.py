"""Compilers."""

from bench.corpus.project import Project
from bench.sources import DebianSource

PROJECTS = (
    Project(
        "byacc",
        "C",
        "Parser generator",
        DebianSource("byacc"),
        seconds=18,
        build="./configure; make",
        file="yacc",
        inputs=("language.y",),
        train=("{} -d -v language.y", "cat y.tab.c y.tab.h y.output"),
        # Some tests expect that a read-only file cannot be written, so root gives up that right.
        suite="""[ "$(id -u)" != 0 ] || obey='setpriv --bounding-set=-dac_override --inh-caps=-all'
        $obey make check""",
    ),
    Project(
        "tcc",
        "C",
        "C compiler",
        DebianSource("tcc"),
        seconds=25,
        build="""./configure --cc="$CC" --extra-cflags="$CFLAGS"; make tcc; make libtcc1.a""",
        file="tcc",
        inputs=(),
        train=('{} -B"$TREE" -c "$TREE/tcc.c" -o tcc.o', "cksum tcc.o"),
        # The tests from 112 on are of the bounds checker's library. A failed test of the
        # preprocessor shows only in the output that it leaves.
        suite="""cd tests/tests2
        make $(ls ??_*.c 10?_*.c 11[01]_*.c | grep -vE '^(34|73|98|99)_' | sed 's/c$/test/')
        cd ../pp; make; ! ls *.output""",
    ),
)
