//! Profiles and plans that were stored, perhaps from an earlier build.

use serde_json::Value;

use crate::support::Project;

const SOURCE: &str = include_str!("programs/releases.c");
const STORED: [&str; 2] = ["--paths old/p.lanes", "--plan old/plan"];

/// The release in `folder`, built by its absolute path.
fn build(project: &Project, folder: &str, preamble: &str, flags: &str) {
    project.write(&format!("{folder}/prog.c"), format!("{preamble}{SOURCE}"));
    project.sh(&format!(
        "cd {folder}; laneway-cc -O2 {flags} -DVERSION='\"{folder}\"' $PWD/prog.c -o prog"
    ));
}

fn profiled(flags: &str) -> Project {
    let project = Project::new();
    build(&project, "old", "", flags);
    project.sh("cd old; laneway profile prog --train '{} 1' -o p.lanes
                laneway optimize prog -o fast --train '{} 1' --no-measure --save-plan plan");
    project
}

/// Returns the summary, and `churn` as the code generator gets it.
fn optimize(project: &Project, options: &str) -> (Value, String) {
    let command = "laneway optimize new/prog -o fast --json summary --print-after unroll";
    let module = project.run(&format!("{command} {options}")).succeeds().stderr;
    for input in ["1", "9 'another text, which is a good deal longer than the first'"] {
        assert_eq!(
            project.sh(&format!("./fast {input}")),
            project.sh(&format!("new/prog {input}"))
        );
    }
    let is_churn = |it: &&str| it.lines().next().is_some_and(|line| line.contains("@churn"));
    let churn = module.split("\ndefine ").find(is_churn).and_then(|it| it.split("\n}").next());
    (serde_json::from_slice(&project.read("summary")).unwrap(), churn.unwrap().to_owned())
}

/// The callee behind the pointer is inlined, and `strlen` has its fast path.
fn assert_guided((summary, churn): &(Value, String), callee: &str) {
    let tests_for_it = |line: &str| line.contains("icmp") && line.contains(&format!("@{callee}"));
    assert!(churn.lines().any(tests_for_it) && churn.contains("@table"), "{churn}");
    assert_eq!(summary["passes"]["cycles"]["fast_calls"], 1, "{summary}");
}

#[test]
fn a_comment_a_version_and_a_folder_change_nothing() {
    let project = profiled("");
    build(&project, "new", "// A new comment.\n\n", "");
    project.sh("laneway profile new/prog --train '{} 1' --kind overlap -o fresh.lanes");
    for options in STORED.into_iter().chain(["--paths fresh.lanes"]) {
        let result = optimize(&project, options);
        assert_guided(&result, "scramble");
        let profile = &result.0["profile"];
        assert!(profile["applied"] == 1.0 && profile["changed_functions"] == 0, "{profile}");
        assert_eq!(result.0["warnings"], serde_json::json!([]));
    }
    let replay = project.run("laneway optimize new/prog -o fast --plan old/plan").succeeds();
    assert!(
        replay.stdout.contains("100% of the stored profile") && !replay.stderr.contains("differs")
    );
}

#[test]
fn edited_and_renamed_functions_keep_their_counts() {
    let project = profiled("");
    build(&project, "new", "", "-DEDITED -DSCRAMBLE=shuffle");
    for options in STORED {
        let result = optimize(&project, &format!("{options} --save-plan again"));
        assert_guided(&result, "shuffle");
        let profile = &result.0["profile"];
        assert!(profile["applied"].as_f64().unwrap() > 0.9, "{profile}");
        assert!(profile["changed_functions"] == 2 && profile["lost_functions"] == 0, "{profile}");
        project.sh("laneway optimize new/prog -o replayed --plan again; cmp replayed fast");
    }
}

#[test]
fn little_that_applies_is_warned_of_and_an_unrelated_program_is_refused() {
    let project = profiled("-DWITH_OLD_ENGINE=6000000");
    build(&project, "new", "", "");
    project.build_c("prog", include_str!("programs/interpreter.c"));
    for options in STORED {
        let summary = optimize(&project, options).0;
        assert!(summary["warnings"][0].as_str().unwrap().contains("Take a new one"), "{summary}");
        assert_eq!(summary["profile"]["lost_functions"], 1);
        project
            .run(&format!("laneway optimize prog -o out {options}"))
            .fails_with("another program");
    }
}

#[test]
fn clangs_own_profile_gives_its_edges() {
    let project = Project::new();
    build(&project, "new", "", "");
    project.build_c("other", include_str!("programs/interpreter.c"));
    project.sh("mkdir old; cp new/prog.c old
        for kind in generate instr-generate; do
            clang-22 -O2 -fprofile-$kind -DVERSION='\"1\"' $PWD/old/prog.c -o counting
            LLVM_PROFILE_FILE=$kind.profraw ./counting 1
            llvm-profdata-22 merge $kind.profraw -o $kind.profdata
        done; head -c 100 generate.profdata > cut.profdata");
    let result = optimize(&project, "--paths generate.profdata --save-plan plan");
    assert_guided(&result, "scramble");
    assert_eq!(result.0["profile"]["applied"], 1.0);
    project.sh("laneway optimize new/prog -o replayed --plan plan; cmp replayed fast");
    for (arguments, message) in [
        ("other --paths generate.profdata", "another program"),
        ("new/prog --paths generate.profraw", "llvm-profdata-22 merge"),
        ("new/prog --paths instr-generate.profdata", "not -fprofile-generate"),
        ("new/prog --paths cut.profdata", "cannot use cut.profdata"),
    ] {
        project.run(&format!("laneway optimize -o out {arguments}")).fails_with(message);
    }
}
