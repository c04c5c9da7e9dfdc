//! Partly redundant loads go, and those that only look so stay.

use crate::counts::{Count, c, leaves};
use crate::optimize::optimize;
use crate::support::Project;

pub fn kernel(name: &str) -> Project {
    c(&include_str!("programs/reloads.c").replace("KERNEL(", &format!("{name}(")))
}

#[test]
fn the_best_element_so_far_is_not_loaded_again() {
    leaves(&c(include_str!("programs/best_reload.c")), "", Count::Loads, 0.65);
    leaves(&kernel("leader"), "--passes values", Count::Loads, 0.65);
}

#[test]
fn an_element_is_carried_to_later_iterations() {
    leaves(&c(include_str!("programs/grid_reload.c")), "", Count::Loads, 0.7);
    leaves(&kernel("window"), "--passes values", Count::Loads, 0.7);
}

#[test]
fn fields_are_reloaded_only_after_the_rare_paths_that_change_them() {
    leaves(&c(include_str!("programs/rare_clobber.c")), "", Count::Loads, 0.65);
    leaves(&kernel("callback"), "--passes values", Count::Loads, 0.65);
}

#[test]
fn a_division_under_two_conditions_runs_once() {
    leaves(
        &c(include_str!("programs/guarded_twice.c")),
        "--within-functions",
        Count::Divisions,
        0.6,
    );
}

#[test]
fn operands_under_two_conditions_are_loaded_once() {
    leaves(&kernel("guarded"), "--passes values", Count::Loads, 0.85);
}

#[test]
fn a_store_that_may_alias_is_tested() {
    let summary = leaves(&kernel("encode"), "--passes values", Count::Loads, 0.65);
    assert!(summary["passes"]["values"]["stores_guarded"].as_u64().unwrap() > 0, "{summary}");
}

#[test]
fn a_callee_reuses_its_callers_values() {
    let summary =
        leaves(&c(include_str!("programs/callee_reload.c")), "--passes values", Count::Loads, 0.9);
    assert!(summary["passes"]["values"]["entries_split"].as_u64().unwrap() > 0, "{summary}");
}

#[test]
fn a_loop_that_vectorizes_still_does() {
    let project = c(r#"
        #include <stdio.h>
        int in[4098], out[4096];
        __attribute__((noinline)) void blur(int *restrict to, const int *from, int n) {
          for (int i = 0; i < n; i++) to[i] = from[i] * 3 + (from[i + 1] > 0 ? from[i + 2] : i);
        }
        int main(int argc, char **argv) {
          for (int i = 0; i < 4098; i++) in[i] = i * *argv[1] % 17 - 3;
          for (int k = 0; k < 500; k++) blur(out, in, 4096 - k), in[k] += out[k + 7];
          printf("%d\n", in[499]);
        }"#);
    leaves(&project, "", Count::Instructions, 1.02);
}

#[test]
fn atomics_signals_overlapping_stores_and_unmapped_pages_survive_every_strategy() {
    let project = c(include_str!("programs/hazards.c"));
    optimize(&project, "--no-measure");
    for strategy in ["M", "R", "MR", "MS", "Mr", "Msr", "Msr --separable"] {
        let summary =
            optimize(&project, &format!("--no-measure --stress --passes values --pre {strategy}"));
        let count = |field| summary["passes"]["values"][field].as_u64().unwrap();
        assert!(count("loads_removed") + count("computations_removed") > 0, "{summary}");
        let guarded = count("stores_guarded");
        assert_eq!(guarded > 0, ["MS", "Msr", "Msr --separable"].contains(&strategy), "{summary}");
    }
}

#[test]
fn small_structures_are_copied_in_pieces_also_where_they_overlap() {
    let summary = optimize(&c(include_str!("programs/dispatch.c")), "--no-measure --passes values");
    assert!(summary["passes"]["values"]["copies_split"].as_u64().unwrap() >= 3, "{summary}");
}
