//! `laneway regs` and `laneway postlink`, on executables from the stock compilers.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::Project;

const COMPILERS: [&str; 4] = [
    "gcc -O2",
    "gcc -O2 -no-pie -fno-pie -static",
    "clang-22 -O2 -fuse-ld=lld",
    "clang-22 -O2 -fno-omit-frame-pointer -fcf-protection -fstack-protector-strong",
];

/// A project that holds the files of `tests/postlink`.
fn sources() -> Project {
    let project = Project::new();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/postlink");
    project.sh(&format!("cp '{}'/* .", folder.display()));
    project
}

fn call_spill() -> Project {
    let project = sources();
    project.sh("clang-22 -O3 -g call_spill.c -o program");
    project
}

/// Rewrites `program` to `out`, checks that it prints the same, and returns the summary.
#[track_caller]
fn rewrite(project: &Project, options: &str) -> Value {
    project.sh(&format!("laneway postlink program -o out --json summary {options}"));
    assert_eq!(project.sh("./out"), project.sh("./program"));
    serde_json::from_slice(&project.read("summary")).unwrap()
}

/// Like [`rewrite`], but first with dead registers overwritten. The `functions` have to change.
#[track_caller]
fn rewrite_both_ways(project: &Project, functions: &[&str]) -> Value {
    assert!(rewrite(project, "--stress")["overwrites"].as_u64().unwrap() > 0);
    let summary = rewrite(project, "");
    for function in functions {
        assert!(is_changed(project, function), "{function} is unchanged: {summary}");
    }
    summary
}

fn listing(project: &Project, file: &str, function: &str) -> String {
    let text = project.sh(&format!("objdump -Mintel --disassemble={function} {file}"));
    let (_, code) = text.split_once(&format!("<{function}>:")).unwrap();
    code.split("Disassembly").next().unwrap().to_owned()
}

fn is_changed(project: &Project, function: &str) -> bool {
    listing(project, "program", function) != listing(project, "out", function)
}

#[test]
fn regs_shows_the_five_sets() {
    let project = call_spill();
    let all: Value =
        serde_json::from_str(&project.sh("laneway regs program --function scramble --json"))
            .unwrap();
    let [scramble] = all["functions"].as_array().unwrap().as_slice() else { panic!("{all}") };
    let has =
        |set: &str, register: &str| scramble[set].as_array().unwrap().contains(&json!(register));
    assert_eq!(scramble["call_used"], json!(["rdi"]));
    assert_eq!(scramble["call_killed"], json!(["rax", "of", "sf", "zf", "af", "cf", "pf"]));
    assert_eq!(scramble["call_defined"], scramble["call_killed"]);
    assert!(
        has("live_at_exit", "rax") && has("live_at_exit", "rbx") && !has("live_at_exit", "rdi")
    );
    assert!(has("live_at_entry", "rdi") && !has("live_at_entry", "rax"));

    let text = project.run("laneway regs program").succeeds();
    text.says("call-used      rdi\n").says("Summary graph:").says("phase 2").says("Left alone:");
    project.run("laneway regs program --function absent").fails_with("has no function absent");
}

#[test]
fn call_spill_loses_its_spills_and_saves() {
    let project = call_spill();
    let summary = rewrite_both_ways(&project, &["blend"]);
    assert_eq!(summary["changes"]["spills"], 3);
    let blend = listing(&project, "out", "blend");
    assert!(!["[rsp", "push", "nop"].iter().any(|text| blend.contains(text)), "{blend}");
}

#[test]
fn longjmp_backtrace_signals_threads_and_switches_work() {
    let project = sources();
    for compiler in COMPILERS {
        project.sh(&format!("{compiler} -pthread control.c leaves.c -o program"));
        let functions = ["jumps_out", "traces", "on_signal", "in_thread", "switches", "on_stack"];
        let summary = rewrite_both_ways(&project, &functions);
        for (name, count) in summary["changes"].as_object().unwrap() {
            assert!(count != 0, "{compiler}: no {name}");
        }
    }
}

#[test]
fn exceptions_pass_through_rewritten_frames() {
    let project = sources();
    for compiler in COMPILERS {
        project.sh(&format!("{compiler} exceptions.cpp leaves.c -o program -lstdc++"));
        let summary = rewrite_both_ways(&project, &["throws", "cleans_up", "catches"]);
        assert!(summary["changes"]["saves"] != 0, "{compiler}");
        project.run("./out").says("caught").says("unwinding").says("still 21 35 77 91");
    }
}

#[test]
fn the_unwind_tables_are_right_at_every_instruction() {
    let project = sources();
    for compiler in COMPILERS {
        project.sh(&format!("{compiler} stepping.c leaves.c -o program"));
        rewrite(&project, "");
        let pushes = |file| listing(&project, file, "stepped_loop").matches("push").count();
        assert!(pushes("out") < pushes("program"), "{compiler}");
        project.run("./out").says("unwinds everywhere");
    }
}

