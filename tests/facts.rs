//! Each kind of fact, and each pass that rests on one, removes work that clang and the control leave in.

use serde_json::Value;

use crate::counts::{Count, c, leaves};
use crate::optimize::optimize;
use crate::support::Project;

fn kernel(name: &str) -> Project {
    c(&include_str!("programs/facts.c").replace("KERNEL(", &format!("{name}(")))
}

/// Also checks the facts at run time. Returns the summary.
#[track_caller]
fn removes(name: &str, options: &str, what: Count, share: f64) -> Value {
    let project = kernel(name);
    let summary = leaves(&project, options, what, share);
    optimize(&project, &format!("--no-measure --trap-folded {options}"));
    summary
}

/// Without clones, whose code would show what the summaries of calls are there to say.
#[track_caller]
fn decides_a_branch(name: &str, share: f64) {
    removes(name, "--passes branches --within-functions", Count::Conditional, share);
}

fn counted(summary: &Value, pass: &str, counter: &str) -> u64 {
    summary["counters"][pass][counter].as_u64().unwrap_or(0)
}

#[test]
fn a_field_is_known_after_a_call_that_writes_others_and_calls_the_library() {
    decides_a_branch("summaries", 0.9);
}

#[test]
fn a_store_of_a_character_spares_an_object_that_memory_never_points_to() {
    decides_a_branch("points_to", 0.85);
}

#[test]
fn a_caller_does_not_test_the_member_of_a_pair_that_its_callee_has_just_set() {
    removes("pairs", "--passes branches", Count::Conditional, 0.85);
}

#[test]
fn a_flag_that_was_set_or_cleared_is_not_tested() {
    decides_a_branch("bits", 0.85);
}

#[test]
fn a_letter_that_shares_its_case_with_another_is_known_to_be_one_of_the_two() {
    decides_a_branch("sets", 0.92);
}

#[test]
fn a_bounds_check_follows_from_a_test_against_a_minimum() {
    decides_a_branch("relations", 0.85);
}

#[test]
fn a_constant_table_is_not_read_for_a_range_in_which_its_entries_agree() {
    decides_a_branch("tables", 0.9);
}

#[test]
fn a_stored_value_is_known_to_a_load_of_another_type() {
    decides_a_branch("tags", 0.85);
}

#[test]
fn a_callee_knows_the_range_that_all_its_callers_pass() {
    decides_a_branch("callers", 0.85);
}

#[test]
fn a_usual_divisor_gets_a_lane_without_a_division() {
    let summary = removes("divisor", "--passes lanes", Count::Divisions, 0.01);
    assert_eq!(counted(&summary, "value-guards", "values_guarded"), 1, "{summary}");
}

#[test]
fn a_usual_value_decides_the_branches_that_depend_on_it() {
    removes("usual_value", "--passes lanes,branches", Count::Conditional, 0.6);
}

#[test]
fn a_plan_keeps_the_usual_values() {
    let project = kernel("divisor");
    optimize(&project, "--no-measure --save-plan plan");
    project.sh("laneway optimize prog --plan plan -o again; cmp fast again");
}

#[test]
fn a_call_whose_target_the_path_decides_needs_no_test_of_its_pointer() {
    let summary = removes("targets", "--passes lanes", Count::Conditional, 0.85);
    assert!(summary["changes"]["lanes"].as_u64().unwrap() > 0, "{summary}");
}

#[test]
fn a_pure_call_that_ran_on_the_way_is_not_repeated() {
    removes("pure_calls", "--passes values --within-functions", Count::Instructions, 0.7);
}

#[test]
fn a_store_that_the_hot_path_overwrites_runs_only_on_the_others() {
    let summary = removes("dead_stores", "--passes values", Count::Stores, 0.85);
    assert!(counted(&summary, "dead-stores", "stores_delayed") >= 2, "{summary}");
}

#[test]
fn a_computation_that_only_two_rare_paths_use_runs_on_those() {
    removes("dead_code", "--passes values", Count::Instructions, 0.9);
}

#[test]
fn the_head_of_a_large_function_is_inlined_although_it_has_an_effect() {
    let summary = removes("heads", "--passes lanes --growth 50", Count::Instructions, 0.95);
    assert_eq!(counted(&summary, "partial-inlining", "functions_split"), 1, "{summary}");
}

#[test]
fn fields_stay_in_registers_and_are_reloaded_after_a_rare_call_that_frees() {
    removes("rare_call", "--passes values", Count::Loads, 0.3);
}
