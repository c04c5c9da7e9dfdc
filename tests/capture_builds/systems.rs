//! The same through each build system.

use super::{ANSWER, Build};
use crate::support::Project;

#[test]
fn make_in_a_folder_with_an_awkward_name() {
    Build::within(Project::named("it's a \"naïve\" $folder"))
        .with(
            "Makefile",
            "prog: main.o libstep.a\n\t$(CC) $^ -o $@\nlibstep.a: libstep.a(step.o)\n",
        )
        .optimize("make CC=laneway-cc CFLAGS='-O2 -Wall -Werror'")
        .prints(ANSWER)
        .inlined_step();
}

#[test]
fn cmake_with_the_run_path_that_installing_sets() {
    let lists = "cmake_minimum_required(VERSION 3.16)
        project(prog C)
        set(CMAKE_INSTALL_RPATH $ORIGIN/installed)
        add_library(step STATIC step.c)
        add_executable(prog main.c)
        target_link_libraries(prog step)
        install(TARGETS prog DESTINATION .)";
    Build::new()
        .with("CMakeLists.txt", lists)
        .optimize(
            "CC=laneway-cc cmake -B out -GNinja -DCMAKE_BUILD_TYPE=Release -DCMAKE_INSTALL_PREFIX=.
            ninja -C out install",
        )
        .prints(ANSWER)
        .inlined_step()
        .keeps_interface()
        .shows("objdump -p", "$ORIGIN/installed\n");
}

#[test]
fn meson() {
    let description = "project('prog', 'c', default_options: ['werror=true'])
assert(meson.get_compiler('c').has_function('puts'))
assert(not meson.get_compiler('c').has_function('no_such_function'))
executable('prog', 'main.c', link_with: static_library('step', 'step.c'))";
    Build::new()
        .with("meson.build", description)
        .optimize("CC=laneway-cc meson setup out; ninja -C out; mv out/prog .")
        .prints(ANSWER)
        .inlined_step();
}

#[test]
fn autotools_and_libtool() {
    let configure =
        "AC_INIT([prog], [1])\nAM_INIT_AUTOMAKE([foreign])\nLT_INIT\nAC_OUTPUT(Makefile)\n";
    let makefile = "bin_PROGRAMS = prog\nprog_SOURCES = main.c\nprog_LDADD = libstep.la
lib_LTLIBRARIES = libstep.la\nlibstep_la_SOURCES = step.c\n";
    Build::new()
        .with("configure.ac", configure)
        .with("Makefile.am", makefile)
        .optimize(
            "autoreconf -i; ./configure CC=laneway-cc; make
            laneway optimize ./prog -o fast --train '{} 27' 2>&1 | grep 'script.*.libs/prog.*laneway.toml'
            rm prog; make LDFLAGS=-static",
        )
        .prints(ANSWER)
        .inlined_step();
}
