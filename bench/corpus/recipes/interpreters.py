"""Interpreters, and a matcher of regular expressions."""

from bench.corpus.project import Project
from bench.sources import DebianSource

PROJECTS = (
    Project(
        "mawk",
        "C",
        "AWK interpreter",
        DebianSource("mawk"),
        seconds=20,
        # The release carries these generated files, and their generators are not needed.
        build="touch parse.c parse.h array.c array.h scancode.c; ./configure; make mawk",
        file="mawk",
        inputs=("report.awk", "access.log"),
        train=("{} -f report.awk access.log access.log access.log",),
        suite="make check",
    ),
    Project(
        "jimtcl",
        "C",
        "Tcl interpreter",
        DebianSource("jimtcl"),
        seconds=25,
        # The tests that are removed listen on every interface, or fail on a busy machine.
        build="""./configure --disable-docs; make jimsh
        cd tests; rm event.test socket.test ssl.test interactive.test timer.test""",
        file="jimsh",
        inputs=("report.tcl", "orders.csv"),
        train=("{} report.tcl orders.csv",),
        suite="make test",
    ),
    Project(
        "pcre2",
        "C",
        "Regular expressions",
        DebianSource("pcre2"),
        seconds=40,
        build="""cmake -B build -DPCRE2_BUILD_PCRE2GREP=OFF \\
            -DPCRE2_SUPPORT_LIBREADLINE=OFF -DPCRE2_SUPPORT_LIBEDIT=OFF
        cmake --build build --target pcre2test""",
        file="build/pcre2test",
        inputs=("access.log",),
        train=(
            r"""for pattern in '^(\d+\.){3}\d+' '"(GET|POST) (/\w+?)+ ' '\b(\w)\w*\1\b' \
            '(?i)(?<=/)[a-m]{2,5}(?!e)'; do echo "%$pattern%g"; head -n 150 access.log; echo; done \
            > patterns""",
            "{} patterns",
        ),
        suite="cd build; srcdir=.. sh ../RunTest",
    ),
)
