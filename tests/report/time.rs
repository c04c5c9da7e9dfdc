//! Ranking by sampled time.

use serde_json::{Value, json};

use super::{items, json_report};
use crate::support::Project;

const PROGRAM: &str = include_str!("costly_call.c");

fn profiled(flags: &str, options: &str) -> Project {
    let project = Project::new();
    project.write("prog.c", PROGRAM).sh(&format!(
        "laneway-cc -O2 {flags} prog.c -o prog; laneway profile prog -o p.lanes {options}"
    ));
    project
}

fn share(item: &Value) -> f64 {
    item["time_share"].as_f64().unwrap()
}

#[track_caller]
fn assert_reset_leads(report: &Value) {
    let (function, path) = (&report["functions"][0], &report["paths"][0]);
    assert_eq!(
        [&report["ranked_by"], &function["function"], &path["function"]],
        ["time", "reset", "reset"]
    );
    assert!(share(path) > 0.5 && path["share"].as_f64().unwrap() < 0.1, "{path}");
    let call = &path["libraries"][0];
    assert!(call["function"] == "memset" && share(call) > 0.5, "{path}");
    let whole = || items(&report["paths"]).filter(|path| path["role"] == "whole");
    assert!((whole().map(share).sum::<f64>() - 1.0).abs() < 1e-6);
    assert!(whole().map(share).is_sorted_by(|a, b| a >= b));
}

#[test]
fn a_library_call_is_charged_to_the_path_that_makes_it() {
    let project = profiled("-s", "--train {}");
    let report = json_report(&project, "");
    assert_reset_leads(&report);
    let clean = items(&report["paths"]).skip(1).find(|path| path["function"] == "reset").unwrap();
    assert_eq!(clean["libraries"], json!([]));
    assert!(clean["count"].as_u64() > report["paths"][0]["count"].as_u64());
    let text = project.run("laneway report p.lanes").succeeds();
    text.says("Ranked by time").says("in libraries").says("#1  reset").says("of time (memset ");

    let by_count = json_report(&project, "--no-time");
    assert_eq!(
        [&by_count["ranked_by"], &by_count["paths"][0]["function"]],
        ["instructions", "spin"]
    );
    assert_eq!([&by_count["coverage"], &by_count["time"]], [&report["coverage"], &Value::Null]);

    project.sh("mv p.lanes timed.lanes; laneway merge timed.lanes timed.lanes -o p.lanes");
    let twice = json_report(&project, "");
    assert_eq!(twice["time"]["samples"], 2 * report["time"]["samples"].as_u64().unwrap());
    assert_eq!(twice["time"]["estimated_seconds"], 0.0);

    project.sh("laneway profile prog --no-time --train {} -o p.lanes");
    project.run("laneway report p.lanes").succeeds().says("has no samples of time");
    project.sh("laneway merge p.lanes timed.lanes -o p.lanes");
    assert_reset_leads(&json_report(&project, ""));
    project.run("laneway report p.lanes").succeeds().says("of the time is estimated");
}

#[test]
fn a_fixed_executable_with_debug_information_is_timed_likewise() {
    assert_reset_leads(&json_report(&profiled("-no-pie -g", "--kind overlap --train {}"), ""));
}

#[test]
fn a_workload_that_cannot_run_again_keeps_its_counts() {
    let project = Project::new();
    let profile = "laneway profile prog -o p.lanes --train 'mkdir once && {}'";
    project.build_c("prog", PROGRAM).run(profile).succeeds().says("its counts, but no times");
    project
        .run("laneway report p.lanes")
        .succeeds()
        .says("Ranked by IR instructions")
        .says("#1  spin");
}
