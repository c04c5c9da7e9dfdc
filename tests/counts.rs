//! Compares what a program executes with clang's PGO+LTO build, by cachegrind's exact counts.

use serde_json::Value;

use crate::optimize::optimize;
use crate::support::Project;

/// The columns of cachegrind's summary.
#[derive(Clone, Copy)]
pub enum Count {
    Instructions = 1,
    Loads = 4,
    Conditional = 10,
    Indirect = 12,
}

fn count(project: &Project, program: &str, what: Count) -> f64 {
    let valgrind = "valgrind --tool=cachegrind --cache-sim=yes --branch-sim=yes";
    let summary = project.sh(&format!(
        "{valgrind} --cachegrind-out-file=counts ./{program} 2 >/dev/null; grep ^summary: counts"
    ));
    summary.split_whitespace().nth(what as usize).unwrap().parse().unwrap()
}

/// Asserts that at most `share` of the stock build's count is left, and returns the summary.
#[track_caller]
pub fn leaves(project: &Project, options: &str, what: Count, share: f64) -> Value {
    project.sh(r#"[ -e stock ] && exit
        case $(echo prog.c*) in *.cpp) cc=clang++-22 ;; *) cc=clang-22 ;; esac
        $cc -O3 -flto -fuse-ld=lld -fprofile-generate prog.c* -o counting
        LLVM_PROFILE_FILE=raw ./counting 1
        llvm-profdata-22 merge raw -o edges
        $cc -O3 -flto -fuse-ld=lld -fprofile-use=edges prog.c* -o stock"#);
    let summary = optimize(project, &format!("--no-measure {options}"));
    let left = count(project, "fast", what) / count(project, "stock", what);
    assert!(left <= share, "{left} are left: {summary}");
    summary
}

pub fn c(source: &str) -> Project {
    let project = Project::new();
    project.build_c("prog", source);
    project
}
