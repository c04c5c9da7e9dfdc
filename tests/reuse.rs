//! `laneway reuse`, on programs whose repeated loads can be counted by hand.

use serde_json::Value;

use crate::counts::c;
use crate::support::Project;
use crate::values::kernel;

fn study(project: &Project, options: &str) -> Value {
    serde_json::from_str(
        &project.sh(&format!("laneway reuse prog --json --train '{{}} 1' {options}")),
    )
    .unwrap()
}

fn share(findings: &Value, field: &str) -> f64 {
    findings[field].as_f64().unwrap() / findings["loads"].as_f64().unwrap()
}

#[test]
fn the_loads_of_the_leader_repeat_are_seen_and_go() {
    let findings = study(&kernel("leader"), "");
    for field in ["repeated", "seen", "removed"] {
        assert!((0.4..0.55).contains(&share(&findings, field)), "{field}: {findings}");
    }
    let [lower, seen, upper] =
        [&findings["seen_bounds"][0], &findings["seen"], &findings["seen_bounds"][1]];
    assert!([lower, seen, upper].map(|it| it.as_u64().unwrap()).is_sorted(), "{findings}");

    let of = |estimator: &str| &findings["seen_bounds_by_estimator"][estimator];
    assert_eq!(of("CMP-f"), &findings["seen_bounds"]);
    for estimator in ["PRE", "CMP-1", "CMP-c", "CMP-r"] {
        let counts = [&of(estimator)[0], seen, &of(estimator)[1]];
        assert!(counts.map(|it| it.as_u64().unwrap()).is_sorted(), "{estimator}: {findings}");
    }
}

#[test]
fn what_another_function_stored_is_no_repeat_within_a_function() {
    let project = c(r"
        int cells[1000];
        __attribute__((noinline)) void put(int i) { cells[i] = i; }
        __attribute__((noinline)) int get(int i) { return cells[i]; }
        __attribute__((noinline)) int again(int i) { return cells[i] + 1; }
        int main(int argc, char **argv) {
          unsigned sum = 0;
          for (int i = 0; i < 30000; i++) put(i % 1000), sum += get(i % 1000) + again(argc);
          return sum == 0;
        }");
    let findings = study(&project, "");
    assert!(share(&findings, "repeated") > 0.99, "{findings}");
    assert!((0.49..0.51).contains(&share(&findings, "repeated_in_function")), "{findings}");
}

#[test]
fn a_remaining_load_is_named_with_the_store_that_blocks_it() {
    let (project, source) = (kernel("encode"), include_str!("programs/reloads.c"));
    let line_of = |text| source.lines().position(|line| line.contains(text)).unwrap() + 1;
    let findings = study(&project, "--pre M --top 1");
    let [load] = &findings["remaining"].as_array().unwrap()[..] else { panic!("{findings}") };
    assert_eq!(load["function"], "encode");
    assert_eq!(load["source"]["line"], line_of("h * s->scale + s->shift) ^"));
    assert_eq!(load["blocked_by"]["cause"], "store");
    let store = format!("a store may alias it (prog.c:{})", line_of("s->out[i] = h"));
    project
        .run("laneway reuse prog --train '{} 1' --pre M")
        .succeeds()
        .says(&store)
        .says("repeat a recent access");
}

#[test]
fn a_longer_history_sees_a_cycle_in_every_thread_and_process() {
    let project = c(r#"
        #include <pthread.h>
        #include <sys/wait.h>
        #include <unistd.h>
        struct link { struct link *next; } ring[3] = {{ring + 1}, {ring + 2}, {ring}};
        void *walk(void *start) {
          struct link *at = start;
          _Pragma("nounroll") for (int i = 0; i < 100000; i++) at = at->next;
          return at;
        }
        int main(void) {
          pthread_t threads[2];
          const int child = fork();
          for (int i = 0; i < 2; i++) pthread_create(&threads[i], 0, walk, ring);
          for (int i = 0; i < 2; i++) pthread_join(threads[i], 0);
          if (child) wait(0);
        }"#);
    let (short, long) = (study(&project, ""), study(&project, "--history 3"));
    assert!((400_000..400_100).contains(&long["loads"].as_u64().unwrap()), "{long}");
    assert!(share(&short, "repeated") < 0.5 && share(&long, "repeated") > 0.9, "{short} {long}");
}

#[test]
fn bad_input_is_refused() {
    let project = kernel("leader");
    for (arguments, message) in [
        ("/bin/true --train {}", "laneway-cc"),
        ("prog --train true", "has no `{}`"),
        ("prog --train '{} 1; false'", "--ignore-failure"),
        ("prog --train 'true {}'", "never"),
        ("prog --train '{} 1' --history 0", "--history"),
    ] {
        project.run(&format!("laneway reuse {arguments}")).fails_with(message);
    }
}
