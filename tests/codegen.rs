//! Code generation: large programs in parts, and the quick builds that count.

use crate::optimize::optimize;
use crate::support::Project;

/// Functions that are quick to compile, and together large enough to be cut into parts.
fn ballast() -> String {
    let body = "sink = n; ".repeat(250);
    let function = |index| format!("[[gnu::noinline]] static void b{index}(int n) {{ {body} }}\n");
    let calls: String = (0..440).map(|index| format!("b{index}(n + {index});")).collect();
    (0..440).map(function).chain([format!("void ballast(int n) {{ {calls} }}\n")]).collect()
}

#[test]
fn a_large_program_has_the_same_bytes_for_any_number_of_jobs() {
    let project = Project::new();
    project
        .build_cxx("prog", &include_str!("programs/parts.cpp").replace("// BALLAST", &ballast()));
    optimize(&project, "--no-measure --no-cache --passes none --jobs 1");
    let shared = project.sh("mv fast one; readelf -sW one | grep 'LOCAL *HIDDEN'");
    assert!(shared.contains(" _ZL4sink\n"), "it was not cut, or a name has changed: {shared}");
    optimize(&project, "--no-measure --no-cache --passes none --jobs 3");
    project.sh("cmp one fast");
}

#[test]
fn namesakes_keep_their_names_and_their_callers() {
    let file = |name: &str, factor: u32| {
        format!(
            "static volatile int count;
            __attribute__((noinline)) static int work(int n) {{ return count += {factor} * n; }}
            __attribute__((noinline)) static int index(int n) {{ return count += n; }}
            int {name}(int n) {{ return work(n) + index(n); }}
            __attribute__((noinline)) int rare_{name}(int n) {{ return work(n + 1) * index(n); }}"
        )
    };
    let main = r#"int printf(const char *, ...), atoi(const char *);
        int a(int), b(int), rare_a(int), rare_b(int), work(int);
        int main(int argc, char **argv) {
          int n = atoi(argv[1]);
          printf("%d ", a(n)), printf("%d %d\n", b(n), work(n));
          if (n > 1) printf("%d ", rare_a(n)), printf("%d\n", rare_b(n));
        }"#;
    let project = Project::new();
    project.write("a.c", file("a", 3)).write("b.c", file("b", 5)).write("main.c", main);
    project.write("native.c", "int work(int n) { return -n; }");
    for debug in ["", "-g"] {
        project.sh(&format!(
            "gcc -c native.c; laneway-cc -std=c11 -O2 {debug} main.c a.c b.c native.o -o prog"
        ));
        optimize(&project, "--no-measure");
        let names = project.sh("nm fast | cut -c18- | grep -E 'count|work|index' | LC_ALL=C sort");
        assert_eq!(names, "T work\nb count\nb count\nt index\nt index\nt work\nt work\n");
        assert!(project.sh("readelf -sW fast | grep HIDDEN").contains(" work\n"), "it was not cut");
    }
    let described = project.sh("llvm-dwarfdump-22 fast | grep -o '\"work[^\"]*\"' | sort -u");
    assert_eq!(described, "\"work\"\n");
}

#[test]
fn counting_builds_keep_the_small_frames_of_deep_recursion() {
    // Without optimization, each case would have stack slots of its own.
    let case = |index| {
        format!(
            "case {index}: {{ volatile long a[24]; a[n & 7] = n; long v = run(n - 1, k + 1);
             r = (v & 1 ? v * {index} : v + k) + a[n & 7]; break; }}"
        )
    };
    let cases: String = (0..30).map(case).collect();
    let project = Project::new();
    project.build_c(
        "prog",
        &format!(
            r#"int printf(const char *, ...), atoi(const char *);
            static long run(long n, long k) {{
              long r = 0;
              if (n) switch (k % 30) {{ {cases} }}
              return r % 1009;
            }}
            int main(int argc, char **argv) {{ printf("%ld\n", run(20000, atoi(argv[1]))); }}"#
        ),
    );
    project.sh("ulimit -s 8192; laneway optimize prog -o fast --train '{} 1' --no-measure");
    assert_eq!(project.sh("./fast 2"), project.sh("./prog 2"));
}

#[test]
fn a_value_from_the_previous_iteration_survives_a_jump_table() {
    let project = Project::new();
    project.write("prog.ll", include_str!("programs/previous_value.ll"));
    project.sh("laneway-cc -O0 prog.ll -o prog");
    project.sh("laneway optimize prog -o fast --train '{}' --no-measure --passes none; ./fast");
}

#[test]
fn a_landing_pad_gets_the_values_that_it_shares_with_the_return_site() {
    let project = Project::new();
    project.write("prog.ll", include_str!("programs/shared_pad.ll"));
    project.sh("laneway-cxx -O0 prog.ll -o prog");
    // clang miscompiles the original too, so the workload ignores the status.
    project.sh("laneway optimize prog -o fast --train '{} || true' --no-measure; ./fast");
}
