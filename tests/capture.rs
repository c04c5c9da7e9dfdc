//! `laneway-cc` and `laneway-cxx` as stand-ins for clang, and `laneway doctor`.

use crate::support::Project;

pub const HELLO: &str = "#include <stdio.h>\nint main(void) { puts(\"hello\"); }\n";

fn has_section(project: &Project, file: &str, section: &str) -> bool {
    project.sh(&format!("readelf -SW {file}")).contains(section)
}

#[test]
fn programs_run_and_carry_their_recipe() {
    let project = Project::new();
    project.build_c("c", HELLO).build_cxx("cxx", HELLO);
    assert_eq!(project.sh("./c; ./cxx"), "hello\nhello\n");
    assert!(has_section(&project, "c", ".laneway.program"));
    assert!(has_section(&project, "cxx", ".laneway.program"));
    assert!(!has_section(&project, "c", ".laneway.object"));
    assert!(!has_section(&project, "c", ".debug_line"));
}

#[test]
fn objects_suit_the_system_tools_even_with_lto() {
    let project = Project::new();
    project.write("a.c", HELLO);
    for flag in ["-O2", "-flto", "-flto=thin"] {
        project.sh(&format!("laneway cc -Werror {flag} -c a.c; ar rc a.a a.o; ranlib a.a"));
        assert!(project.sh("nm a.a").contains("T main"));
        assert!(has_section(&project, "a.o", ".laneway.object"));
        assert_eq!(project.sh("gcc a.a -o a; ./a"), "hello\n");
    }
}

#[test]
fn doctor_names_the_packages_to_install() {
    let project = Project::new();
    project.run("laneway doctor").succeeds().says("CC=laneway-cc");
    project
        .run("tool=$(command -v laneway); PATH=$PWD $tool doctor")
        .fails_with("sudo apt-get install clang-22 lld-22 llvm-22");
}

#[test]
fn objects_hold_the_same_code_as_clangs() {
    let project = Project::new();
    project.write("a.c", HELLO).sh("laneway-cc -c a.c -o ours; clang-22 -c a.c -o theirs");
    project.sh("for o in ours theirs; do objcopy -O binary -j .text $o $o.text; done");
    assert!(!project.read("ours.text").is_empty());
    assert_eq!(project.read("ours.text"), project.read("theirs.text"));
}

#[test]
fn answers_and_diagnostics_are_clangs() {
    let project = Project::new();
    project.write("warns.c", "int main(void) { int unused; }").write("broken.c", "int x = y;");
    for arguments in [
        "--version",
        "-dumpmachine",
        "-print-search-dirs",
        "-E -dM warns.c",
        "-S warns.c -o -",
        "-Wall -c warns.c",
        "-Wall -Werror -c warns.c",
        "-Wall -nostdinc++ warns.c -o prog",
        "-Wall broken.c warns.c -o prog",
        "-c warns.c -lm",
        "-c warns.c -o /dev/null",
        "-c missing.c",
        "-fno-such-option warns.c",
        "-MD -MP -c warns.c -o out.o; cat out.d",
    ] {
        let [ours, theirs] = ["laneway-cc", "clang-22"].map(|compiler| {
            let outcome = project.run(&format!("{compiler} {arguments}"));
            (outcome.code, outcome.stdout, outcome.stderr)
        });
        assert_eq!(ours, theirs, "{arguments}");
    }
}

#[test]
fn failed_links_fail_and_nothing_temporary_stays() {
    let project = Project::new();
    project.write("a.c", "int missing(void); int main(void) { return missing(); }");
    project.run("mkdir tmp; TMPDIR=tmp laneway-cc a.c").fails_with("undefined symbol: missing");
    project.sh("TMPDIR=tmp laneway-cc -c a.c; TMPDIR=tmp laneway-cc -E a.c; rmdir tmp");
}

#[test]
fn a_wrong_or_missing_llvm_names_its_package() {
    let project = Project::new();
    project.write("bin/ld.lld-22", "#!/bin/sh\necho LLD 14.0.6\n");
    project
        .run("chmod +x bin/*; PATH=$PWD/bin:$PATH laneway doctor")
        .fails_with("install lld-22`")
        .says("is LLVM 14, not 22");
    project
        .run("tool=$(command -v laneway-cc); PATH=$PWD $tool a.c")
        .fails_with("install clang-22");
}
