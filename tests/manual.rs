//! The manual's commands, run as they are printed, and what it promises of every command.

use std::fs;

use crate::capture_builds::{ANSWER, MAIN, STEP};
use crate::support::Project;

/// The first block of shell commands under a heading of a page, with 27 as the typical input.
pub fn commands(page: &str, heading: &str) -> String {
    block(page, heading, "sh")
}

/// The same for a block in any language.
pub fn block(page: &str, heading: &str, language: &str) -> String {
    let text = fs::read_to_string(format!("{}/../../docs/{page}", env!("CARGO_MANIFEST_DIR")));
    let text = text.unwrap();
    let (_, section) = text.split_once(&format!("# {heading}\n")).expect("the heading is there");
    let (_, block) = section.split_once(&format!("```{language}\n")).unwrap();
    block.split_once("```").unwrap().0.replace("typical-input", "27").replace("other-input", "31")
}

pub fn sources() -> Project {
    let project = Project::new();
    project.write("main.c", MAIN).write("step.c", STEP);
    project
}

#[track_caller]
fn follow(project: &Project, page: &str, heading: &str) {
    project.run(&commands(page, heading)).succeeds().says("Wrote prog.fast");
    assert_eq!(project.sh("./prog.fast 97"), ANSWER);
}

#[test]
fn the_tutorial_prints_what_it_says() {
    let (project, page) = (Project::new(), include_str!("../docs/tutorial.md"));
    let source = include_str!("../docs/tutorial/counter.c");
    project.write("counter.c", source);
    let blocks = |kind| page.split(kind).skip(1).map(|it| it.split_once("```").unwrap().0);
    assert!(source.contains(blocks("```c\n").next().unwrap()));
    let headings = ["Count its paths", "Optimize it"];
    for (heading, shown) in headings.into_iter().zip(blocks("```text\n")) {
        let words = |text: &str| Vec::from_iter(text.split_whitespace()).join(" ");
        let printed = words(&project.sh(&commands("tutorial.md", heading)));
        assert!(
            shown.lines().all(|it| it.trim() == "..." || printed.contains(&words(it))),
            "{printed}"
        );
    }
    let outcome = project.run(&commands("tutorial.md", "Let the clock decide")).succeeds();
    outcome.says("Timing").says("Wrote counter.fast");
}

#[test]
fn make() {
    let makefile = "prog: main.o step.o\n\t$(CC) $^ -o $@\n";
    follow(sources().write("Makefile", makefile), "building.md", "make");
}

#[test]
fn cmake() {
    let lists = "cmake_minimum_required(VERSION 3.16)
        project(prog C)
        add_library(step step.c)
        add_executable(prog main.c)
        target_link_libraries(prog step)";
    follow(sources().write("CMakeLists.txt", lists), "building.md", "CMake");
}

#[test]
fn meson() {
    let description =
        "project('prog', 'c')\nexecutable('prog', 'main.c', link_with: library('step', 'step.c'))";
    follow(sources().write("meson.build", description), "building.md", "Meson");
}

#[test]
fn autotools() {
    let project = sources();
    let configure = "AC_INIT([prog], [1])\nAM_INIT_AUTOMAKE([foreign])\nAC_PROG_CC\n";
    project.write("configure.ac", format!("{configure}AC_OUTPUT(Makefile)\n"));
    project.write("Makefile.am", "bin_PROGRAMS = prog\nprog_SOURCES = main.c step.c\n");
    project.sh("autoreconf -i");
    follow(&project, "building.md", "autotools");
}

