"""Programs that take too long to build for the published results. `-p` names them."""

from bench.programs.program import Program, RustProgram
from bench.sources import DebianSource

LARGE_PROGRAMS = (
    Program(
        "python",
        DebianSource("python3.11"),
        # The system's Python of the same release lends its library, and freezes the start-up code.
        configure="""{ echo '*static*'; echo math mathmodule.c; echo _json _json.c
        for name in _bisect _contextvars _heapq _random; do echo $name ${name}module.c; done
        echo _struct _struct.c; echo _sha512 sha512module.c; } > Modules/Setup.local
        CFLAGS= ./configure --prefix=/usr""",
        compile="""freeze='python3 Programs/_freeze_module.py'
        make python CFLAGS="$CFLAGS" LDFLAGS="$CFLAGS" OPT='-DNDEBUG -fwrapv' \\
            PYTHON_FOR_FREEZE=python3 FREEZE_MODULE="$freeze" FREEZE_MODULE_BOOTSTRAP="$freeze" \\
            FREEZE_MODULE_DEPS= FREEZE_MODULE_BOOTSTRAP_DEPS=""",
        executable="python",
    ),
    Program(
        "cc1",
        DebianSource("gcc-12"),
        # The system's compiler builds the generators of source code, which are no part of cc1.
        configure="""tar xf gcc-*.tar.xz; mkdir build; cd build
        ../gcc-*/configure --disable-bootstrap --disable-multilib --disable-nls --disable-lto \\
            --disable-plugin --enable-languages=c --enable-checking=release --with-system-zlib \\
            --without-isl --without-zstd AR=llvm-ar-22 RANLIB=llvm-ranlib-22
        plain='CC_FOR_BUILD=gcc CXX_FOR_BUILD=g++ CFLAGS_FOR_BUILD=-O1 CXXFLAGS_FOR_BUILD=-O1'
        make $plain CXXFLAGS=-O1 all-build-libiberty all-build-libcpp
        make configure-gcc configure-libcpp configure-libdecnumber \\
            configure-libbacktrace configure-libiberty
        echo 'sources: $(generated_files) $(simple_generated_c) insn-attrtab.cc' > gcc/sources.mk
        make -C gcc -f Makefile -f sources.mk $plain CXXFLAGS=-O1 sources""",
        # gcc/configure drops the -O option, which the top folder's make would pass again.
        compile="""cd build
        make all-libiberty all-libcpp all-libdecnumber all-libbacktrace
        make -C gcc cc1 CFLAGS="$CFLAGS" CXXFLAGS="$CXXFLAGS" """,
        executable="build/gcc/cc1",
    ),
    RustProgram.of("ripgrep", "15.2.0", "rg"),
    RustProgram.of("rhai", "1.27.0", "rhai-run", "--features only_i64"),
)
