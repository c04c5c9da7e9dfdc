//! `--save-plan` and `--plan`.

use crate::counts::c;
use crate::optimize::optimize;
use crate::support::Project;

const INTERPRETER: &str = include_str!("programs/interpreter.c");

/// Replays `plan` in another folder, under another name and on one core.
pub fn replays(project: &Project) {
    let replay = project.run(
        "rm -rf elsewhere; mkdir elsewhere; cd elsewhere; cp ../prog other
         TMPDIR=$PWD laneway optimize other -o again --plan ../plan --jobs 1 --no-cache
          cmp again ../fast",
    );
    let progress = replay.succeeds().stderr;
    assert!(
        !["Training on", "Timing", "differs"].iter().any(|it| progress.contains(it)),
        "{progress}"
    );
}

#[test]
fn a_plan_gives_the_same_bytes_without_running_the_program() {
    let project = c(INTERPRETER);
    for options in ["", "--passes none", "--no-measure --stress --kind context --pre MR"] {
        optimize(&project, &format!("--save-plan plan {options}"));
        replays(&project);
    }
    project.sh("laneway profile prog --train '{} 1' -o paths");
    optimize(&project, "--save-plan plan --paths paths --no-measure");
    replays(&project);
}

#[test]
fn a_plan_that_does_not_fit_is_refused() {
    let project = c(INTERPRETER);
    optimize(&project, "--no-measure --save-plan plan");
    project.build_c("other", include_str!("programs/far_correlated.c"));
    project.sh("head -c 200 plan > cut; printf 'LANEPLAN\\011\\0\\0\\0' > newer");
    for (arguments, message) in [
        ("other --plan plan", "for another program"),
        ("prog --plan cut", "truncated or damaged"),
        ("prog --plan newer", "format 9"),
        ("prog --plan prog.c", "not a plan"),
        ("prog --plan absent", "absent"),
        ("prog --plan plan --growth 3", "--growth"),
        ("prog --train '{} 1' --save-plan out", "same file"),
    ] {
        project.run(&format!("laneway optimize -o out {arguments}")).fails_with(message);
        assert!(!project.path("out").exists());
    }
}

#[test]
fn version_1_of_the_format_still_opens() {
    let project = Project::new();
    project.write("prog", include_bytes!("samples/captured-v1.program"));
    project.write("plan", include_bytes!("samples/v1.plan"));
    project.sh("chmod +x prog; laneway optimize prog -o fast --plan plan");
    assert_eq!(project.sh("./fast 97"), project.sh("./prog 97"));
}
