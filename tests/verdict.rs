//! Verdicts on servers and by metrics, `--require-gain`, and what the summary says of the result.
//!
//! The workloads give each executable its figure, so nothing here depends on the machine's speed.

use serde_json::{Value, json};

use crate::counts::c;
use crate::support::{Outcome, Project};

const NOTHING: &str = "int main(void) {}";

/// Only the original has captured data.
const FASTER: &str = "--metric '{}; grep -q LANEWAY {} && echo 100.0 || echo ms: 80.0'";

/// A thread works for the given CPU time. The process then waits for a timer, and is killed.
const SERVER: &str = "#include <pthread.h>\n#include <signal.h>\n#include <stdlib.h>
    #include <time.h>\n#include <unistd.h>
    static void *serve(void *time) { while (clock() < 1000 * atoi(time)) {} return 0; }
    int main(int argc, char **argv) {
      pthread_t worker;
      pthread_create(&worker, 0, serve, argv[1]);
      pthread_join(worker, 0);
      struct timespec now;
      clock_gettime(CLOCK_MONOTONIC, &now);
      usleep(200000 - now.tv_nsec / 1000 % 200000);
      raise(SIGKILL);
    }";

fn optimize(project: &Project, options: &str) -> (Outcome, Value) {
    let run =
        project.run(&format!("rm -f fast; laneway optimize prog -o fast --json out {options}"));
    assert!(project.path("fast").exists(), "{run}");
    assert!(run.stdout.starts_with("Verdict   "), "{run}");
    (run, serde_json::from_slice(&project.read("out")).unwrap())
}

#[test]
fn a_server_that_ends_on_a_timer_is_judged_by_its_own_cpu_time() {
    let workload = "grep -q LANEWAY {} && work=120 || work=60; {} $work; sleep 0.1";
    let options = format!("--passes none --variant plain-inlining --rounds 2 --train '{workload}'");
    let (run, summary) = optimize(&c(SERVER), &options);
    run.succeeds().says("Faster than prog").says("the CPU time of the program alone");
    let verdict = &summary["verdict"];
    assert_eq!(verdict["method"]["name"], "program-cpu-time");
    assert!((40.0..60.0).contains(&verdict["gain"]["percent"].as_f64().unwrap()), "{verdict}");
    assert_eq!((&summary["timing"]["rounds"], &verdict["rounds"]), (&json!(2), &json!(6)));
}

#[test]
fn a_workload_that_only_waits_is_inconclusive_and_passes_no_gate() {
    // The clock favours the candidates, though the program does the same in each.
    let workload = "{}; sleep 0.1; if grep -q LANEWAY {}; then sleep 0.1; fi";
    let options = format!("--passes none --rounds 1 --require-gain 0 --train '{workload}'");
    let (run, summary) = optimize(&c(NOTHING), &options);
    assert_eq!(run.says("Inconclusive against prog").code, Some(3));
    assert_eq!(summary["verdict"]["outcome"], "inconclusive");
}

#[test]
fn the_gate_goes_by_the_worse_end_of_the_interval_and_the_result_is_written_either_way() {
    let project = c(NOTHING);
    let gate = |percent| {
        format!("--train {{}} --passes none --rounds 1 {FASTER} --require-gain {percent}")
    };
    let (run, summary) = optimize(&project, &gate("19.9"));
    run.succeeds().says("20.0% lower metric").says("--require-gain 19.9 is met");
    assert_eq!(summary["verdict"]["outcome"], "faster");

    // The figures were rounded, so the gain may be as little as 19.91%.
    let (run, summary) = optimize(&project, &gate("19.95"));
    assert_eq!(summary["verdict"]["required"], json!({"percent": 19.95, "met": false}));
    assert!(run.code == Some(3) && run.stderr.contains("only 19.9% was shown"), "{run}");

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let script = format!("laneway optimize prog -o fast {}", gate("50"));
    let unread = project.command("sh").args(["-c", &script]).stdout(writer).output().unwrap();
    assert_eq!(unread.status.code(), Some(3));
}

#[test]
fn the_text_has_only_the_changes_of_the_file_that_was_written() {
    let project = c(include_str!("programs/far_correlated.c"));
    project.sh("laneway optimize prog -o control --train '{} 1' --no-measure --passes none");
    let race = |test: &str, options: &str| {
        let metric = format!("--metric '{test} && echo 150.0 || echo 100.0' --higher-is-better");
        let (run, summary) = optimize(&project, &format!("--train '{{}} 1' {metric} {options}"));
        assert!(summary["passes"]["lanes"]["branches_decided"].is_u64(), "{summary}");
        assert!(summary["changes"].as_object().unwrap().values().any(|it| it != 0), "{summary}");
        (run.succeeds(), summary["verdict"]["outcome"].clone())
    };
    let (original, outcome) = race("grep -q LANEWAY {}", "--rounds 1");
    assert!(outcome == "no-faster" && !original.stdout.contains("removed"), "{original}");
    original.says("the best build has 33.3% lower metric").says("the original was written");

    let (control, outcome) = race("cmp -s {} control", "--rounds 1");
    assert!(outcome == "faster" && !control.stdout.contains("removed"), "{control}");
    assert!(!control.stdout.contains("control"), "{control}");
    control.says("50.0% higher metric").says("proved faster without them");

    let (ours, _) = race("! cmp -s {} control && ! grep -q LANEWAY {}", "--rounds 1 --verbose");
    assert!(!ours.stdout.contains("executed"), "estimates are no counts:\n{ours}");
    ours.says("branches removed: ").says("control (without laneway's passes)");
}

#[test]
fn a_race_that_could_not_answer_is_refused_before_anything_is_built() {
    let project = c(NOTHING);
    project.sh("laneway profile prog --train {} -o paths");
    for (options, message) in [
        ("--train {} --metric '{}; echo done'", "printed no number"),
        ("--train {} --metric '{}; echo 0'", "not above 0"),
        ("--train {} --metric '{}; echo 5; exit 4'", "fails on the original program"),
        ("--train {} --metric 'echo 5 # {}'", "never ran the program"),
        ("--train {} --metric 'echo 5'", "no `{}`"),
        ("--train {} --higher-is-better", "--metric"),
        ("--train {} --rounds 0", "--rounds"),
        ("--train {} --require-gain 100", "below 100"),
        ("--train {} --require-gain 1 --no-measure", "cannot be used with"),
        ("--plan paths --require-gain 1", "cannot be used with"),
        ("--train {} --require-gain 1 --steps 5", "needs timing"),
        ("--paths paths --require-gain 1", "needs something to time"),
    ] {
        let run = project.run(&format!("laneway optimize prog -o fast {options}"));
        let run = run.fails_with(message);
        assert!(run.code != Some(3) && !run.stderr.contains("Merging"), "{run}");
    }
    let (run, summary) = optimize(&project, &format!("--paths paths --rounds 1 {FASTER}"));
    assert!(summary["verdict"]["outcome"] == "faster" && !run.stdout.contains("Training"), "{run}");

    let late = "--metric '{}; grep -q LANEWAY {} && echo 5 || echo nan'";
    let run = project.run(&format!("laneway optimize prog -o new --paths paths {late}"));
    run.fails_with("not a finite number");
}
