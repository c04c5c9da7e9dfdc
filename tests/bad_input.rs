//! What `laneway optimize` says, and leaves behind, when something is wrong.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use crate::support::{Outcome, Project};

const PROGRAM: &str = r#"
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
int main(int argc, char **argv) {
  const char *mode = argc > 1 ? argv[1] : "";
  struct stat self;
  printf("I am %s\n", argv[0]);
  if (!strcmp(mode, "pid")) printf("%d\n", getpid());
  if (!strcmp(mode, "size") && !stat(argv[0], &self)) printf("%ld\n", self.st_size);
  if (!strcmp(mode, "fail")) return fputs("no such input\n", stderr), 3;
  puts("done");
}
"#;

const OPTIMIZE: &str = "TMPDIR=$PWD/tmp laneway optimize prog -o out --no-measure";

/// A captured program, with an earlier result that a failure must not harm.
fn project() -> Project {
    let project = Project::new();
    project.build_c("prog", PROGRAM).sh("mkdir tmp; cp prog prog.before; echo earlier > out");
    project
}

#[track_caller]
fn assert_untouched(project: &Project) {
    assert_eq!(project.sh("cmp prog prog.before; cat out"), "earlier\n");
    assert_eq!(project.sh("ls -A tmp; find . -name '.laneway*'"), "");
}

/// Runs `script`, which must fail with the cause and the next step, and harm nothing.
#[track_caller]
fn refused(project: &Project, script: &str, cause: &str, next_step: &str) -> Outcome {
    let outcome = project.run(script).fails_with(cause).says(next_step);
    assert!(matches!(outcome.code, Some(1 | 2)), "{outcome}");
    assert_untouched(project);
    outcome
}

#[test]
fn a_program_that_cannot_be_used_is_refused() {
    let project = project();
    project.sh("clang-22 prog.c -o plain; head -c 5000 prog > start; head -c -1 prog > most");
    for (program, cause, next_step) in [
        ("plain", "plain was not captured", "CC=laneway-cc"),
        ("start", "start is truncated", "link it again"),
        ("most", "most is truncated", "link it again"),
        ("prog.c", "prog.c is not an ELF file", "name the executable"),
        ("absent", "cannot read absent", "No such file"),
    ] {
        refused(
            &project,
            &OPTIMIZE.replace("prog", &format!("{program} --train {{}}")),
            cause,
            next_step,
        );
    }
}

#[test]
fn a_workload_that_proves_nothing_is_refused() {
    let project = project();
    for (options, cause, next_step) in [
        ("", "nothing to train on", "--train"),
        ("--train ./prog", "has no `{}`", "where the program goes"),
        ("--train {} --validate ./prog", "has no `{}`", "--validate"),
        ("--train {} --check ./prog", "has no `{}`", "--check"),
        ("--train '{} fail'", "| no such input", "--ignore-failure"),
        ("--train {} --validate '{} fail'", "`{} fail` failed", "--ignore-failure"),
        ("--train 'echo {}'", "never ran the program", "Put `{}` where"),
        ("--train 'absent {}' --ignore-failure", "never ran the program", "not found"),
        ("--train {} --check 'test -x {}'", "never ran the program", "Put `{}` where"),
        ("--train '{} pid'", "differs between two runs", "--check"),
        ("--train {} --check '{} fail'", "fails on the original", "must exit with 0"),
    ] {
        refused(&project, &format!("{OPTIMIZE} {options}"), cause, next_step);
    }
}

#[test]
fn the_advice_for_failing_and_varying_workloads_works() {
    let project = project();
    for options in
        ["--train '{} fail' --ignore-failure", "--train '{} pid' --check '{} | grep done'"]
    {
        assert!(project.sh(&format!("rm out; {OPTIMIZE} {options}; ./out")).ends_with("done\n"));
    }
}

#[test]
fn an_output_that_would_do_harm_or_cannot_be_written_is_refused() {
    let project = project();
    project.sh("ln prog hard; ln -s prog soft");
    for (output, cause, next_step) in [
        ("prog", "same file as prog", "another name"),
        ("hard", "same file as prog", "another name"),
        ("soft", "same file as prog", "another name"),
        ("out --json ./prog", "same file as", "another name"),
        ("new --json ./new", "same file as", "another name"),
        ("tmp", "is a folder", "Name a file"),
        ("absent/out", "does not exist", "Create it"),
    ] {
        refused(
            &project,
            &format!("laneway optimize prog --train {{}} -o {output}"),
            cause,
            next_step,
        );
    }
    let script = "TMPDIR=absent laneway optimize prog --train {} -o out";
    refused(&project, script, "cannot make a temporary folder", "set TMPDIR");
}

