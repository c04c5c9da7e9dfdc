//! `--growth` holds in the executable, as measured against the control.

use object::{Object, ObjectSection, SectionKind};

use crate::counts::c;
use crate::optimize::optimize;
use crate::support::Project;

/// Small programs may grow as if they had this many bytes.
const SMALLEST_PROGRAM: f64 = 16_000.0;

fn code_bytes(project: &Project, options: &str) -> f64 {
    optimize(project, &format!("--no-measure {options}"));
    let bytes = project.read("fast");
    let file = object::File::parse(&*bytes).unwrap();
    file.sections().filter(|it| it.kind() == SectionKind::Text).map(|it| it.size() as f64).sum()
}

#[test]
fn the_passes_add_at_most_a_fifth_more_than_the_budget() {
    for source in [include_str!("programs/dispatch.c"), include_str!("programs/state_switch.c")] {
        let project = c(source);
        let control = code_bytes(&project, "--passes none");
        let added = |percent| code_bytes(&project, &format!("--growth {percent}")) - control;
        let allowed = |percent: f64| 1.2 * control.max(SMALLEST_PROGRAM) * percent / 100.0;
        assert!(added(15.0) > allowed(0.25), "the smaller budgets do not bind");
        for percent in [0.0, 0.25, 1.0] {
            assert!(added(percent) <= allowed(percent), "{percent}");
        }
    }
}

#[test]
fn the_summary_accounts_for_all_growth_and_a_plan_repeats_a_tightened_budget() {
    let project = c(include_str!("programs/state_switch.c"));
    let run = project.run(
        "laneway optimize prog -o fast --train '{} 1' --no-measure --growth 1 --save-plan plan \
         --json summary --verbose",
    );
    let summary: serde_json::Value = serde_json::from_slice(&project.read("summary")).unwrap();
    let number = |value: &serde_json::Value| value.as_i64().unwrap();
    let (ours, control) =
        (number(&summary["growth"]["added_bytes"]), number(&summary["growth"]["control_bytes"]));
    assert_eq!(control + ours, number(&summary["written"]["code_bytes"]));
    let rest = control - number(&summary["original_code_bytes"]);
    run.succeeds().says(&format!("{rest:+} bytes come from LLVM's"));
    project.sh("laneway optimize prog -o again --plan plan; cmp fast again");
}
