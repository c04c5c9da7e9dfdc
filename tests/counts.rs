//! Compares what a program executes with clang's PGO+LTO build and with the control, by Valgrind's
//! exact counts.

use serde_json::Value;

use crate::optimize::optimize;
use crate::support::Project;

/// The columns of cachegrind's summary, and one that it lacks.
#[derive(Clone, Copy)]
pub enum Count {
    Instructions = 1,
    Loads = 4,
    Stores = 7,
    Conditional = 10,
    Mispredicted = 11,
    Indirect = 12,
    Divisions,
}

pub fn count(project: &Project, program: &str, what: Count) -> f64 {
    if let Count::Divisions = what {
        return divisions(project, program);
    }
    let valgrind = "valgrind --tool=cachegrind --cache-sim=yes --branch-sim=yes";
    let summary = project.sh(&format!(
        "{valgrind} --cachegrind-out-file=counts ./{program} 2 >/dev/null; grep ^summary: counts"
    ));
    summary.split_whitespace().nth(what as usize).unwrap().parse().unwrap()
}

fn divisions(project: &Project, program: &str) -> f64 {
    let sum = project.sh(&format!(
        r#"objdump -d --no-show-raw-insn {program} | awk '$2 ~ /^i?div/ {{ print "0x" $1 }}' | tr -d : >divisions
        valgrind --tool=callgrind --dump-instr=yes --dump-line=no --compress-pos=no \
          --compress-strings=no --callgrind-out-file=counts ./{program} 2 >/dev/null
        awk 'NR == FNR {{ divides[$1]; next }} /^ob=/ {{ ours = /\/{program}$/ }}
          ours && $1 in divides {{ sum += $2 }} END {{ print sum + 0 }}' divisions counts"#
    ));
    sum.trim().parse().unwrap()
}

/// Asserts that at most `share` is left of the stock build's count and of the control's, and returns the summary.
#[track_caller]
pub fn leaves(project: &Project, options: &str, what: Count, share: f64) -> Value {
    project.sh(r#"[ -e stock ] && exit
        case $(echo prog.c*) in *.cpp) cc=clang++-22 ;; *) cc=clang-22 ;; esac
        $cc -O3 -flto -fuse-ld=lld -fprofile-generate prog.c* -o counting
        LLVM_PROFILE_FILE=raw ./counting 1
        llvm-profdata-22 merge raw -o edges
        $cc -O3 -flto -fuse-ld=lld -fprofile-use=edges prog.c* -o stock
        laneway optimize prog -o control --train '{} 1' --no-measure --passes none"#);
    let summary = optimize(project, &format!("--no-measure {options}"));
    let ours = count(project, "fast", what);
    for rival in ["stock", "control"] {
        let left = ours / count(project, rival, what);
        assert!(left <= share, "{left} of {rival}'s are left: {summary}");
    }
    summary
}

pub fn c(source: &str) -> Project {
    let project = Project::new();
    project.build_c("prog", source);
    project
}