#[test]
fn a_missing_or_wrong_llvm_is_named() {
    let project = project();
    project.write("old/clang-22", "#!/bin/sh\necho clang version 14.0.6").sh("chmod +x old/*");
    for (path, cause) in [
        ("$(dirname \"$(command -v laneway)\")", "clang-22 is not on PATH"),
        ("$PWD/old:$PATH", "is LLVM 14, not 22"),
    ] {
        refused(
            &project,
            &format!("PATH={path} {OPTIMIZE} --train {{}}"),
            cause,
            "apt-get install",
        );
    }
}

#[test]
fn a_full_disk_is_named_whenever_it_fills() {
    let project = project();
    let script = format!("ulimit -f 8; {OPTIMIZE} --train {{}}");
    refused(&project, &script, "as on a full disk", "ulimit -f");

    if project.run("unshare -rm mount -t tmpfs none tmp").code != Some(0) {
        return eprintln!("No file system can be mounted here, so only a size limit was tried.");
    }
    let on_disk_of = |size: &str, script: &str| {
        project.write("inside.sh", format!(
            "mount -t tmpfs -o size={size} none tmp; {script} || status=$?; ls -A tmp; exit $status"
        ));
        let outcome = refused(&project, "unshare -rm sh -e inside.sh", "is full", "TMPDIR");
        assert_eq!(outcome.stdout, "");
    };
    for size in ["4k", "24k", "48k", "96k"] {
        on_disk_of(size, &format!("{OPTIMIZE} --train {{}}"));
    }
    on_disk_of("4k", "laneway optimize prog --no-measure --train {} -o tmp/out");
}

#[test]
fn a_candidate_that_differs_is_owned_up_to_with_a_reproducer() {
    let project = project();
    // No two builds have the same size, which stands in for a wrong transformation.
    let script = format!("{OPTIMIZE} --train '{{}} size'");
    refused(&project, &script, "THIS IS A BUG IN LANEWAY", "out.reproducer").says("on line 2");
    project
        .sh("cd out.reproducer; cmp original ../prog; test -s prepared.bc; test -s prepared.lanes");
    assert_eq!(project.run("sh out.reproducer/replay.sh").says("@@").code, Some(1));
    project
        .sh("cd out.reproducer; laneway optimize original --plan plan -o same; cmp same candidate");
    project.run("sh out.reproducer/rebuild.sh").fails_with("behaves differently");
}

