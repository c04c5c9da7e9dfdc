//! Training programs that sandbox themselves, start others, are killed, or never end.

use serde_json::Value;

use crate::support::Project;

const OPTIMIZE: &str = "laneway optimize prog -o fast --no-measure --json summary --save-plan plan";

fn summary(project: &Project) -> Value {
    serde_json::from_slice(&project.read("summary")).unwrap()
}

/// LLVM's description of the edge profile that the plan holds.
fn edge_counts(project: &Project) -> String {
    const HEADERS: usize = 12 + 44;
    let plan = zstd::decode_all(&project.read("plan")[HEADERS..]).unwrap();
    let start = plan.windows(8).position(|it| it == b"\xfflprofi\x81").unwrap();
    project.write("edges", &plan[start..]);
    project.sh("llvm-profdata-22 show --function=serve --counts --ic-targets --memop-sizes edges")
}

#[test]
fn counts_are_exact_however_a_process_is_confined_or_ends() {
    let project = Project::new();
    project.build_c("prog", include_str!("programs/workers.c"));
    project.sh(&format!("ulimit -c 0; {OPTIMIZE} --train {{}}"));
    assert_eq!(summary(&project)["warnings"], serde_json::json!([]));
    // Twelve processes and threads serve 100,000 requests each.
    let counts = edge_counts(&project).replace(' ', "");
    assert!(counts.contains("handle,1200000]") && counts.contains(",17,1200000]"), "{counts}");
    assert_eq!(project.sh("find . -name '*.rawlanes'"), "");
}

#[test]
fn the_summary_says_which_counts_were_lost() {
    let project = Project::new();
    project.build_c(
        "prog",
        "#include <linux/filter.h>\n#include <linux/seccomp.h>\n#include <sys/prctl.h>
         #include <sys/wait.h>\n#include <unistd.h>
         int main(void) {
           struct sock_filter allow = BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW);
           prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
           prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){1, &allow});
           for (int depth = 0; depth < 20; depth++) if (fork()) return wait(0) < 0;
         }",
    );
    project.run(&format!("{OPTIMIZE} --train {{}}")).succeeds().says("Warning   4 threads went");
    assert!(summary(&project)["warnings"][0].as_str().unwrap().contains("uncounted"));
}

#[test]
fn a_process_that_may_not_write_its_counts_is_reported_without_standard_error() {
    let project = Project::new();
    project.build_c("prog", "int main(void) {}");
    // Without capabilities, not even root may write a file that is read-only.
    let script = "$1; chmod -f a-w $(grep -ao '/[[:print:]]*/counts' $1); unshare -U $1";
    project.write("load", format!("exec 2>/dev/null; {script}"));
    let outcome = project.run(&format!("{OPTIMIZE} --train 'sh load {{}}'"));
    outcome.succeeds().says("Warning   A process left no counts");
}

#[test]
fn loops_that_the_original_lacks_do_not_hang_training() {
    let project = Project::new();
    project.build_c(
        "prog",
        r#"int printf(const char *, ...); unsigned long turn;
           static long sum(long n) { long s = 0; for (long i = 0; i < n; i++) s += 3; return s; }
           int main(int argc, char **argv) {
             for (turn = 0; turn != 1L << 60; turn++) for (int i = 0; i < argc; i++) sum(i);
             printf("%lu %ld\n", turn, sum((long)argc << 60));
           }"#,
    );
    project.sh(&format!("{OPTIMIZE} --train {{}} --timeout 1"));
    project.sh("laneway optimize prog --plan plan -o again; cmp fast again");
}

#[test]
fn every_run_has_a_time_limit() {
    let project = Project::new();
    project.build_c("prog", "int main(void) {}");
    for (command, workload) in [
        (OPTIMIZE, "{}; sleep 1000"),
        (OPTIMIZE, "{}; test -z \"$LANEWAY_PROFILE_DIR\" || sleep 1000"),
        ("laneway profile prog -o paths", "{}; sleep 1000"),
    ] {
        // With no time of its own to multiply, the original leaves only the margin.
        let script = format!("{command} --train '{workload}' --timeout 0.5");
        project.run(&script).fails_with("had not finished").says("--timeout SECONDS");
    }
}

#[test]
fn a_workload_that_fails_once_is_run_again() {
    let project = Project::new();
    project.build_c("prog", "int main(void) {}");
    // The first is a counting build, and the second a candidate.
    for is_chosen in ["grep -q __laneway_edges {}", "! grep -q laneway {}"] {
        let workload = format!("{{}}; if {is_chosen} && mkdir failed; then exit 1; fi");
        let outcome = project.run(&format!("rm -rf failed; {OPTIMIZE} --train '{workload}'"));
        outcome.succeeds().says("Warning").says(" once");
    }
}

#[test]
fn an_original_that_beats_every_candidate_is_written() {
    let project = Project::new();
    project.build_c("prog", "int puts(const char *); int main(void) { puts(\"hello\"); }");
    // Only the original has captured data, so only the candidates wait.
    let workload = "{}; grep -q LANEWAY {} || sleep 0.05";
    let optimize = OPTIMIZE.replace("--no-measure", "--passes none");
    let outcome = project.run(&format!("{optimize} --train '{workload}'")).succeeds();
    outcome.says("so the original was written");
    let summary = summary(&project);
    assert_eq!(summary["kept_original"], true);
    assert_eq!(summary["timing"]["against_original"], 1.0);
    assert!(!project.sh("readelf -SW fast").contains("laneway"));
    project.sh("for it in prog fast; do objcopy -O binary -j .text $it $it.text; done; cmp *.text");
    assert_eq!(project.sh("./fast"), "hello\n");
    project.sh("laneway optimize prog --plan plan -o again; cmp fast again");
}

#[test]
fn running_out_of_memory_gives_advice_and_leaves_nothing() {
    let project = Project::new();
    project.build_c("prog", "int main(void) {}").sh("mkdir tmp bin");
    let optimize = format!("TMPDIR=$PWD/tmp {OPTIMIZE}");
    // The workload lowers laneway's limit to what it already uses.
    let squeeze = "{}; prlimit --pid $PPID --data=1000000";
    project.run(&format!("{optimize} --train '{squeeze}'")).fails_with("ulimit -v");
    assert_eq!(project.sh("ls -A tmp"), "");

    let killed = "#!/bin/sh\ntest $1 = --version && exec echo LLD 22.1; kill -KILL $$";
    project.write("bin/ld.lld-22", killed).sh("chmod +x bin/*");
    project
        .run(&format!("PATH=$PWD/bin:$PATH {optimize} --train {{}}"))
        .fails_with("out of memory");
    assert_eq!(project.sh("ls -A tmp"), "");
}

#[test]
fn control_characters_reach_the_terminal_escaped() {
    let project = Project::new();
    project.build_c(
        "prog",
        r#"#include <stdio.h>
           int odd(int) __asm__("odd\033[2J");
           __attribute__((noinline)) int odd(int n) { return fputs("\033]0;title\a\n", stderr) < n; }
           int main(int argc, char **argv) { return odd(-argc) + argc - 1; }"#,
    );
    for command in [
        "laneway profile prog -o paths --train {}; laneway report paths",
        "laneway regs prog",
        "laneway optimize prog -o fast --train '{} fail'",
    ] {
        let outcome = project.run(command);
        assert!(!outcome.to_string().contains(['\x1b', '\x07']), "{outcome}");
        let shown = outcome.to_string();
        assert!(shown.contains("[2J") || shown.contains("\\u001b]0;title"), "{shown}");
    }
}
