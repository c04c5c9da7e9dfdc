//! `--heap tune`.

use serde_json::{Value, json};

use crate::manual;
use crate::optimize::optimize;
use crate::plan::replays;
use crate::race::{LONG_ONCE, variants};
use crate::support::Project;

const TUNE: &str = "--heap tune --no-measure --passes none";

#[track_caller]
fn assert_written(summary: &Value, heap: &str) {
    assert_eq!(summary["written"]["heap"], heap, "{}", summary["heap"]);
}

fn verdicts(summary: &Value) -> Vec<&str> {
    let trials = summary["heap"]["trials"].as_array().unwrap();
    trials.iter().map(|it| it["verdict"].as_str().unwrap()).collect()
}

#[test]
fn every_allocation_function_keeps_its_promises_across_libraries_threads_and_forks() {
    let project = Project::new();
    project.write("prog.c", include_str!("heap/contract.c"));
    project.write("library.c", include_str!("heap/library.c"));
    project.write("hiding", "V1 { global: main; local: *; };");
    project.sh("gcc -O2 -shared -fPIC library.c -o linked.so; cp linked.so loaded.so");
    for link in ["$PWD/linked.so -Wl,--version-script=hiding", "-static -DSTATIC"] {
        project.sh(&format!("laneway-cc -O2 -std=gnu23 -w -pthread prog.c {link} -o prog"));
        let options = format!("{TUNE} --memory-growth 1e6");
        let summary = optimize(&project, &options);
        assert_written(&summary, "mimalloc");
        assert!(summary["written"]["inlined_calls"].as_u64().unwrap() >= 4, "{summary}");
        let asked = "MIMALLOC_VERBOSE=1 MIMALLOC_SHOW_STATS=1 ./fast 1 2>&1";
        assert_eq!(project.sh(asked), "kept its promises\n");
        assert!(project.sh("readelf -p .mimalloc.license fast").contains("MIT License"));
        assert_written(
            &optimize(&project, &format!("{options} --variant tuned-glibc")),
            "tuned-glibc",
        );
    }
}

#[test]
fn operators_keep_their_meaning_and_only_blocks_that_cannot_escape_go_on_the_stack() {
    let project = Project::new();
    project.write("prog.cpp", include_str!("heap/objects.cpp"));
    project.sh("laneway-cxx -O2 -g prog.cpp -o prog");
    let summary = optimize(&project, &format!("{TUNE} --save-plan plan"));
    assert_written(&summary, "mimalloc");
    assert_eq!(summary["written"]["stack_objects"], 2);
    assert!(project.sh("./fast 1").ends_with(" -1 3 1\n0\n"));
    assert!(project.sh("objdump --disassemble=hot_new fast").contains("%fs:"));
    replays(&project);
}

#[test]
fn all_heaps_race_and_the_kept_one_is_that_of_the_default_setting() {
    let project = Project::new();
    project.build_cxx("prog", include_str!("heap/objects.cpp"));
    let options = format!("--heap tune {LONG_ONCE} --race-time 0.001");
    let summary = optimize(&project, &options);
    let heaps = ["kept-heap", "no-stack-objects", "small-pages", "tuned-glibc"];
    assert_eq!(variants(&summary), [&["control", "default"], &heaps[..]].concat());
    assert_eq!(verdicts(&summary), ["passed"; 5]);

    let kept = optimize(&project, "--no-measure");
    let candidates = summary["timing"]["candidates"].as_array().unwrap();
    let raced = candidates.iter().find(|it| it["heap"] == "kept-heap").unwrap();
    assert_eq!(raced["code_bytes"], kept["written"]["code_bytes"]);
    assert!(!project.sh("nm fast").contains("__laneway"));
}

#[test]
fn a_heap_that_needs_too_much_memory_loses_unless_the_limit_is_raised() {
    let project = Project::new();
    // glibc fills the gaps between the survivors with larger blocks, and mimalloc cannot.
    let source = "#include <stdlib.h>\n#include <string.h>\nchar *volatile blocks[80000];
        int main(void) {
          for (int i = 0; i < 80000; i++) memset(blocks[i] = malloc(500), 1, 500);
          for (int i = 0; i < 80000; i++) if (i % 50) free(blocks[i]);
          for (int i = 0; i < 35000; i++) memset(blocks[i] = malloc(1000), 1, 1000);
        }";
    project.build_c("prog", source);
    let summary = optimize(&project, TUNE);
    assert_eq!(verdicts(&summary), ["too-large", "too-large", "passed"]);
    assert_written(&summary, "tuned-glibc");
    assert_eq!(summary["heap"]["original_peak_bytes"].as_u64().unwrap() / (10 << 20), 4);
    let command = manual::commands("heap.md", "Memory");
    let raised = project.run(&format!("{} --no-measure --passes none", command.trim_end()));
    raised.succeeds().says("Heap      mimalloc").says("MB at its peak");
}

