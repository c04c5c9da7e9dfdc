//! The passes that are priced in cycles, and those that follow calls into the libraries.

use serde_json::Value;

use crate::counts::{Count, c, count};
use crate::optimize::optimize;
use crate::support::Project;

const AT_PAGE_ENDS: &str = include_str!("programs/edges_of_pages.c");

fn counter(summary: &Value, name: &str) -> u64 {
    summary["passes"]["cycles"][name].as_u64().unwrap_or(0)
}

/// The share of the count that is left with the rows, against a build that skips them.
fn left_by(project: &Project, rows: &str, what: Count) -> f64 {
    let skipping = format!("--train '{{}} 1' --no-measure --skip {rows}");
    project.sh(&format!("[ -e without ] || laneway optimize prog -o without {skipping}"));
    count(project, "fast", what) / count(project, "without", what)
}

#[test]
fn fast_paths_and_scans_agree_with_the_original_at_the_end_of_a_page() {
    let project = c(AT_PAGE_ENDS);
    let summary = optimize(&project, "--no-measure --save-plan plan");
    assert!(counter(&summary, "fast_calls") >= 8, "{summary}");
    assert!(counter(&summary, "scans_vectorized") >= 1, "{summary}");
    project.sh("laneway optimize prog -o again --plan plan; cmp fast again");
    let summary = optimize(&project, "--no-measure --stress --passes cycles");
    assert!(counter(&summary, "fast_calls") >= 12, "{summary}");
    assert!(counter(&summary, "scans_vectorized") >= 3, "{summary}");
}

#[test]
fn a_function_that_is_wrapped_or_comes_from_another_library_keeps_its_calls() {
    let project = Project::new();
    project.write("own.c", "int isalpha(int c) { return c == '!'; }");
    project.write(
        "wrap.c",
        "unsigned long __real_strlen(const char *);
        unsigned long __wrap_strlen(const char *text) { return 2 * __real_strlen(text); }",
    );
    project
        .write("prog.c", AT_PAGE_ENDS)
        .sh("clang-22 -O2 -fno-builtin -shared -fPIC own.c -o libown.so; clang-22 -O2 -c wrap.c
         laneway-cc -O2 prog.c wrap.o -Wl,--wrap=strlen -L. -lown -Wl,-rpath,$PWD -o prog");
    let summary = optimize(&project, "--no-measure --stress --passes cycles");
    assert!(counter(&summary, "fast_calls") > 0, "{summary}");
}

#[test]
fn a_stream_is_locked_again_once_there_are_threads() {
    let project = c(r#"
        #include <pthread.h>
        #include <stdio.h>
        #include <stdlib.h>
        FILE *out;
        __attribute__((noinline)) void *fill(void *unused) {
          for (int i = 0; i < 400000; i++) putc('x', out);
          return 0;
        }
        int main(int argc, char **argv) {
          pthread_t threads[8];
          int count = atoi(argv[1]) - 1;
          out = tmpfile();
          fill(0);
          for (int i = 0; i < count; i++) pthread_create(&threads[i], 0, fill, 0);
          for (int i = 0; i < count; i++) pthread_join(threads[i], 0);
          printf("%ld\n", ftell(out));
        }"#);
    let summary = optimize(&project, "--no-measure --passes cycles");
    assert!(counter(&summary, "fast_calls") > 0, "{summary}");
}

#[test]
fn a_stream_that_is_never_closed_is_still_flushed_at_exit() {
    let project = c(r#"
        #include <stdio.h>
        int main(int argc, char **argv) {
          FILE *out = fopen("/dev/stdout", "w");
          for (int i = 0; i < 300000; i++) putc('a' + i % *argv[1] % 26, out);
          putc('!', out);
          putc('\n', out);
        }"#);
    let summary = optimize(&project, "--no-measure --stress");
    assert!(counter(&summary, "fast_calls") >= 3, "{summary}");
}

#[test]
fn random_branches_become_selects_a_predictable_switch_tests_and_a_recursion_is_inlined() {
    let project = c(include_str!("programs/unpredictable.c"));
    let summary = optimize(&project, "--no-measure");
    assert!(counter(&summary, "self_calls_inlined") > 0, "{summary}");
    for (what, share) in [(Count::Mispredicted, 0.3), (Count::Indirect, 0.1)] {
        let left = left_by(&project, "selects,switch-chains", what);
        assert!(left < share, "{left} are left: {summary}");
    }
}

#[test]
fn the_hot_parts_of_strings_and_maps_are_inlined() {
    let project = Project::new();
    project.build_cxx(
        "prog",
        r#"
        #include <cstdio>
        #include <map>
        #include <sstream>
        #include <stdexcept>
        int main(int argc, char **argv) {
          std::map<std::string, int> seen;
          std::istringstream in(std::string(100000, *argv[1]));
          std::string word;
          for (int c; (c = in.get()) != EOF; seen[word] += c) {
            if (word.size() > c % 7) word.clear();
            word.append(argv[1]);
          }
          for (const auto &[key, sum] : seen) printf("%s %d\n", key.c_str(), sum);
          try { word.insert(word.size() + *argv[1] - '1', "x"); }
          catch (const std::out_of_range &error) { puts(error.what()); }
        }"#,
    );
    optimize(&project, "--no-measure");
    let left = left_by(&project, "library-templates", Count::Indirect);
    assert!(left < 0.85, "{left} of the calls into libraries are left");
    let exports = |file: &str| project.sh(&format!("nm -D --defined-only -j {file}"));
    assert!(exports("fast").lines().all(|it| exports("prog").contains(it)));
}
