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

/// Leaves room after most functions, as `optimize` does.
const PADDED: &str = "-falign-functions=128";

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
    rewrite_both_ways_with(project, "", functions)
}

#[track_caller]
fn rewrite_both_ways_with(project: &Project, options: &str, functions: &[&str]) -> Value {
    assert!(rewrite(project, &format!("{options} --stress"))["overwrites"].as_u64().unwrap() > 0);
    let summary = rewrite(project, options);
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

fn regs(project: &Project, function: &str) -> Value {
    let text = project.sh(&format!("laneway regs program --function {function} --json"));
    serde_json::from_str::<Value>(&text).unwrap()["functions"][0].take()
}

/// The pushes before the function's first return, which is where its hot path ends.
fn hot_pushes(project: &Project, file: &str, function: &str) -> usize {
    listing(project, file, function).split("\tret").next().unwrap().matches("\tpush").count()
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
    let edges = |graph: &str| all[graph]["edges"].as_u64().unwrap();
    assert_ne!(edges("summary_graph_without_branch_nodes"), edges("summary_graph"));
    assert!(
        ["calls", "branches", "exits"].iter().all(|it| all["transfers"][it].as_u64() > Some(0))
    );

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
        project.sh(&format!("{compiler} {PADDED} stepping.c leaves.c -o program"));
        assert!(rewrite(&project, "--cold seldom")["cold_calls"] != 0, "{compiler}");
        let pushes = |file| listing(&project, file, "stepped_loop").matches("push").count();
        assert!(pushes("out") < pushes("program"), "{compiler}");
        project.run("./out").says("unwinds everywhere");
    }
}

#[test]
fn the_callees_of_a_computed_goto_are_optimized() {
    let project = sources();
    for compiler in COMPILERS {
        project.sh(&format!("{compiler} interpreter.c leaves.c -o program"));
        rewrite_both_ways(&project, &["record"]);
        assert_eq!(regs(&project, "threaded")["left_alone"], "goto", "{compiler}");
        assert_eq!(regs(&project, "by_offsets")["left_alone"], "unknown_jump", "{compiler}");
        rewrite(&project, "--stress");
        assert!(is_changed(&project, "threaded"), "{compiler}: its dead registers are left alone");
    }
}

#[test]
fn saves_move_to_cold_calls() {
    let project = sources();
    // A static C library has code that is not understood, which keeps the spare registers live.
    for compiler in COMPILERS.iter().filter(|compiler| !compiler.contains("-static")) {
        project.sh(&format!("{compiler} {PADDED} cold_calls.cpp leaves.c -o program -lstdc++"));
        // gcc's handler is in a cold part, which has no room to grow.
        let handler = compiler.starts_with("clang").then_some("catches");
        let functions = Vec::from_iter(["one_value", "stack_arguments"].into_iter().chain(handler));
        rewrite(&project, "");
        let without = Vec::from_iter(functions.iter().map(|it| hot_pushes(&project, "out", it)));
        rewrite_both_ways_with(&project, "--cold rare,rare_eight,_setjmp", &functions);
        for (function, without) in functions.into_iter().zip(without) {
            assert!(hot_pushes(&project, "out", function) < without, "{compiler}: {function}");
        }
        for function in ["returns_twice", "keeps_table"] {
            assert!(!is_changed(&project, function), "{compiler}: {function}");
        }
        project.run("./out").says("still 21 35 77").says("caught 5");
    }
    project.run("laneway postlink program -o out --cold absent").fails_with("no symbol absent");
}

#[test]
fn a_call_that_never_returns_aligns_the_stack_for_itself() {
    let project = sources();
    project.sh(&format!("clang-22 -O2 {PADDED} cold_calls.cpp leaves.c -o program -lstdc++"));
    rewrite_both_ways(&project, &["may_exit"]);
    assert_eq!(["program", "out"].map(|file| hot_pushes(&project, file, "may_exit")), [1, 0]);
}

#[test]
fn the_module_tells_what_calls_through_pointers_read() {
    let project = sources();
    project.sh(&format!(
        "clang-22 -O2 -fprofile-generate hooks.c -o counting
        LLVM_PROFILE_FILE=raw ./counting && llvm-profdata-22 merge raw -o counts
        clang-22 -O2 {PADDED} -fprofile-use=counts -mllvm -disable-icp -c -emit-llvm hooks.c
        clang-22 -O2 -c namesake.c
        clang-22 -O2 -Xclang -disable-llvm-passes hooks.bc namesake.o -o program"
    ));
    rewrite(&project, "");
    assert!(!is_changed(&project, "push"));
    rewrite_both_ways_with(&project, "--module hooks.bc", &["push"]);
    assert_eq!(hot_pushes(&project, "out", "push"), 0);
    assert!(!is_changed(&project, "push_often"));
}

#[test]
fn optimize_hands_its_profile_to_postlink() {
    let project = Project::new();
    project.build_c("program", include_str!("postlink/hooks.c"));
    let options = "--train {} --passes postlink --no-measure --json summary";
    project.sh(&format!("laneway optimize program -o out {options}"));
    let summary: Value = serde_json::from_slice(&project.read("summary")).unwrap();
    assert!(summary["postlink"]["cold_calls"].as_u64() > Some(0), "{summary}");
    assert_eq!(hot_pushes(&project, "out", "push"), 0);
    assert_eq!(project.sh("./out more"), project.sh("./program more"));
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
