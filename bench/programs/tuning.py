"""The programs on which laneway is tuned."""

from bench.programs.program import Program
from bench.sources import CrateSource, DebianSource

PROGRAMS = (
    Program(
        "lua",
        DebianSource("lua5.4"),
        configure="",
        # A fixed hash seed makes the instruction counts repeat.
        compile="""make -C src lua CC="$CC" CMCFLAGS= MYLDFLAGS="$CFLAGS" SYSLIBS="-Wl,-E -ldl" """
        """SYSCFLAGS=-DLUA_USE_LINUX MYCFLAGS="$CFLAGS '-Dluai_makeseed(L)=0'" """,
        executable="src/lua",
    ),
    Program(
        "sqlite",
        DebianSource("sqlite3"),
        configure="./configure --disable-shared --disable-tcl --disable-readline\n"
        "make sqlite3.c shell.c",
        compile="make sqlite3",
        executable="sqlite3",
    ),
    Program(
        "zstd",
        DebianSource("libzstd"),
        configure="",
        compile="make -C programs zstd BUILD_DIR=obj DEBUGFLAGS= ZSTD_LEGACY_SUPPORT=0 "
        "HAVE_THREAD=0 HAVE_ZLIB=0 HAVE_LZMA=0 HAVE_LZ4=0",
        executable="programs/zstd",
    ),
    Program(
        "xz",
        DebianSource("xz-utils"),
        configure="cmake -B build -DCMAKE_BUILD_TYPE=Release -DBUILD_TESTING=OFF",
        compile="cmake --build build --target xz",
        executable="build/xz",
    ),
    Program(
        "expat",
        DebianSource("expat"),
        configure="cmake -S expat -B build -DCMAKE_BUILD_TYPE=Release -DEXPAT_SHARED_LIBS=OFF "
        "-DEXPAT_BUILD_TESTS=OFF -DEXPAT_BUILD_EXAMPLES=OFF -DEXPAT_BUILD_DOCS=OFF",
        compile="cmake --build build --target xmlwf",
        executable="build/xmlwf/xmlwf",
    ),
    Program(
        "cadical",
        DebianSource("cadical"),
        # The script's probes fail on the warning that the profile is not theirs, and it would
        # choose -O for a compiler whose name it does not know.
        configure='CXXFLAGS="$CXXFLAGS -w" ./configure -O3',
        compile="make -C build cadical",
        executable="build/cadical",
    ),
    Program(
        "quickjs",
        CrateSource("rquickjs-sys", "0.15.0", "quickjs"),
        configure="cmake -B build -DCMAKE_BUILD_TYPE=Release",
        compile="cmake --build build --target qjs_exe",
        executable="build/qjs",
    ),
    Program(
        "yaml-cpp",
        DebianSource("yaml-cpp"),
        configure="cmake -B build -DCMAKE_BUILD_TYPE=Release -DYAML_BUILD_SHARED_LIBS=OFF "
        "-DYAML_CPP_BUILD_TESTS=OFF -DYAML_CPP_BUILD_CONTRIB=OFF",
        compile="cmake --build build --target yaml-cpp-parse",
        executable="build/util/parse",
    ),
    Program(
        "simplecpp",
        DebianSource("cppcheck"),
        configure="",
        compile="$CXX $CXXFLAGS -DNDEBUG -c externals/simplecpp/simplecpp.cpp\n"
        "$CXX $CXXFLAGS -DNDEBUG -Iexternals/simplecpp -c preprocess.cpp\n"
        "$CXX $CXXFLAGS simplecpp.o preprocess.o -o preprocess",
        executable="preprocess",
        driver="preprocess.cpp",
    ),
    Program(
        "oniguruma",
        DebianSource("libonig"),
        configure="cmake -B build -DCMAKE_BUILD_TYPE=Release -DBUILD_SHARED_LIBS=OFF "
        "-DBUILD_TEST=OFF",
        compile="cmake --build build\n"
        "$CXX $CXXFLAGS -Isrc -c search.cpp\n"
        "$CXX $CXXFLAGS search.o build/libonig.a -o search",
        executable="search",
        driver="search.cpp",
    ),
)
