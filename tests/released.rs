//! What release 0.1.0 stored must open in every later one. The samples are never regenerated.

use std::fs;
use std::path::Path;

use crate::support::Project;

const KINDS: [&str; 4] = ["ball-larus", "overlap", "piecewise", "context"];
const TRAINED: &str = "'12(34(5)6)78' 2000";

fn samples() -> Project {
    let project = Project::new();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/samples/release-1");
    for file in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        project.write(file.file_name().to_str().unwrap(), fs::read(file.path()).unwrap());
    }
    project.sh("mv nest.program nest; chmod +x nest");
    project
}

/// Returns the summary, once the result has been tried on inputs that training did not see.
fn optimize(project: &Project, arguments: &str) -> serde_json::Value {
    project.sh(&format!("laneway optimize {arguments} -o fast --json summary"));
    assert_eq!(project.sh(&format!("./fast {TRAINED}")), "956491\n");
    assert_eq!(project.sh("./fast '((9)1x' 3"), "unexpected x\n");
    serde_json::from_slice(&project.read("summary")).unwrap()
}

fn assert_guided(summary: &serde_json::Value) {
    assert!(summary["training"]["paths"].as_u64().unwrap() > 0, "{summary}");
    let changes = ["lanes", "branches"].map(|pass| summary["changes"][pass].as_u64().unwrap());
    assert!(changes != [0, 0], "{summary}");
}

#[test]
fn captured_objects_link_and_optimize() {
    let project = samples();
    project
        .sh("mv nest.object nest.o; mv tokens.object tokens.o; laneway-cxx nest.o tokens.o -o new");
    let summary = optimize(&project, &format!("new --no-measure --train \"{{}} {TRAINED}\""));
    assert_guided(&summary);
    assert_eq!(summary["native_files"], serde_json::json!([]));
}

#[test]
fn a_plan_still_optimizes_its_program() {
    assert_guided(&optimize(&samples(), "nest --plan nest.plan"));
}

#[test]
fn profiles_of_each_kind_report_merge_and_optimize() {
    let project = samples();
    for kind in KINDS {
        project.sh(&format!("laneway merge {kind}.rawlanes -o merged.lanes"));
        for file in [&format!("{kind}.lanes"), "merged.lanes"] {
            project.run(&format!("laneway report {file}")).succeeds().says("mix");
        }
        project.sh(&format!("laneway merge {kind}.lanes {kind}.rawlanes -o both.lanes"));
        assert_guided(&optimize(&project, "nest --paths both.lanes"));
    }
}
