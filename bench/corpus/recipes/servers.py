"""Servers. They listen only on Unix sockets and the loopback interface."""

from bench.corpus.project import Project
from bench.sources import DebianSource

PROJECTS = (
    Project(
        "memcached",
        "C",
        "Cache server",
        DebianSource("memcached"),
        seconds=40,
        # Naming the flags again leaves out -Werror.
        build="""./configure --disable-coverage --disable-docs
        make memcached-debug timedrun CFLAGS="$CFLAGS -pthread" """,
        # The suite runs this build of the server, which has assertions.
        file="memcached-debug",
        inputs=("clients.py",),
        train=('"$PYTHON" clients.py memcached {}',),
        # These use Unix sockets, and none races the clock. Each server costs a second's sleep.
        suite="""prove -j 4 $(printf 't/%s.t ' binary-get bogus-commands cas chunked-items dash-M \\
            evictions flags getset incrdecr multiversioning noreply stats-detail strtol-testing)""",
    ),
    Project(
        "lighttpd",
        "C",
        "Web server",
        DebianSource("lighttpd"),
        seconds=60,
        # The modules that the tests load use the executable's exports.
        build="""cmake -B build
        modules=$(grep -ho '"mod_[a-z_]*"' tests/*.conf | tr -d '"' | sort -u)
        cmake --build build --target lighttpd fcgi-responder scgi-responder mod_dirlisting \\
            mod_indexfile mod_staticfile $modules""",
        file="build/build/lighttpd",
        inputs=("clients.py", "access.log", "events.json"),
        train=('"$PYTHON" clients.py lighttpd {} -m "$TREE/build/build"',),
        suite="ctest --test-dir build/tests --no-tests=error --output-on-failure",
    ),
)
