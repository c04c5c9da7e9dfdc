//! The table of passes: listing, skipping and printing, and what the driver keeps track of.

use serde_json::Value;

use crate::counts::c;
use crate::optimize::optimize;
use crate::support::Project;

const DISPATCH: &str = include_str!("programs/dispatch.c");

fn rows_that_ran(summary: &Value) -> Vec<&str> {
    summary["pipeline"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| row["name"].as_str().unwrap())
        .collect()
}

#[test]
fn passes_run_as_listed_and_any_but_the_required_can_be_skipped() {
    let project = c(DISPATCH);
    let listing = project.sh("laneway passes");
    // That stage does not run after training.
    let (before, rest) = listing.split_once("Preparing further").unwrap();
    let listing = [before, rest.split_once("Transforming").unwrap().1].concat();
    let rows = listing.lines().filter(|line| line.starts_with("  "));
    let rows = Vec::from_iter(rows.map(|line| Vec::from_iter(line.split_whitespace())));
    let whole = optimize(&project, "--no-measure");
    let mut listed = rows.iter().map(|row| row[0]);
    assert!(rows_that_ran(&whole).into_iter().all(|name| listed.any(|it| it == name)), "{whole}");

    let skipped = optimize(&project, "--no-measure --skip switch-tests,switch-tables --skip lanes");
    assert!(
        !rows_that_ran(&skipped).contains(&"switch-tests") && skipped["changes"]["lanes"].is_null()
    );
    let lowered =
        |summary: &Value| summary["passes"]["branches"]["switches_lowered"].as_u64().unwrap();
    assert!(lowered(&whole) > 0 && lowered(&skipped) == 0, "{skipped}");
    assert!(skipped["counters"]["struct-copies"]["copies_split"].as_u64().unwrap() > 0);

    let optional = Vec::from_iter(rows.iter().filter(|row| row[1] != "required").map(|row| row[0]));
    let bare = optimize(&project, &format!("--no-measure --skip {}", optional.join(",")));
    assert_eq!(rows_that_ran(&bare).len() + optional.len(), rows.len());
}

#[test]
fn a_name_that_does_not_fit_its_option_is_refused() {
    for (option, message) in [
        ("--skip unheard-of", "`laneway passes` lists them"),
        ("--skip inline", "no build can do without"),
        ("--print-after lanes", "tail-duplication"),
        ("--print-after postlink", "no IR"),
        ("--skip pre --plan plan", "--skip"),
    ] {
        let command = format!("laneway optimize prog -o fast --train {{}} {option}");
        Project::new().run(&command).fails_with(message);
    }
}

#[test]
fn the_ir_after_a_pass_is_printed_once_and_shows_its_work() {
    let project = Project::new();
    project.write("in.ll", include_str!("ir/correlated.ll"));
    project.write("paths", "900 update entry lock work unlock done\n100 update entry work done");
    let run =
        project.run("laneway opt in.ll --profile paths --print-after budget,tail-duplication");
    let printed = run.succeeds().stderr;
    let (before, after) = printed.split_once("; IR after tail-duplication\n").unwrap();
    assert!(before.starts_with("; IR after budget\n") && !before.contains(".lane"), "{printed}");
    assert!(after.contains("work.lane") && !after.contains("; IR after"), "{printed}");
}

#[test]
fn a_change_that_is_not_made_is_not_reported() {
    let summary = optimize(&c(DISPATCH), "--no-measure --changes 0");
    let none = serde_json::json!({"lanes": 0, "branches": 0, "values": 0, "cycles": 0});
    assert_eq!(summary["changes"], none, "{summary}");
}

#[test]
fn a_function_whose_calls_have_all_gone_to_clones_is_cold() {
    let project = c(include_str!("programs/exit_retest.c"));
    let command = "laneway optimize prog -o fast --train '{} 1' --no-measure --print-after";
    let entries = |pass: &str| {
        let ir = project.run(&format!("{command} {pass}")).succeeds().stderr;
        let header = ir.lines().find(|it| it.starts_with("define") && it.contains("@next_byte("));
        let node = header.unwrap().split("!prof ").nth(1).unwrap().split(' ').next().unwrap();
        let count = ir.split(&format!("\n{node} = !{{!\"function_entry_count\", i64 ")).nth(1);
        count.unwrap().split('}').next().unwrap().parse::<u64>().unwrap()
    };
    assert!(entries("budget") > 1_000);
    assert_eq!(entries("tail-duplication"), 0);
}
