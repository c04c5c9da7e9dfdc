"""Databases."""

from bench.corpus.project import Project
from bench.sources import DebianSource

PROJECTS = (
    Project(
        "tinycdb",
        "C",
        "Constant database",
        DebianSource("tinycdb"),
        seconds=3,
        build='make cdb CC="$CC" CFLAGS="$CFLAGS"',
        file="cdb",
        inputs=("pairs.tsv",),
        train=(
            "{} -c -m pairs.cdb pairs.tsv",
            "{} -d pairs.cdb",
            "{} -s pairs.cdb",
            "{} -q pairs.cdb key77",
        ),
        suite="make test",
    ),
    Project(
        "gdbm",
        "C",
        "Database, shared library",
        DebianSource("gdbm"),
        seconds=40,
        build="""./configure --disable-static --disable-nls --without-readline
        make -C src; make -C tools
        make -C tests closerr fdop g_open_ce g_reorg_ce gtcacheopt gtconv gtdel gtdump gtfetch \\
            gtload gtopt gtrecover gtver num2word t_wordwrap""",
        file="src/.libs/libgdbm.so.6.0.0",
        inputs=("pairs.tsv",),
        # The programs above `.libs` are libtool's scripts.
        train=(
            "rm -f pairs.db",
            'programs="$TREE/tests/.libs"',
            'LD_PRELOAD={} "$programs/gtload" pairs.db < pairs.tsv',
            'LD_PRELOAD={} "$programs/gtfetch" pairs.db $(seq -f key%g 1 3 500)',
            'LD_PRELOAD={} "$programs/gtdel" pairs.db $(seq -f key%g 1 2 500)',
            'LD_PRELOAD={} "$programs/gtdump" pairs.db',
        ),
        suite="cd tests; bash ./testsuite",
    ),
)
