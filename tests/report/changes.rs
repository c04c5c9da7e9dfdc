//! `laneway report --changes`.

use serde_json::{Value, json};

use super::{items, json_report, visits};
use crate::support::Project;

const PROGRAM: &str = include_str!("half_known.c");
const OPTIMIZE: &str = "laneway optimize prog -o fast --no-measure --json summary.json";
const WITHIN_FUNCTIONS: &str = "--passes branches --skip function-cloning";

fn line_of(source: &str, text: &str) -> u32 {
    1 + source.lines().position(|line| line.trim() == text).unwrap() as u32
}

fn optimized(options: &str) -> Project {
    let project = Project::new();
    project.build_c("prog", PROGRAM).sh(&format!(
        "laneway profile prog --no-time --train {{}} -o p.lanes; {OPTIMIZE} {options}"
    ));
    project
}

fn summary(project: &Project) -> Value {
    serde_json::from_slice(&project.read("summary.json")).unwrap()
}

/// How the branch at `line` was decided for a path, if it was.
fn decision(path: &Value, line: u32) -> Option<Value> {
    let steps = items(&path["steps"]).filter(|it| it["line"] == line && it["changes"].is_array());
    steps.flat_map(|it| items(&it["changes"])).find(|it| it["action"] == "branch decided").cloned()
}

/// For each path through the second test: whether it is quiet, and how that test was decided.
fn decisions(project: &Project) -> Vec<(bool, Option<Value>)> {
    let report = json_report(project, "--changes summary.json");
    let [quiet, test] = ["tell(1);", "if (level > 3) {"].map(|it| line_of(PROGRAM, it));
    let paths = items(&report["paths"]).filter(|path| visits(path, test) > 0);
    paths.map(|path| (visits(path, quiet) > 0, decision(path, test))).collect()
}

#[test]
fn only_the_paths_that_got_a_copy_are_marked() {
    for profile in ["--train {}", "--paths p.lanes"] {
        let project = optimized(&format!("{WITHIN_FUNCTIONS} {profile}"));
        let decided = json!({"action": "branch decided", "pass": "tail-duplication", "in_copy": true,
            "on_every_run": true, "called_from": []});
        assert_eq!(decisions(&project), [(true, Some(decided)), (false, None), (false, None)]);
        let text = project.run("laneway report p.lanes --changes summary.json").succeeds();
        let text = text.says("made for fast are on 1 path").says("Changed paths (1 of 1)");
        let text = text.says("^ branch decided in a copy (tail-duplication)");
        assert!(!text.stdout.contains("Note:"), "{text}");
    }
}

#[test]
fn the_changes_of_all_passes_are_found_and_are_the_same_on_any_cores() {
    let project = optimized("--train {} --jobs 1");
    let (first, decisions) = (summary(&project), decisions(&project));
    assert!(decisions.iter().all(|(is_quiet, it)| *is_quiet == it.is_some()), "{decisions:?}");
    project.sh(&format!("{OPTIMIZE} --train {{}} --jobs 2"));
    assert_eq!(summary(&project)["changed_lines"], first["changed_lines"]);
}

#[test]
fn a_summary_that_does_not_fit_is_flagged_or_refused() {
    let project = optimized(&format!("{WITHIN_FUNCTIONS} --paths p.lanes"));
    let report = |edit: &dyn Fn(&mut Value)| {
        let mut summary = summary(&project);
        edit(&mut summary);
        project
            .write("edited.json", summary.to_string())
            .run("laneway report p.lanes --changes edited.json")
    };
    report(&|it| it["kept_original"] = true.into())
        .succeeds()
        .says("tried for fast")
        .says("wrote the original");
    report(&|it| it["written"]["control"] = true.into())
        .succeeds()
        .says("fast does not have these changes");
    assert_eq!(json_report(&project, "--changes edited.json")["changes"]["written"], false);
    report(&|it| it["changed_lines"] = Value::Null)
        .fails_with("edited.json: it does not say where");
    report(&|it| it["changed_lines"]["places"] = json!([])).fails_with("it is damaged");
    report(&|it| it["version"] = 99.into()).fails_with("newer laneway");
    project
        .run("laneway report p.lanes --changes prog.c")
        .fails_with("prog.c: it is not a summary");
    project
        .run("laneway report p.lanes --changes summary.json --html summary.json")
        .fails_with("same file");

    project
        .build_c("prog", &format!("\n{PROGRAM}"))
        .sh("laneway profile prog --no-time --train {} -o p.lanes");
    report(&|_| {}).fails_with("the summary is of another program, or of another version");
}

#[test]
fn a_copy_may_take_two_turns_to_reach() {
    let (project, source) = (Project::new(), include_str!("twice_known.c"));
    project.build_c("prog", source).sh(&format!(
        "laneway profile prog --no-time --train {{}} -o p.lanes
         {OPTIMIZE} {WITHIN_FUNCTIONS} --stress --paths p.lanes"
    ));
    let report = json_report(&project, "--changes summary.json --function step");
    assert_eq!(items(&report["paths"]).count(), 7);
    for path in items(&report["paths"]) {
        let makes_both =
            ["tell(1);", "tell(2);"].iter().all(|it| visits(path, line_of(source, it)) > 0);
        let decision = decision(path, line_of(source, "if (level > 3) {"));
        assert_eq!(
            decision.map(|it| it["on_every_run"].clone()),
            makes_both.then_some(true.into()),
            "{path}"
        );
    }
}
