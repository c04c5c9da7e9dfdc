//! `laneway report --changes`.

use serde_json::{Value, json};

use super::{items, json_report, visits};
use crate::support::Project;

const PROGRAM: &str = include_str!("half_known.c");
const OPTIMIZE: &str = "laneway optimize prog -o fast --no-measure --json summary.json";
const WITHIN_FUNCTIONS: &str = "--passes branches --skip function-cloning";

fn line_of(text: &str) -> u32 {
    1 + PROGRAM.lines().position(|line| line.trim() == text).unwrap() as u32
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

/// For each path through the second test: whether it is quiet, and how that test was decided.
fn decisions(project: &Project) -> Vec<(bool, Option<Value>)> {
    let (report, test) =
        (json_report(project, "--changes summary.json"), line_of("if (level > 3) {"));
    let decision = |path: &Value| {
        let steps =
            items(&path["steps"]).filter(|it| it["line"] == test && it["changes"].is_array());
        let decided =
            steps.flat_map(|it| items(&it["changes"])).find(|it| it["action"] == "branch decided");
        (visits(path, line_of("tell(1);")) > 0, decided.cloned())
    };
    items(&report["paths"]).filter(|path| visits(path, test) > 0).map(decision).collect()
}

#[test]
fn only_the_paths_that_got_a_copy_are_marked() {
    for profile in ["--train {}", "--paths p.lanes"] {
        let project = optimized(&format!("{WITHIN_FUNCTIONS} {profile}"));
        let decided = json!({"action": "branch decided", "pass": "tail-duplication", "in_copy": true,
            "on_every_run": true, "called_from": []});
        assert_eq!(decisions(&project), [(true, Some(decided)), (false, None), (false, None)]);
        let text = project.run("laneway report p.lanes --changes summary.json").succeeds();
        let text = text.says("made for fast are on 1 path").says("step: branch decided");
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
