"""The programs of the README's headline. They confirm a change, and never choose one."""

from bench.programs.program import Program, RustProgram
from bench.sources import DebianSource

HELD_OUT_PROGRAMS = (
    Program(
        "ninja",
        DebianSource("ninja-build"),
        # As a release build it would choose LTO by itself.
        configure='CXXFLAGS="$CXXFLAGS -DNDEBUG" cmake -B build -DBUILD_TESTING=OFF',
        compile="cmake --build build --target ninja",
        executable="build/ninja",
    ),
    Program(
        "pcre2",
        DebianSource("pcre2"),
        configure="cmake -B build -DCMAKE_BUILD_TYPE=Release -DPCRE2_BUILD_TESTS=OFF "
        "-DPCRE2_SUPPORT_LIBZ=OFF -DPCRE2_SUPPORT_LIBBZ2=OFF",
        compile="cmake --build build --target pcre2grep",
        executable="build/pcre2grep",
    ),
    Program(
        "cmark",
        DebianSource("cmark"),
        configure="cmake -B build -DCMAKE_BUILD_TYPE=Release -DCMARK_SHARED=OFF -DCMARK_TESTS=OFF",
        compile="cmake --build build --target cmark_exe",
        executable="build/src/cmark",
    ),
    Program(
        "mawk",
        DebianSource("mawk"),
        # The release carries these generated files, and their generators are not needed.
        configure="touch parse.c parse.h array.c array.h scancode.c; ./configure",
        compile="make mawk",
        executable="mawk",
    ),
    Program(
        "jimtcl",
        DebianSource("jimtcl"),
        configure="./configure --disable-docs --disable-ssl --without-ext=zlib",
        compile="make jimsh",
        executable="jimsh",
    ),
    Program(
        "bzip2",
        DebianSource("bzip2"),
        configure="",
        compile='make bzip2 CC="$CC" CFLAGS="$CFLAGS -D_FILE_OFFSET_BITS=64"',
        executable="bzip2",
    ),
    Program(
        "tcc",
        DebianSource("tcc"),
        configure='./configure --cc="$CC" --extra-cflags="$CFLAGS"',
        # Its Makefile would strip it, and BOLT needs the symbols.
        compile='make tcc LDFLAGS="$CFLAGS"',
        executable="tcc",
    ),
    Program(
        "lzip",
        DebianSource("lzip"),
        configure='./configure CXX="$CXX" CXXFLAGS="$CXXFLAGS"',
        compile="make lzip",
        executable="lzip",
    ),
    Program(
        "tinyxml2",
        DebianSource("tinyxml2"),
        configure="",
        compile="$CXX $CXXFLAGS -DNDEBUG -c tinyxml2.cpp reprint.cpp\n"
        "$CXX $CXXFLAGS tinyxml2.o reprint.o -o reprint",
        executable="reprint",
        driver="reprint.cpp",
    ),
    # Its engine for regular expressions is several times the size of the rest.
    RustProgram.of("tuc", "1.3.0", "tuc", "--no-default-features --features fast-lane"),
)