#[test]
fn a_heap_that_changes_the_output_is_left_out() {
    let project = Project::new();
    let source = r#"#include <malloc.h>
        int main(void) { printf("%zu\n", malloc_usable_size(malloc(1))); }"#;
    project.build_c("prog", source);
    let run = project.run(&format!("laneway optimize prog -o fast --train {{}} {TUNE}")).succeeds();
    run.says("behaves differently with these heaps, which were left out: mimalloc, small-pages.");
    assert_eq!(project.sh("./fast"), project.sh("./prog"));
}

#[test]
fn a_program_that_has_a_say_in_its_heap_keeps_it() {
    let project = Project::new();
    let own = "void *__libc_valloc(size_t); void *valloc(size_t n) { return __libc_valloc(n); }";
    project.write("own.c", format!("#include <stddef.h>\n{own}"));
    project.sh("gcc -c own.c; gcc -shared -fPIC own.c -o own.so");
    for (source, link, reason) in [
        ("void *operator new[](size_t n) { return malloc(n); }", "", "its own operator new[]"),
        ("", "own.o", "own.o has its own valloc"),
        ("", "$PWD/own.so", "own.so has its own valloc"),
        ("", "-Wl,--wrap=calloc", "wraps calloc"),
        ("", "-fsanitize=undefined", "has a sanitizer"),
        ("size_t used = mallinfo2().arena;", "", "with mallinfo2"),
        ("extern \"C\" void __rust_alloc() {}", "-rdynamic", "#[global_allocator]"),
        ("void *deep = dlopen(\"./own.so\", RTLD_NOW | RTLD_DEEPBIND);", "", "RTLD_DEEPBIND"),
    ] {
        let includes = "#include <dlfcn.h>\n#include <malloc.h>\n";
        project.write("prog.cpp", format!("{includes}{source}\nint main() {{}}"));
        project.sh(&format!("laneway-cxx -O2 -c prog.cpp; laneway-cxx prog.o {link} -o prog"));
        let summary = optimize(&project, TUNE);
        assert!(summary["heap"]["obstacle"].to_string().contains(reason), "{}", summary["heap"]);
        assert_written(
            &summary,
            if reason == "RTLD_DEEPBIND" { "tuned-glibc" } else { "kept-heap" },
        );
    }
    project.sh("laneway-cc -O2 -shared -fPIC own.c -o library.so");
    let library = "laneway optimize library.so -o fast.so --train 'LD_PRELOAD={} /bin/true'";
    let run = project.run(&format!("{library} {TUNE}")).succeeds();
    run.says("kept as it was, since a shared library uses its program's allocator");
}

#[test]
fn tuning_is_advised_where_the_time_goes_to_the_allocator() {
    let project = Project::new();
    let source = "#include <stdlib.h>\n#include <time.h>\nvoid *volatile blocks[1000];
        int main(void) {
          while (clock() < CLOCKS_PER_SEC / 10)
            for (int i = 0; i < 1000; i++) free(blocks[i]), blocks[i] = malloc(2000 + i);
        }";
    project.build_c("prog", source);
    let optimize = "laneway optimize prog -o fast --train {} --no-measure --passes none";
    project.run(&format!("{optimize} --json summary")).succeeds().says("--heap tune is likely");
    let summary: Value = serde_json::from_slice(&project.read("summary")).unwrap();
    assert!(
        summary["time_spent"]["allocator"].as_f64().unwrap() > 0.3,
        "{}",
        summary["time_spent"]
    );
    assert_eq!(summary["heap"]["trials"], json!([]));

    for option in ["--memory-growth 80", "--variant small-pages"] {
        project.run(&format!("{optimize} {option}")).fails_with("needs --heap tune");
    }
}
