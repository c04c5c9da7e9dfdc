//! Reproducers and `--bisect`. Workloads that look at the executable stand in for real faults.

use crate::counts::c;

const OPTIMIZE: &str = "laneway optimize prog -o fast --no-measure";

const HELPED: &str = "volatile int sink;
    static void helper(int n) { sink = n; }
    void (*volatile kept)(int) = helper;
    int main(int argc, char **argv) { for (int i = 0; i < 99; i++) helper(argc * i); }";

#[test]
fn bisecting_names_the_change_that_a_check_rejects() {
    let function = |name| {
        format!(
            "__attribute__((noinline)) void {name}(int n) {{
               if (n & 4) puts(\"before {name}\");
               _Pragma(\"nounroll\") for (int i = 0; i < n; i++) puts(\"within\");
               if (n & 4) puts(\"after {name}\");
             }}\n"
        )
    };
    let project = c(&format!(
        "int puts(const char *);\n{}
         int main(int argc, char **argv) {{
           for (int n = argc; n < 9; n++) a(n), b(n), c(n), d(n);
         }}",
        ["a", "b", "c", "d"].map(function).concat()
    ));
    let optimize =
        "laneway optimize prog -o fast --train {} --no-measure --stress --within-functions";
    // The check rejects a second copy of the loop in `c`.
    let check = "{} && ! objdump --disassemble=c {} | grep puts | sed 1,3d | grep .";
    let run = |more: &str| project.run(&format!("{optimize} --check \"{check}\" {more}"));
    run("--bisect")
        .fails_with("number 3: tail-duplication in c.")
        .says(": laneway's tail-duplication in c.");
    run("--changes 3").fails_with("behaves differently");
    run("--changes 2 --bisect").succeeds();
}

#[test]
fn bisecting_goes_on_to_the_pass_of_llvm() {
    let project = c(HELPED);
    let check = "{} && { cmp {} prog || objdump --disassemble=main {} | grep helper; }";
    let run =
        |more: &str| project.run(&format!("{OPTIMIZE} --train {{}} --check '{check}' {more}"));
    let said = run("--bisect").fails_with("none of them").says("InlinerPass on main").stderr;
    let step: usize =
        said.split_once("is step ").unwrap().1.split(':').next().unwrap().parse().unwrap();
    run(&format!("--steps {step}")).fails_with("behaves differently");
    run(&format!("--steps {}", step - 1)).succeeds();
}

#[test]
fn a_counting_build_that_crashes_leaves_a_reproducer() {
    for (counters, is_counting) in
        [("edge", "grep -q __laneway_edges {}"), ("path", "test -n \"$LANEWAY_PROFILE_DIR\"")]
    {
        let project = c(HELPED);
        let workload = format!("{{}}; if {is_counting}; then kill -SEGV $$; fi");
        project.run(&format!("{OPTIMIZE} --train '{workload}'")).fails_with("fast.reproducer");
        project.sh("cmp prog fast.reproducer/original; grep -q laneway fast.reproducer/candidate");
        project
            .run("rm prog; sh fast.reproducer/rebuild.sh --bisect")
            .fails_with("failed on a build with counters")
            .says(&format!("laneway's build with {counters} counters"));
    }
}