#[test]
fn a_shared_library() {
    let project = sources();
    project.sh("laneway-cc -O2 -fPIC -shared step.c -Wl,-soname,libwork.so.1 -o libwork.so.1
        gcc main.c libwork.so.1 -o host; mkdir fast");
    project.sh(&commands("building.md", "A shared library"));
    assert_eq!(project.sh("LD_LIBRARY_PATH=fast ./host 97"), ANSWER);
}

#[test]
fn choosing_workloads() {
    let project = sources();
    project.sh("laneway-cc -O2 main.c step.c -o prog");
    follow(&project, "workloads.md", "Choosing workloads");
}

#[test]
fn a_server() {
    let project = Project::new();
    project.build_c("server", include_str!("programs/server.c")).sh("gcc server.c -o client");
    project.write("requests.txt", "27\n31\n");
    let outcome = project.run(&commands("workloads.md", "Servers")).succeeds();
    assert!(!outcome.stdout.contains("Warning"), "{outcome}");
    assert_eq!(project.sh("echo 97 > requests.txt; sh -e load.sh ./server.fast"), ANSWER);
}

#[test]
fn manual_pages_and_completions() {
    let project = Project::new();
    project.sh(&format!(
        "HOME=$PWD; {}",
        commands("commands.md", "Installing with Cargo").lines().last().unwrap()
    ));
    let share = |file: &str| project.sh(&format!("cat .local/share/{file}"));
    assert!(share("man/man1/laneway-optimize.1").contains(r"\-\-train"));
    assert!(share("man/man1/cargo-laneway-build.1").contains(r"\-\-features"));
    assert!(share("zsh/vendor-completions/_laneway").starts_with("#compdef laneway"));
    project.write(
        "complete.sh",
        ". .local/share/bash-completion/completions/laneway
        COMP_WORDS=(laneway optimize --tra) COMP_CWORD=2; _laneway laneway --tra optimize
        echo ${COMPREPLY[@]}",
    );
    assert!(project.sh("bash complete.sh").contains("--train"));
}

#[test]
fn the_package_names_llvm_and_works_where_it_is_unpacked() {
    let project = sources();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/package");
    project.sh(&format!("'{script}' \"$(dirname \"$(command -v laneway)\")\" ."));
    let needs = project.sh("dpkg-deb --field *.deb Depends");
    for package in ["clang-22", "lld-22", " llvm-22", "libclang-rt-22-dev", "libllvm22"] {
        assert!(needs.contains(package), "{needs}");
    }
    let script = "dpkg-deb --extract *.deb root; test -s root/usr/share/man/man1/laneway-cc.1.gz
        grep -q Microsoft root/usr/share/doc/laneway/LICENSE.mimalloc
        PATH=$PWD/root/usr/bin:/usr/bin:/bin; laneway-cc -O2 main.c step.c -o prog
        laneway optimize prog -o fast --train '{} 27' --no-measure >&2; ./fast 97";
    assert_eq!(project.sh(script), ANSWER);
}

#[test]
fn exit_codes_tell_failures_from_mistakes_of_usage() {
    let project = Project::new();
    for (command, code) in
        [("doctor", 0), ("report absent", 1), ("optimize --no-such-option", 2), ("absent", 2)]
    {
        assert_eq!(project.run(&format!("laneway {command}")).code, Some(code), "{command}");
    }
}

#[test]
fn only_a_terminal_gets_a_spinner_and_colour() {
    const ESCAPE: char = '\x1b';
    let project = sources();
    project.sh("laneway-cc -O2 main.c step.c -o prog");
    let work = "laneway profile prog -o p.lanes --train '{} 27; sleep 0.3'; laneway --help";
    let shown = |settings: &str, command: &str| {
        project.write("work.sh", work).sh(&format!(
            "unset NO_COLOR CLICOLOR CLICOLOR_FORCE; export TERM=xterm {settings}; {command} 2>&1"
        ))
    };
    let has_colour = |text: &str| {
        let mut codes = text.split(ESCAPE).skip(1);
        codes.any(|code| code.trim_start_matches(|it| "[;0123456789".contains(it)).starts_with('m'))
    };
    let on_terminal = "script -qec 'sh -e work.sh' /dev/null";
    assert!(has_colour(&shown("", on_terminal)));
    assert!(!has_colour(&shown("NO_COLOR=1", on_terminal)));
    let piped = shown("", "sh -e work.sh");
    assert!(piped.contains("Counting paths...\n") && !piped.contains([ESCAPE, '\r']), "{piped}");
}

#[test]
fn a_reader_that_leaves_is_no_failure() {
    let project = sources();
    project.sh("laneway-cc -O2 main.c step.c -o prog");
    for arguments in ["doctor", "optimize prog -o fast --train {} --no-measure"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut laneway = project.command("laneway");
        laneway.args(arguments.split(' ').map(|word| word.replace("{}", "{} 27")));
        let output = laneway.stdout(writer).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    assert_eq!(project.sh("./fast 97"), ANSWER);
}
