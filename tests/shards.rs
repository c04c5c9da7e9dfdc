//! Large programs: shards, the cache and distributors.

use serde_json::Value;

use crate::optimize::optimize;
use crate::plan::replays;
use crate::support::Project;

/// Each of the three hot functions gets a shard.
const SHARDS: &str = "--no-measure --shards always --shard-size 70";

const SOURCE: &str = include_str!("programs/shards.c");

/// Runs each job in a folder that has only its inputs. With `--lose`, its first call does one job.
const DISTRIBUTOR: &str = include_str!("programs/distributor.py");

/// Builds `prog` from four files, of which `edited` gets these further flags.
fn build(project: &Project, edited: u32, flags: &str) {
    project.write("source.h", SOURCE);
    for part in 0..4 {
        let flags = if part == edited { flags } else { "" };
        project.write(&format!("{part}.c"), format!("#define PART {part}\n#include \"source.h\""));
        project.sh(&format!("laneway-cc -O2 {flags} -c {part}.c"));
    }
    project.sh("laneway-cc ?.o -o prog");
}

fn project() -> Project {
    let project = Project::new();
    build(&project, 0, "");
    project
}

/// The sum of one field over all kinds of jobs.
fn total(summary: &Value, field: &str) -> u64 {
    summary["jobs"].as_object().unwrap().values().map(|it| it[field].as_u64().unwrap()).sum()
}

/// How many jobs of this kind did not come from the cache.
fn redone(summary: &Value, kind: &str) -> u64 {
    let [count, cached] = ["count", "cached"].map(|it| summary["jobs"][kind][it].as_u64().unwrap());
    count - cached
}

#[test]
fn the_bytes_are_the_same_for_any_cores_cache_or_distributor() {
    let project = project();
    let first = optimize(&project, &format!("{SHARDS} --jobs 1 --save-plan plan"));
    assert!(first["shards"]["hot_shards"] == 3 && total(&first, "cached") == 0, "{first}");
    assert!(first["changes"]["branches"].as_u64().unwrap() > 0, "{first}");
    replays(&project);
    project.write("send", DISTRIBUTOR).sh("chmod +x send; mv fast first");

    let again = |options: &str| {
        let summary = optimize(&project, &format!("{SHARDS} {options}"));
        project.sh("cmp first fast");
        ["cached", "distributed"]
            .map(|it| total(&summary, it) as f64 / total(&summary, "count") as f64)
    };
    assert_eq!(again("--jobs 3 --no-cache"), [0.0, 0.0]);
    assert_eq!(again(""), [1.0, 0.0]);
    let losing = "--distributor ./send --distributor-arg=--lose --distributor-arg $PWD/lost";
    assert_eq!(again(&format!("--cache elsewhere {losing}")), [0.0, 1.0]);
    assert!(project.path("lost").exists() && project.path("elsewhere/laneway-jobs").exists());
}

#[test]
fn after_an_edit_only_the_shards_that_it_touches_are_redone() {
    let project = project();
    optimize(&project, &format!("{SHARDS} --save-plan plan"));
    for (flags, hot_shards) in [("-DCOLD_STEP=9", 0), ("-DHOT_STEP=9", 1), ("-DHOT_BRANCH", 1)] {
        build(&project, 2, flags);
        project.sh("laneway optimize prog -o fast --plan plan --json summary");
        assert_eq!(project.sh("./fast 1; ./fast 9"), project.sh("./prog 1; ./prog 9"));
        let summary: Value = serde_json::from_slice(&project.read("summary")).unwrap();
        let redone = ["canonicalize", "transform", "compile"].map(|it| redone(&summary, it));
        assert_eq!(redone, [1, hot_shards, 1], "{flags}: {}", summary["jobs"]);
    }
    project.build_c("other", include_str!("programs/interpreter.c"));
    project.run("laneway optimize other -o out --plan plan").fails_with("another program");
}

#[test]
fn exceptions_and_inline_functions_cross_shards_with_a_tuned_heap() {
    let project = Project::new();
    project.build_cxx("prog", include_str!("programs/exceptions.cpp"));
    let options = "--no-measure --shards always --shard-size 1 --stress --heap tune";
    let summary = optimize(&project, options);
    assert!(summary["shards"]["hot_shards"].as_u64().unwrap() > 1, "{summary}");
    assert_eq!(summary["written"]["heap"], "mimalloc");
}

#[test]
fn what_cannot_work_is_refused() {
    let project = project();
    project.write("idle", "#!/bin/sh\necho the farm is closed >&2; exit 3").sh("chmod +x idle");
    for (options, message) in [
        ("--shards always --changes 1", "--changes needs the program as one module"),
        ("--shards never --shard-size 5", "does not go with --shards never"),
        ("--cache prog", "cannot use prog as a cache"),
        ("--cache-size 5", "give a number and K, M, G or T"),
        ("--distributor absent", "the distributor absent is neither"),
        ("--shards always --distributor ./idle", "the farm is closed"),
    ] {
        let script = format!("laneway optimize prog -o out --train '{{}} 1' {options}");
        project.run(&script).fails_with(message);
        assert!(!project.path("out").exists());
    }
    project.run("laneway job prog -o out").fails_with("prog is not a job of laneway's");
}
