//! The worked example of Bodík, Gupta and Soffa's Figure 1, as a C program.

use crate::counts::c;
use crate::optimize::optimize;
use crate::support::Project;

/// How much longer the file of `./prog 2` is than that of `./prog 1`.
const CHARACTERS: f64 = 40_960.0;

/// To the nearest whole one, since a refill is rare.
fn branches_for_each_character(project: &Project, options: &str) -> u32 {
    optimize(project, &format!("--no-measure {options}"));
    assert_eq!(project.sh("./fast 0"), "0 1 0 0\n", "the file does not open, and P1 must say so");
    let [short, long] = [1, 2].map(|length| {
        let count = project.sh(&format!(
            "valgrind --tool=cachegrind --cache-sim=no --branch-sim=yes \
             --cachegrind-out-file=counts ./fast {length} >/dev/null
             awk '/^summary:/ {{ print $3 }}' counts"
        ));
        count.trim().parse::<f64>().unwrap()
    });
    ((long - short) / CHARACTERS).round() as u32
}

#[test]
fn five_branches_an_iteration_become_one_but_only_across_calls() {
    let project = c(include_str!("programs/fgetc.c"));
    let branches = |options| branches_for_each_character(&project, options);
    assert_eq!(branches("--passes none"), 5);
    assert_eq!(branches("--passes branches --within-functions"), 5);
    // Once the test of the buffer is the loop's only exit, LLVM may unroll it.
    assert!(branches("--passes branches") <= 1);
    assert!(branches("") <= 1);
}
