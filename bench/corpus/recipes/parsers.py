"""Parsers of documents and data."""

from bench.corpus.project import Project
from bench.sources import DebianSource

PROJECTS = (
    Project(
        "cmark",
        "C",
        "Markdown parser",
        DebianSource("cmark"),
        seconds=12,
        build="""cmake -B build -DCMAKE_BUILD_TYPE=Release -DCMARK_SHARED=OFF -DSPEC_TESTS=ON
        cmake --build build --target cmark_exe""",
        file="build/src/cmark",
        inputs=(),
        train=('cd "$TREE"', "{} README.md changelog.txt bench/samples/*.md"),
        suite="ctest --test-dir build --no-tests=error --output-on-failure -R _executable",
    ),
    Project(
        "jansson",
        "C",
        "JSON parser, shared library",
        DebianSource("jansson"),
        seconds=25,
        build="""cmake -B build -DJANSSON_BUILD_SHARED_LIBS=ON -DJANSSON_BUILD_DOCS=OFF \\
            -DJANSSON_EXAMPLES=OFF
        cmake --build build""",
        file="build/lib/libjansson.so.4.14.0",
        inputs=("events.json",),
        train=(
            "export HASHSEED=1 JSON_INDENT=2 JSON_SORT_KEYS=1",
            'LD_PRELOAD={} "$TREE/build/bin/json_process" --env < events.json',
        ),
        suite="ctest --test-dir build --no-tests=error --output-on-failure",
    ),
    Project(
        "xerces-c",
        "C++",
        "Validating XML parser, large shared library",
        DebianSource("xerces-c"),
        seconds=150,
        build="""cmake -B build -Dnetwork=OFF -Dtranscoder=gnuiconv -Dmessage-loader=inmemory
        cmake --build build""",
        file="build/src/libxerces-c-3.2.so",
        inputs=("catalogue.xml", "orders.xml", "orders.xsd"),
        train=(
            'LD_PRELOAD={} "$TREE/build/samples/SAX2Print" -v=never catalogue.xml',
            'LD_PRELOAD={} "$TREE/build/samples/DOMPrint" -v=always -n -s -f orders.xml',
        ),
        # Each test of threads runs for 20 seconds.
        suite="ctest --test-dir build --no-tests=error --output-on-failure -E ThreadTest",
    ),
    Project(
        "tinyxml2",
        "C++",
        "XML parser, shared library",
        DebianSource("tinyxml2"),
        seconds=15,
        build='meson setup build --buildtype=release; ninja -C build -j "$JOBS"',
        file="build/libtinyxml2.so.9.0.0",
        inputs=("orders.xml",),
        # Given a file, the test program only loads it, and prints times that vary.
        train=('LD_PRELOAD={} "$TREE/build/xmltest" orders.xml | grep ErrorID=0',),
        suite="meson test -C build --no-rebuild --print-errorlogs --timeout-multiplier 10",
    ),
)
