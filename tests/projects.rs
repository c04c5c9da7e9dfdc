//! `laneway optimize` with a `laneway.toml`.

mod mistakes;
mod recipes;

use serde_json::Value;

use crate::capture_builds::{ANSWER, MAIN, STEP};
use crate::manual::block;
use crate::support::Project;

const UNPACK: &str = r#"int printf(const char *, ...), scanf(const char *, ...);
long unstep(long);
int main(void) { long n; return scanf("%ld", &n) != 1 || printf("%ld\n", unstep(n)) < 0; }
"#;

/// `pack` and `unpack` each call a function of `libwork`.
fn sources(project: Project) -> Project {
    let work = format!("{STEP}long unstep(long n) {{ return 2 * n; }}\n");
    project.write("pack.c", MAIN).write("unpack.c", UNPACK).write("work.c", work);
    project
}

/// Another copy of the library, in `system`, gives wrong answers.
fn built(project: Project, link: &str) -> Project {
    let project = sources(project);
    project.write("old.c", "long step(long n) { return 1; } long unstep(long n) { return 0; }");
    project.sh(&format!(
        "mkdir system lib; gcc -shared -fPIC old.c -o system/libwork.so.1
        laneway-cc -O2 -shared -fPIC work.c -Wl,-soname,libwork.so.1 -o lib/libwork.so.1.0
        ln -s libwork.so.1.0 lib/libwork.so; ln -s libwork.so.1.0 lib/libwork.so.1
        for it in pack unpack; do laneway-cc -O2 $it.c -Llib -lwork {link} -o $it; done"
    ));
    project
}

/// The manual's first example, for a build without libtool.
fn example() -> String {
    let tables = block("projects.md", "Whole projects", "toml");
    format!("no-measure = true\n{}", tables.replace("libwork.la", "lib/libwork.so"))
}

const STATE: &str = "cksum pack unpack lib/*; ls -A . lib | grep -vx .laneway";

fn is_captured(project: &Project, file: &str) -> bool {
    project.sh(&format!("readelf -SW {file}")).contains(".laneway.program")
}

fn functions_reached(project: &Project, summary: &str) -> Value {
    let summary: Value = serde_json::from_slice(&project.read(summary)).unwrap();
    summary["training"]["functions_reached"].clone()
}

#[test]
fn in_place_twice_and_after_a_partial_rebuild() {
    // The older kind of run path leads to the wrong library, and outranks LD_LIBRARY_PATH.
    let link = r#"-Wl,--disable-new-dtags,-rpath,"$PWD/system""#;
    let project = built(Project::named("it's a $folder; "), link);
    let toml = example().replace("validate = \"{} 31\"", "check = '[ $({} 97) = 118 ]'");
    project.write("laneway.toml", format!("\u{feff}{}", toml.replace('\n', "\r\n")));
    let attributes = "stat -c '%n %a %y %F' pack unpack lib/*";
    let before = project.sh(&format!("chmod 750 pack; cp -p pack original; {attributes}"));
    project.run("laneway optimize --json {}.json").succeeds().says("Wrote lib/libwork.so");
    assert_eq!(project.sh(attributes), before);
    assert!(["pack", "unpack", "lib/libwork.so"].iter().all(|it| !is_captured(&project, it)));
    assert_eq!(functions_reached(&project, "libwork.json"), 2);
    assert_eq!(project.sh("LD_PRELOAD=lib/libwork.so ./pack 97"), ANSWER);

    let again = project.run("laneway optimize").fails_with("nothing left to optimize");
    project.sh(again.stderr.lines().find(|it| it.ends_with(" 'pack'")).unwrap());
    project.sh("cmp pack original");
    project.run("laneway optimize").succeeds().says("unpack is already optimized").says("1 of 1");
    assert!(!is_captured(&project, "pack"));
}

