//! Correlated branches go.

use crate::counts::{Count, c, leaves};
use crate::optimize::{optimize, survives_every_mode};
use crate::support::Project;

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

#[test]
fn a_likely_target_is_tested_first_and_a_full_table_needs_no_range_check() {
    let project = c(include_str!("programs/dispatch.c"));
    let summary = leaves(&project, "--passes branches", Count::Indirect, 0.6);
    assert!(summary["passes"]["branches"]["switches_lowered"].as_u64().unwrap() >= 3, "{summary}");
    survives_every_mode(&project);
}
