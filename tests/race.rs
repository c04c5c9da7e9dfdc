//! The race among recipes, and each of its variants alone.

use serde_json::Value;

use crate::counts::c;
use crate::optimize::optimize;
use crate::plan::replays;
use crate::support::Project;

const STATE_SWITCH: &str = include_str!("programs/state_switch.c");

/// Only its first run is long, which is enough to call for the variants.
pub const LONG_ONCE: &str = "--validate '{} 2; if mkdir once; then
    i=0; while [ $i -lt 200000 ]; do i=$((i+1)); done; fi'";

pub fn variants(summary: &Value) -> Vec<&str> {
    let candidates = summary["timing"]["candidates"].as_array().unwrap();
    let mut names = Vec::from_iter(candidates.iter().map(|it| it["variant"].as_str().unwrap()));
    names.sort();
    names
}

#[track_caller]
fn assert_won_by_duels(summary: &Value) {
    let mut holder = "default";
    for duel in summary["timing"]["duels"].as_array().unwrap() {
        assert_eq!(duel["holder"], holder);
        if duel["won"] == true {
            holder = duel["challenger"].as_str().unwrap();
        }
    }
    assert_eq!(summary["written"]["variant"], holder);
    assert_eq!(summary["kept_original"], holder == "original");
}

#[test]
fn a_brief_workload_races_only_the_default_and_the_control() {
    let project = c(include_str!("programs/interpreter.c"));
    let summary = optimize(&project, "--validate '{} 2'");
    assert_eq!(variants(&summary), ["control", "default"]);
    assert_won_by_duels(&summary);
    assert_eq!(summary["timing"]["validated"], true);

    let text = project.run("laneway optimize prog -o fast --train '{} 1' --passes none").succeeds();
    text.says("Training  reached").says("Inconclusive").says("too short");
}

#[test]
fn the_variants_race_while_there_is_time_and_a_plan_repeats_the_winner() {
    let project = c(include_str!("programs/interpreter.c"));
    let summary = optimize(&project, &format!("{LONG_ONCE} --race-time 1e9 --save-plan plan"));
    assert!(["packed", "duplicated-tails"].iter().all(|it| variants(&summary).contains(it)));
    assert_eq!(summary["timing"]["untried"], serde_json::json!([]));
    assert_eq!(summary["warnings"], serde_json::json!([]));
    assert_won_by_duels(&summary);
    replays(&project);

    project.sh("rmdir once");
    let summary = optimize(&project, &format!("{LONG_ONCE} --race-time 0.001"));
    assert_eq!(variants(&summary), ["control", "default"]);
    assert!(summary["timing"]["untried"].as_array().unwrap().contains(&"plain-inlining".into()));
    assert_eq!(summary["written"]["variant"], "default");
}

#[test]
fn plain_inlining_counts_no_edges_and_its_plan_repeats_it() {
    let project = c(STATE_SWITCH);
    let options = "--no-measure --save-plan plan --variant plain-inlining,few-tables,no-lanes";
    let summary = optimize(&project, options);
    let steps = summary["steps"].to_string();
    assert!(steps.contains("Training on paths") && !steps.contains("edge"), "{steps}");
    assert_eq!(summary["written"]["layout"], "few-tables");
    assert!(summary["changes"]["lanes"].is_null());
    replays(&project);
}

#[test]
fn exceptions_postlink_and_debug_information_survive_cold_blocks_being_split_off() {
    let project = Project::new();
    project.write("prog.cpp", include_str!("programs/cold_throws.cpp"));
    for flag in ["", "-g"] {
        project.sh(&format!("laneway-cxx -O2 {flag} prog.cpp -o prog"));
        let summary = optimize(&project, "--no-measure --variant packed");
        let cold = project.sh("nm fast | awk '/guarded.*[.]cold$/ { print $1; exit }'");
        assert_ne!(cold, "");
        if flag.is_empty() {
            assert!(summary["postlink"]["skipped"].is_null(), "{summary}");
        } else {
            assert!(project.sh(&format!("llvm-addr2line-22 -e fast {cold}")).contains("prog.cpp:"));
        }
    }
}
