//! `laneway optimize` on whole programs, trained on one input and run on another.

use serde_json::Value;

use crate::support::Project;

const FAR_CORRELATED: &str = include_str!("programs/far_correlated.c");

/// Optimizes `prog` with the argument 1, checks it with others, and returns the JSON summary.
pub fn optimize(project: &Project, options: &str) -> Value {
    project.sh(&format!("laneway optimize prog -o fast --train '{{}} 1' --json summary {options}"));
    for input in [1, 2, 9] {
        assert_eq!(project.sh(&format!("./fast {input}")), project.sh(&format!("./prog {input}")));
    }
    serde_json::from_slice(&project.read("summary")).unwrap()
}

pub fn survives_every_mode(project: &Project) {
    optimize(project, "--no-measure");
    for options in ["--stress", "--stress --trap-folded --kind context --reduction 2"] {
        let summary = optimize(project, &format!("--no-measure {options}"));
        for pass in ["lanes", "branches"] {
            assert!(summary["changes"][pass].as_u64().unwrap() > 0, "{summary}");
        }
    }
}

#[test]
fn a_seed_fixes_the_random_choices_and_other_seeds_make_others() {
    let project = Project::new();
    project.build_c("prog", include_str!("programs/interpreter.c"));
    let [first, again, other] = [1, 1, 2].map(|seed| {
        optimize(&project, &format!("--no-measure --random {seed}"));
        project.read("fast")
    });
    assert!(first == again && first != other);
}

#[test]
fn computed_goto_and_irreducible_loops_survive() {
    survives_every_mode(Project::new().build_c("prog", include_str!("programs/interpreter.c")));
}

#[test]
fn exceptions_survive() {
    survives_every_mode(Project::new().build_cxx("prog", include_str!("programs/exceptions.cpp")));
}

#[test]
fn a_hot_handler_keeps_its_cold_paths_in_its_own_frame() {
    let project = Project::new();
    project.build_cxx("prog", include_str!("programs/hot_handler.cpp"));
    optimize(&project, "--no-measure --stress --passes lanes");
}

#[test]
fn longjmp_varargs_threads_fork_and_weak_symbols_survive() {
    let project = Project::new();
    survives_every_mode(project.build_c("prog", include_str!("programs/escapes.c")));
    let summary = optimize(&project, "--no-measure");
    assert!(summary["skipped"]["protect"].as_str().unwrap().contains("setjmp"), "{summary}");
}

#[test]
fn recursion_that_needs_tail_calls_survives() {
    survives_every_mode(Project::new().build_c("prog", include_str!("programs/tail_calls.c")));
}

#[test]
fn every_strategy_removes_a_correlated_branch() {
    let project = Project::new();
    project.build_c("prog", FAR_CORRELATED);
    for strategy in ["", "--reduction none", "--reduction 1", "--reduction 2", "--reduction 3"] {
        let summary = optimize(&project, &format!("--no-measure --passes lanes {strategy}"));
        let removed = summary["passes"]["lanes"]["executed_branches_removed"].as_u64().unwrap();
        assert!(removed > 800_000, "{strategy}: {summary}");
    }
}

#[test]
fn the_control_and_an_empty_budget_copy_nothing() {
    let project = Project::new();
    project.build_c("prog", FAR_CORRELATED);
    assert_eq!(optimize(&project, "--no-measure --passes none")["changes"], serde_json::json!({}));
    let lanes = &optimize(&project, "--no-measure --passes lanes --growth 0")["passes"]["lanes"];
    assert_eq!(lanes["blocks_copied"], 0);
    assert!(lanes["declined_by_reason"]["over-budget"].as_u64().unwrap() > 0);
    let mixed = "laneway optimize prog -o fast --train {} --passes none,lanes";
    project.run(mixed).fails_with("give it alone");
}

#[test]
fn the_result_has_debug_information_only_on_request_and_no_captured_data() {
    let project = Project::new();
    project.write("prog.c", FAR_CORRELATED);
    for (flag, has_debug_info) in [("", false), ("-g", true)] {
        project.sh(&format!("laneway-cc -O2 {flag} prog.c -o prog"));
        optimize(&project, "--no-measure --stress");
        let sections = project.sh("readelf -SW fast");
        assert_eq!(sections.contains(".debug_info"), has_debug_info, "{sections}");
        assert!(!sections.contains("laneway") && !sections.contains("llvmbc"), "{sections}");
    }
}

#[test]
fn a_program_that_never_exits_normally_is_still_trained() {
    let project = Project::new();
    for exit in ["_exit(0)", "raise(SIGKILL)"] {
        let source =
            FAR_CORRELATED.replace("sum + s.released);", &format!("sum); fflush(0); {exit};"));
        project.build_c("prog", &format!("#include <signal.h>\n#include <unistd.h>\n{source}"));
        project
            .run(
                "laneway optimize prog -o fast --train {} --ignore-failure --no-measure --json out",
            )
            .succeeds();
        let summary: Value = serde_json::from_slice(&project.read("out")).unwrap();
        assert_eq!(summary["warnings"], serde_json::json!([]));
        assert!(summary["changes"]["lanes"].as_u64().unwrap() > 0, "{summary}");
    }
}

#[test]
fn csmith_programs_keep_their_checksums() {
    let project = Project::new();
    for seed in [1, 2] {
        project.sh(&format!(
            "csmith --seed {seed} --max-funcs 5 > prog.c
             laneway-cc -O2 -w -I/usr/include/csmith prog.c -o prog"
        ));
        optimize(&project, "--no-measure --stress --trap-folded");
    }
}
