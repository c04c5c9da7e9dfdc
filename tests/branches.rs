//! Correlated branches go, by cachegrind's exact counts against clang's PGO+LTO build.

use serde_json::Value;

use crate::optimize::{optimize, survives_every_mode};
use crate::support::Project;

#[derive(Clone, Copy)]
enum Count {
    Conditional = 2,
    Indirect = 4,
}

fn count(project: &Project, program: &str, what: Count) -> f64 {
    let valgrind = "valgrind --tool=cachegrind --cache-sim=no --branch-sim=yes";
    let summary = project.sh(&format!(
        "{valgrind} --cachegrind-out-file=counts ./{program} 2 >/dev/null; grep ^summary: counts"
    ));
    summary.split_whitespace().nth(what as usize).unwrap().parse().unwrap()
}

/// Asserts that at most `share` of the stock build's branches are left, and returns the summary.
#[track_caller]
fn leaves(project: &Project, options: &str, what: Count, share: f64) -> Value {
    project.sh(r#"[ -e stock ] && exit
        case $(echo prog.c*) in *.cpp) cc=clang++-22 ;; *) cc=clang-22 ;; esac
        $cc -O3 -flto -fuse-ld=lld -fprofile-generate prog.c* -o counting
        LLVM_PROFILE_FILE=raw ./counting 1
        llvm-profdata-22 merge raw -o edges
        $cc -O3 -flto -fuse-ld=lld -fprofile-use=edges prog.c* -o stock"#);
    let summary = optimize(project, &format!("--no-measure {options}"));
    let left = count(project, "fast", what) / count(project, "stock", what);
    assert!(left <= share, "{left} are left: {summary}");
    summary
}

fn c(source: &str) -> Project {
    let project = Project::new();
    project.build_c("prog", source);
    project
}

#[test]
fn a_test_of_an_argument_a_field_or_two_variables_is_not_repeated() {
    for source in
        [include_str!("programs/far_correlated.c"), include_str!("programs/field_retest.c")]
    {
        leaves(&c(source), "--passes branches", Count::Conditional, 0.8);
    }
}

#[test]
fn a_recursive_callee_does_not_repeat_its_callers_test() {
    let summary = leaves(&c(include_str!("programs/entry_retest.c")), "", Count::Conditional, 0.8);
    assert!(summary["passes"]["branches"]["entries_split"].as_u64().unwrap() > 0, "{summary}");
}

#[test]
fn a_caller_does_not_repeat_its_callees_test() {
    let project = c(include_str!("programs/exit_retest.c"));
    for (pass, options) in [
        ("branches", ""),
        ("lanes", ""),
        ("lanes", "--kind piecewise"),
        ("lanes", "--kind context"),
    ] {
        let summary =
            leaves(&project, &format!("--passes {pass} {options}"), Count::Conditional, 0.9);
        assert!(summary["passes"][pass]["exits_split"].as_u64().unwrap() > 0, "{summary}");
    }
    let summary = optimize(&project, "--no-measure --within-functions");
    assert_eq!(summary["passes"]["branches"]["entries_split"], 0);
    survives_every_mode(&project);
}

#[test]
fn a_virtual_call_that_may_throw_is_split() {
    let project = Project::new();
    project.build_cxx("prog", include_str!("programs/virtual_retest.cpp"));
    let summary = leaves(&project, "", Count::Conditional, 0.9);
    assert!(summary["passes"]["branches"]["exits_split"].as_u64().unwrap() > 0, "{summary}");
}

#[test]
fn a_scanner_does_not_dispatch_on_a_state_that_it_has_just_set() {
    leaves(&c(include_str!("programs/state_switch.c")), "", Count::Indirect, 0.6);
    let project = c(include_str!("programs/state_goto.c"));
    leaves(&project, "--passes branches", Count::Indirect, 0.6);
    survives_every_mode(&project);
}

#[test]
fn a_profile_from_elsewhere_removes_branches_too() {
    let project = c(include_str!("programs/exit_retest.c"));
    project.sh("laneway profile prog --kind overlap --train '{} 1' -o p.lanes");
    let summary = leaves(&project, "--paths p.lanes", Count::Conditional, 0.9);
    assert!(summary["changes"]["branches"].as_u64().unwrap() > 0, "{summary}");
    project
        .run("laneway optimize prog --paths p.lanes -o fast")
        .succeeds()
        .says("neither run nor timed");
}
