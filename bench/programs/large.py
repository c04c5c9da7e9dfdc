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
    RustProgram.of("ripgrep", "15.2.0", "rg"),
    RustProgram.of("rhai", "1.27.0", "rhai-run", "--features only_i64"),
)