#[test]
fn results_that_fail_only_together_replace_nothing() {
    let project = built(Project::new(), "");
    let check = "{} 27 && grep -q laneway.program {} {libwork}";
    let tables = "[[library]]\npath = 'lib/libwork.so'\n[[executable]]\npath = 'pack'";
    let top = "no-measure = true\npasses = 'none'\njson = '{}.json'";
    project.write("laneway.toml", format!("{top}\n{tables}\ntrain = '{{}} 27'\ncheck = '{check}'"));
    let before = project.sh(STATE);
    project.run("laneway optimize").fails_with("together they fail").says("None of the project's");
    project.sh("test -s lib/libwork.so.reproducer/pack.result; rm -r lib/libwork.so.reproducer");
    assert_eq!(project.sh(STATE), before);
}

#[test]
fn an_interrupt_after_the_first_result_replaces_nothing() {
    let project = built(Project::new(), "");
    // This reaches laneway, the shell's parent, once a build of the library with counters runs.
    let train = "./pack 27; grep -q laneway.program {} || { kill -INT $PPID; sleep 60; }";
    let tables =
        "[[executable]]\npath = 'pack'\ntrain = '{} 27'\n[[library]]\npath = 'lib/libwork.so'";
    project.write("laneway.toml", format!("no-measure = true\n{tables}\ntrain = '{train}'"));
    let before = project.sh(STATE);
    assert_eq!(project.run("laneway optimize").says("(2 of 2)").code, Some(130));
    assert_eq!(project.sh(STATE), before);
}

#[test]
fn defaults_outputs_and_the_command_line() {
    let project = built(Project::new(), "");
    project.write("laneway.toml", block("projects.md", "Keys", "toml"));
    project.sh("mkdir fast; cp pack original");
    project.run("laneway optimize").fails_with("toml:4: pack was linked with a libwork.so.1 that");
    project.sh("export LD_LIBRARY_PATH=$PWD/lib; laneway optimize --no-measure --json summary
        laneway optimize pack -o alone --train '{} 27' --train '{} 31' --no-measure
        cmp pack original; cmp fast/pack alone; test ! -e .laneway");
    let summary: Value = serde_json::from_slice(&project.read("summary")).unwrap();
    assert_eq!(summary["growth"]["allowed_bytes"], 2400, "15% of 16 KB, and not 10%");
}

#[test]
fn a_plugin_is_trained_by_the_program_that_opens_it() {
    let host = r#"#include <dlfcn.h>
        #include <stdio.h>
        int main(void) {
          long (*step)(long) = dlsym(dlopen("$ORIGIN/plugins/step.so", RTLD_NOW), "step");
          printf("%ld\n", step(7));
        }"#;
    let project = Project::new();
    project.write("step.c", STEP).build_c("host", host);
    project.sh("mkdir plugins; laneway-cc -O2 -shared -fPIC step.c -o plugins/step.so");
    let tables = "[[executable]]\npath = 'host'\n[[library]]\npath = 'plugins/step.so'";
    project.write("laneway.toml", format!("train = '{{}}'\nrace-time = 1\n{tables}"));
    let outcome = project.run("laneway optimize --no-measure --passes none --json {}.json");
    outcome.succeeds().says("laneway.toml:2: `race-time` is left out");
    assert_eq!(functions_reached(&project, "step.json"), 1);
    assert_eq!(project.sh("./host"), "22\n");
}

#[test]
fn one_missed_gain_sets_the_exit_code_and_stored_profiles_go_by_each_files_name() {
    let project = Project::new();
    let table = |name: &str, gain| {
        project.build_c(name, "int main(void) {}");
        project.sh(&format!("laneway profile {name} --train {{}} -o {name}.lanes"));
        format!("[[executable]]\npath = '{name}'\ntrain = '{{}}'\nrequire-gain = {gain}\n")
    };
    let metric = "metric = '{}; grep -q LANEWAY {} && echo 100.0 || echo 80.0'\n";
    project.write("laneway.toml", [metric, &table("strict", 30), &table("lenient", 10)].concat());
    let run = project.run("laneway optimize --passes none --rounds 1 --paths {}.lanes");
    let run = run.says("--require-gain 10 is met").says("--require-gain 30 is not met");
    assert_eq!(run.says("100% of the stored profile").code, Some(3));
}
