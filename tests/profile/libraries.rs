//! Shared libraries as the thing profiled.

use serde_json::Value;

use super::{KINDS, assert_hits, build, files, read};
use crate::support::Project;

/// The host as `program`, and two builds of the library. The first has more thread-local variables
/// than a loaded library can get statically, and the second has static ones.
fn host_and_libraries() -> Project {
    let project = build("host.c", "-O2");
    project.write("library.c", include_str!("library.c")).sh(
        "laneway-cc -O2 -fPIC -shared library.c -DSCRATCH_BYTES=100000 -o liba.so
         laneway-cc -O2 -fPIC -shared library.c -DSCRATCH_BYTES=4 -ftls-model=initial-exec -o libb.so",
    );
    project
}

#[test]
fn a_host_and_two_plugins_count_exactly_in_one_folder() {
    let project = host_and_libraries();
    for (kind, other) in [(KINDS[0], KINDS[2]), (KINDS[1], KINDS[3])] {
        project.sh(&format!(
            "rm -rf counts; mkdir -p counting
             laneway instrument program --kind {kind} -o counting/program
             laneway instrument liba.so --kind {kind} -o counting/liba.so
             laneway instrument libb.so --kind {other} -o counting/libb.so"
        ));
        let unloads = project.sh("LANEWAY_PROFILE_DIR=counts counting/program counting/lib?.so");
        for (name, source) in
            [("program", "host.c"), ("liba.so", "library.c"), ("libb.so", "library.c")]
        {
            project.sh(&format!("laneway merge counts/{name}-*.rawlanes -o p.lanes"));
            assert_hits(&project, source, &read(&project, "p.lanes"), &unloads);
        }
        // Each has four threads at once. Unloading gives their files back.
        assert!(files(&project, "counts").len() <= 3 * 4);
    }
    project.run("laneway merge counts -o p.lanes").fails_with("FOLDER/NAME-*.rawlanes");
    for library in ["liba.so", "libb.so"] {
        let exports = |folder| project.sh(&format!("nm -D --defined-only -j {folder}/{library}"));
        assert_eq!(exports("counting"), exports("."));
    }
}

#[test]
fn a_plugin_is_profiled_through_a_host_that_counts_too() {
    let project = host_and_libraries();
    project.sh("laneway instrument program -o counting
        laneway profile liba.so --train './counting {}' --no-time -o p.lanes");
    assert_hits(&project, "library.c", &read(&project, "p.lanes"), "20");
}

#[test]
fn a_preloaded_library_is_profiled_and_then_optimized_by_its_profile() {
    let project = crate::manual::sources();
    project.sh("laneway-cc -O2 -fPIC -shared step.c -Wl,-soname,libwork.so.1 -o libwork.so.1
        gcc main.c libwork.so.1 -o host; mkdir fast");
    project.sh(&crate::manual::commands("profiling.md", "Shared libraries"));
    project.run("laneway report work.lanes").succeeds().says("#1  step");
    assert_eq!(project.sh("LD_LIBRARY_PATH=fast ./host 97"), crate::capture_builds::ANSWER);
    project.sh("laneway optimize libwork.so.1 --paths work.lanes -o again.so --json summary");
    let summary: Value = serde_json::from_slice(&project.read("summary")).unwrap();
    assert!(summary["training"]["paths"].as_u64().unwrap() > 0, "{summary}");
}

#[test]
fn a_preloaded_allocator_counts_while_other_libraries_are_loaded() {
    let project = host_and_libraries();
    let allocator = "void *__libc_malloc(unsigned long); void __libc_free(void *);
        void *malloc(unsigned long size) { return __libc_malloc(size); }
        void free(void *block) { __libc_free(block); }";
    project.write("heap.c", allocator).sh("laneway-cc -O2 -fPIC -shared heap.c -o heap.so
        laneway profile heap.so --train 'LD_PRELOAD={} ./program ./liba.so' --no-time -o p.lanes");
    project.run("laneway report p.lanes").succeeds().says("malloc").says("free");
}