#[test]
fn odd_paths_work_and_stay_text() {
    let project = Project::named("a 'b' \"c\" $(touch ran) é %m");
    project.build_c("prog", PROGRAM).write("name", "p 'q' \"r\" `touch ran` ü;*");
    let printed = project.sh(r#"name=$(cat name); mv prog "$name"; mkdir tmp
           TMPDIR=$PWD/tmp laneway optimize "$PWD/$name" -o "$name.fast" --no-measure \
             --train 'for i in 1 2; do {} | cat; done; "{}"' --train "'{}' && sh -c '{} x'"
           "./$name.fast"; ls -A tmp"#);
    assert!(printed.ends_with("ü;*.fast\ndone\n"), "{printed}");
    assert!(!project.path("ran").exists());
}

fn start(project: &Project, workload: &str) -> Child {
    let mut command = project.command("laneway");
    command.args(["optimize", "prog", "-o", "out", "--train", workload]);
    command.env("TMPDIR", project.path("tmp")).stderr(Stdio::piped()).spawn().unwrap()
}

#[track_caller]
fn assert_ends_cleanly(project: &Project, mut laneway: Child, signal: &str, code: i32) {
    project.sh(&format!("kill -{signal} {}", laneway.id()));
    assert_eq!(laneway.wait().unwrap().code(), Some(code));
    let left = processes_in(project);
    assert!(left.is_empty(), "{left:?}");
    assert_untouched(project);
}

fn processes_in(project: &Project) -> Vec<PathBuf> {
    let folder = fs::canonicalize(project.path(".")).unwrap();
    let processes = fs::read_dir("/proc").unwrap().map(|process| process.unwrap().path());
    processes.filter(|it| fs::read_link(it.join("cwd")).is_ok_and(|cwd| cwd == folder)).collect()
}

#[test]
fn a_signal_ends_every_process_of_a_workload() {
    let project = project();
    let workload =
        "trap '' INT TERM HUP; sleep 1000 & (setsid sleep 1000 &); {}; touch began; wait";
    for (signal, code) in [("INT", 130), ("TERM", 143), ("HUP", 129)] {
        // Under nohup, laneway rightly ignores the signal too.
        if signal == "HUP"
            && Command::new("sh").args(["-c", "kill -HUP $$"]).status().unwrap().success()
        {
            continue;
        }
        let mut laneway = start(&project, workload);
        while fs::remove_file(project.path("began")).is_err() {
            assert_eq!(laneway.try_wait().unwrap(), None);
            thread::sleep(Duration::from_millis(10));
        }
        assert_ends_cleanly(&project, laneway, signal, code);
    }
}

#[test]
fn ctrl_c_in_any_step_leaves_nothing() {
    let project = project();
    for step in ["Merging", "Adding edge", "Inlining", "Generating", "Timing"] {
        let mut laneway = start(&project, "{}; sleep 0.02");
        let mut progress = BufReader::new(laneway.stderr.take().unwrap()).lines();
        assert!(progress.any(|line| line.unwrap().starts_with(step)), "no step is called {step}");
        assert_ends_cleanly(&project, laneway, "INT", 130);
        assert_eq!(progress.last().unwrap().unwrap(), "laneway: interrupted");
    }
}

#[test]
fn sigkill_in_any_step_loses_nothing_and_the_next_run_tidies_up() {
    let project = project();
    for step in ["Running", "Merging", "Training on edges", "Adding path", "Generating", "Timing"] {
        let mut laneway = start(&project, "{}; sleep 0.02");
        let mut progress = BufReader::new(laneway.stderr.take().unwrap()).lines();
        assert!(progress.any(|line| line.unwrap().starts_with(step)), "no step is called {step}");
        laneway.kill().unwrap();
        laneway.wait().unwrap();
        while !processes_in(&project).is_empty() {
            thread::sleep(Duration::from_millis(10));
        }
        assert_eq!(project.sh("cmp prog prog.before; cat out"), "earlier\n");
        assert_ne!(project.sh("ls -A tmp"), "");
    }
    project.sh(&format!("{OPTIMIZE} --train {{}} --json new; ./out; echo earlier > out"));
    assert_untouched(&project);
}

#[test]
fn sigkill_while_the_output_is_written_leaves_the_earlier_one() {
    let project = project();
    // Loaded into laneway, this kills it once the new file has content and is yet to be renamed.
    let killer = "int raise(int); int fsync(int file) { return raise(9); }";
    project.write("killer.c", killer).sh("gcc -fPIC -shared killer.c -o killer.so");
    let script = format!("LD_PRELOAD=$PWD/killer.so {OPTIMIZE} --train {{}} || exit $?");
    assert_eq!(project.run(&script).code, Some(128 + 9));
    assert_eq!(project.sh("test -s .laneway*/draft; cat out"), "earlier\n");
    project.sh(&format!("{OPTIMIZE} --train {{}}; ./out; echo earlier > out"));
    assert_untouched(&project);
}

#[test]
fn what_a_killed_compiler_leaves_is_made_again() {
    let project = project();
    project.write("Makefile", "whole: lib.a; $(CC) lib.a -o $@\nlib.a: prog.o; ar rc $@ $^\n");
    project.sh("mkdir bin");
    // laneway-cc runs the first tool once the object is there, and the second once the program is.
    for (tool, command, target) in
        [("llvm-dis-22", "-c prog.c", "prog.o"), ("ld.lld-22", "lib.a -o whole", "whole")]
    {
        project.write(&format!("bin/{tool}"), "#!/bin/sh\nkill -KILL $PPID").sh("chmod +x bin/*");
        let killed = format!("TMPDIR=$PWD/tmp PATH=$PWD/bin:$PATH laneway-cc {command} || exit $?");
        assert_eq!(project.run(&killed).code, Some(128 + 9));
        assert_eq!(
            project.run(&format!("test -s {target}; make -q {target} || exit 7")).code,
            Some(7)
        );
        project.sh("make CC=laneway-cc; make -q");
    }
    assert!(
        !project
            .sh(&format!("{} --train {{}}", OPTIMIZE.replace("prog", "whole")))
            .contains("Left")
    );
}

#[test]
fn a_compiler_that_fills_the_disk_leaves_no_object() {
    let project = project();
    // Room for clang's object, and not for the bitcode.
    let script = "clang-22 -O2 -c prog.c -o plain.o; ulimit -f $(($(wc -c < plain.o) / 512 + 1))
        TMPDIR=$PWD/tmp laneway-cc -O2 -c prog.c";
    refused(&project, script, "cannot capture prog.o", "ulimit -f");
    assert!(!project.path("prog.o").exists());
}

#[test]
fn two_runs_at_once_leave_each_other_alone() {
    let project = project();
    let run = format!("{OPTIMIZE} --json summary --save-plan plan");
    // The second starts, and tidies up, while the first waits in its workload.
    project.sh(&format!(
        "{run} --train '{{}}; touch first; until test -e second; do sleep 0.01; done' & first=$!
        until test -e first; do sleep 0.01; done
        {run} --train '{{}}; touch second'; wait $first"
    ));
    serde_json::from_slice::<serde_json::Value>(&project.read("summary")).unwrap();
    project.sh("laneway optimize prog --plan plan -o again; cmp out again; echo earlier > out");
    assert_untouched(&project);
}
