//! What a build asked of its compiler and linker still holds in the optimized program.

use crate::capture::HELLO;
use crate::support::Project;

const OPTIMIZE: &str = "laneway optimize prog -o fast --train {} --no-measure";
/// Opens and relinks the program, at the least cost.
const RELINK: &str = "laneway instrument prog -o counting";

fn hello() -> Project {
    let project = Project::new();
    project.write("a.c", HELLO);
    project
}

#[test]
fn the_macros_of_time_are_clangs_and_the_same_in_the_result() {
    let project = Project::new();
    project.write(
        "my stamp.h",
        "const char *header = __TIMESTAMP__, *time = __DATE__ \" \" __TIME__;",
    );
    project.write(
        "a.c",
        r#"#include "my stamp.h"
           int printf(const char *, ...);
           int main(void) { printf("%s\n%s\n%s\n", __TIMESTAMP__, header, time); }"#,
    );
    // Each run of this clang ends in a later second than the one before.
    project.write("bin/clang-22", "#!/bin/sh\nPATH=${PATH#*:} clang-22 \"$@\" && sleep 1");
    let build = project.run(
        "chmod +x bin/*; export TZ=XYZ-9; unset SOURCE_DATE_EPOCH
         touch -d '2020-02-03 04:05:06' a.c; touch -d '2021-03-04 05:06:07' *.h
         date +%s > start
         PATH=$PWD/bin:$PATH laneway-cc -O2 -Wdate-time -MD -c a.c; laneway-cc a.o -o prog
         made=$(date +%s -d \"$(./prog | tail -1)\")
         test $made -ge $(cat start) -a $made -le $(date +%s)",
    );
    assert_eq!(build.succeeds().stderr.matches("[-Wdate-time]").count(), 4);
    let printed = project.sh("./prog");
    assert!(
        printed.starts_with("Mon Feb  3 04:05:06 2020\nThu Mar  4 05:06:07 2021\n"),
        "{printed}"
    );
    project.sh(OPTIMIZE);
    assert!(project.sh("cat a.d").starts_with("a.o: a.c"));
    let pinned = project.sh("SOURCE_DATE_EPOCH=86400 laneway-cc a.c -o prog; ./prog");
    assert!(pinned.ends_with("Jan  2 1970 00:00:00\n"), "{pinned}");
}

#[test]
fn options_of_gnu_ld_are_kept_or_named() {
    let project = hello();
    // GNU ld gives a program an executable stack if one of its objects says nothing.
    project.write("b.s", ".globl wanted\nwanted: ret").sh(
        "laneway-cc -O2 -c a.c b.s; ar rc b.a b.o
         laneway-cc -fuse-ld=bfd -no-pie a.o b.a -o prog -Wl,--no-warn-execstack,--hash-size,99 \
           -Wl,--require-defined=wanted,-Ttext-segment=800000,-z,x86-64-v2,-z,nodump",
    );
    let outcome = project.run(OPTIMIZE).succeeds();
    outcome.says("needs x86-64-v2").says("Warning   The relink ignores `-z nodump`");
    let segments = project.sh("readelf -lW fast");
    assert!(segments.contains(" RWE ") && segments.contains(" 0x0000000000800000 "), "{segments}");
    assert!(project.sh("nm fast").contains(" T wanted\n"));
}

#[test]
fn a_link_that_lld_would_not_repeat_is_refused() {
    let project = hello();
    project.write("use.c", "int which(void); int main(void) { return which(); }").sh(
        "for n in 1 2; do
           echo \"int which(void) { return $n; }\" > w.c; clang-22 -c w.c; ar rc $n.a w.o
         done
         echo '__attribute__((constructor)) void first(void) {}' > old.c
         clang-22 -fno-use-init-array -c old.c; laneway-cc -c a.c use.c",
    );
    for (link, cause) in [
        ("a.o -Wl,--default-symver", "--default-symver"),
        ("a.o old.o", "old.o has constructors in .ctors"),
        ("1.a use.o 2.a", "lld would load w.o from 1.a"),
    ] {
        project.sh(&format!("laneway-cc -fuse-ld=bfd {link} -o prog"));
        project.run(OPTIMIZE).fails_with(cause);
    }
    for linker in ["bfd", "gold"] {
        project.sh(&format!("laneway-cc -fuse-ld={linker} use.o 1.a 2.a -o prog; {RELINK}"));
    }
}

#[test]
fn emitted_relocations_stay_unless_postlink_is_named() {
    let project = Project::new();
    project.write("a.c", include_str!("postlink/call_spill.c"));
    project.sh("laneway-cc -O2 a.c -Wl,--emit-relocs -o prog");
    let unnamed = project.run(&format!("{OPTIMIZE} --verbose")).succeeds();
    unnamed.says("it would drop the relocations of --emit-relocs");
    assert!(project.sh("readelf -SW fast").contains(".rela.text"));
    let named = project.run(&format!("{OPTIMIZE} --passes postlink")).succeeds();
    let are_kept = project.sh("readelf -SW fast").contains(".rela.text");
    assert_ne!(are_kept, named.stdout.contains(".rela.text"), "{named}");
}

#[test]
fn a_build_with_cfi_keeps_its_checks_and_is_refused_for_them() {
    let project = Project::new();
    project.write(
        "a.c",
        "static int zero(void) { return 0; }
         int main(void) { int (*volatile call)(int) = (int (*)(int))zero; return call(1); }",
    );
    for (lto, inputs) in
        [("-flto", "a.c"), ("-flto=thin", "a.o"), ("-flto -ffat-lto-objects", "a.o")]
    {
        let cc = format!("laneway-cc -O2 {lto} -fvisibility=hidden -fsanitize=cfi -fuse-ld=lld");
        let outcome = project
            .run(&format!("ulimit -c 0; {cc} -c a.c; {cc} {inputs} -o prog; ./prog || exit"));
        assert_eq!(outcome.code, Some(128 + libc::SIGILL), "{outcome}");
        project.run(OPTIMIZE).fails_with("-fsanitize=cfi");
    }
}

#[test]
fn a_program_that_was_edited_after_its_link_is_refused() {
    let project = hello();
    project.write("b.c", r#"__attribute__((section(".release"), used)) char release[4] = "dev";"#);
    project.sh("laneway-cc -O2 -g a.c b.c -Wl,-rpath,/old/path -o linked; printf 1.42 > version");
    for (edit, part) in [
        ("objcopy --update-section .release=version prog", "its section .release"),
        ("objcopy --add-section .licence=version prog", "its section .licence"),
        ("sed -i s/hello/howdy/ prog", "its section .rodata"),
        ("sed -i s/ld-linux/ld-other/ prog", "its section .interp"),
        ("sed -i s/libc.so.6/libd.so.6/ prog", "its libraries"),
        ("cat version >> prog", "data at its end"),
    ] {
        let outcome = project.run(&format!("cp linked prog; {edit}; {OPTIMIZE}"));
        outcome.fails_with("was edited after it was linked").says(part);
    }
    for edit in [
        "sed -i s,/old/path,/new/path, prog; objcopy --only-keep-debug prog debug
         strip -R .comment -R .note.ABI-tag prog; objcopy --add-gnu-debuglink=debug prog",
        "llvm-strip-22 --keep-section=.laneway.program prog",
    ] {
        project.sh(&format!("cp linked prog; {edit}; {RELINK}"));
    }
}