#[test]
fn rust_panics_unwind() {
    let project = sources();
    project.sh("rustc --edition 2024 -O -C strip=debuginfo panics.rs -o program");
    rewrite_both_ways(&project, &["looks_up"]);
    project.run("./out").says("through looks_up: true").says("None").says("Some");
}

#[test]
fn registers_that_callers_of_callers_rely_on_are_not_taken() {
    let project = sources();
    project.sh("gcc -O2 -fipa-ra ipa_ra.c -o program");
    rewrite_both_ways(&project, &["unconstrained"]);
    let inner = project.sh("laneway regs program --function inner");
    let live_at_exit = inner.lines().find(|line| line.contains("live-at-exit")).unwrap();
    assert!(live_at_exit.contains("r8 r9 r10 r11"), "{inner}");
}

#[test]
fn lookalikes_are_left_alone() {
    let project = sources();
    project.sh("gcc traps.s -o program");
    rewrite_both_ways(&project, &[]);
    let source = String::from_utf8(project.read("traps.s")).unwrap();
    let functions = source.lines().filter_map(|line| line.strip_prefix("function "));
    for function in functions.filter(|&function| function != "main") {
        let must_change = function.starts_with("change_");
        assert_eq!(is_changed(&project, function), must_change, "{function}");
    }
    let [before, after] =
        ["program", "out"].map(|file| listing(&project, file, "change_before_loop"));
    let back_edge = |code: &str| code.lines().find(|line| line.contains("jne")).unwrap().to_owned();
    assert_eq!(back_edge(&before), back_edge(&after));
    assert!(after.matches("nop").count() <= before.matches("nop").count(), "{after}");
}

#[test]
fn a_stripped_program_from_the_system_works() {
    let project = Project::new();
    let script = r#"f() { case $1 in 0|1) echo $1;; *) echo $(($(f $(($1-1))) + $1));; esac; }
        declare -A seen; for w in a{1..30}; do seen[${w/a/b}]=${#w}; done; f 9; echo ${#seen[@]}"#;
    project.write("script", script);
    for options in ["", "--stress"] {
        project.sh(&format!("laneway postlink /bin/bash -o out {options}; ! cmp -s out /bin/bash"));
        assert_eq!(project.sh("./out script"), "45\n30\n");
    }
}

#[test]
fn the_output_has_the_run_bits_and_no_stale_debug_information() {
    let project = call_spill();
    let before = project.read("program");
    let outcome = project.run("chmod 750 program; laneway postlink program -o out").succeeds();
    outcome.says("The result was not run").says("Dropped debug information").says(".debug_line");
    assert_eq!(project.sh("stat -c %a out"), "750\n");
    assert!(!project.sh("readelf -SW out").contains(".debug"));
    assert_ne!(project.sh("readelf -n out"), project.sh("readelf -n program"), "the build id");
    project.run("laneway postlink program -o ./program").fails_with("program");
    assert_eq!(project.read("program"), before);
}

#[test]
fn a_workload_checks_the_result() {
    let project = call_spill();
    let outcome = project.run("laneway postlink program -o out --train {} --json summary");
    outcome.succeeds().says("Checked");
    let summary: Value = serde_json::from_slice(&project.read("summary")).unwrap();
    assert!(summary["race"]["standings"][0]["ratio"].as_f64().unwrap() > 0.0);

    let rejected = project.run("laneway postlink program -o other --check '{} && cmp {} program'");
    assert_ne!(rejected.code, Some(0));
    assert!(!project.path("other").exists());
}

#[test]
fn bad_input_is_refused() {
    let project = call_spill();
    let program = project.read("program");
    let with = |offset: usize, bytes: &[u8]| {
        let mut changed = program.clone();
        changed[offset..][..bytes.len()].copy_from_slice(bytes);
        changed
    };
    let (machine_field, section_headers_field) = (18, 40);
    project.write("script", "#!/bin/sh\n").write("empty", "").write("cut", &program[..5000]);
    project.write("arm", with(machine_field, &[183]));
    project.write("packed", with(section_headers_field, &[0; 8]));
    project.sh("gcc -c leaves.c -o object; gcc -shared -fPIC leaves.c -o library; mkfifo pipe");
    project.sh("truncate -s 1T huge");
    for (file, message) in [
        ("script", "it is a script"),
        ("empty", "not an ELF file"),
        ("huge", "not an ELF file"),
        ("cut", "truncated or inconsistent"),
        ("arm", "another architecture"),
        ("packed", "packed"),
        ("object", "an object file"),
        ("library", "a shared library"),
        ("pipe", "is not a file"),
        ("absent", "cannot read"),
    ] {
        project.run(&format!("laneway regs {file}")).fails_with(message);
        project.run(&format!("laneway postlink {file} -o out")).fails_with(message);
        assert!(!project.path("out").exists());
    }
}
