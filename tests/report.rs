//! `laneway report` on the profiles of real programs. The tests in `page` open its page.

mod changes;
mod time;

use serde_json::{Value, json};

use crate::support::Project;

const PROGRAM: &str = r#"#include <stdio.h>
volatile int sink;
__attribute__((noinline)) void often(int i) { sink = i; }
__attribute__((noinline)) void seldom(int i) { sink = -i; }
static void never(void) { puts("never"); }
int main(int argc, char **argv) {
  if (argc > 5) never();
#pragma nounroll
  for (int i = 0; i < 1000 * argc; i++) {
    if (i % 10 == 3)
      seldom(i); // café
    else
      often(i);
  }
  return 0;
}
"#;

fn profiled(source: &[u8], kind: &str) -> Project {
    let project = Project::named("re port é");
    project.write("prog.c", source).sh(&format!(
        "laneway-cc -O2 -w prog.c -o prog && laneway profile prog --kind {kind} --no-time --train {{}} -o p.lanes"
    ));
    project
}

fn json_report(project: &Project, options: &str) -> Value {
    serde_json::from_str(&project.sh(&format!("laneway report p.lanes --json {options}"))).unwrap()
}

fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().unwrap().iter()
}

fn visits(path: &Value, line: u32) -> usize {
    items(&path["steps"]).filter(|step| step["file"] == "prog.c" && step["line"] == line).count()
}

#[test]
fn the_hottest_path_is_shown_with_its_source_and_branches() {
    let project = profiled(PROGRAM.as_bytes(), "ball-larus");
    let text = project.sh("laneway report p.lanes --top 1");
    for expected in [
        "99% by",
        "#1  main",
        "898 runs",
        "prog.c:10",
        "if (i % 10 == 3)",
        "-> to 13, not 11 (90.0%)",
    ] {
        assert!(text.contains(expected), "{expected}\n{text}");
    }

    let report = json_report(&project, "");
    assert_eq!((&report["version"], &report["kind"]), (&json!(1), &json!("ball-larus")));
    let through = |line| items(&report["paths"]).filter(move |path| visits(path, line) > 0);
    let runs = |line| through(line).map(|path| path["count"].as_u64().unwrap()).sum::<u64>();
    assert_eq!([runs(11), runs(13), runs(3), runs(5)], [100, 900, 900, 0]);
    assert_eq!(report["unreached"], json!([{"function": "never", "file": "prog.c", "line": 5}]));

    let filtered = json_report(&project, "--function seldom");
    assert_eq!(items(&filtered["paths"]).map(|path| &path["count"]).collect::<Vec<_>>(), [100]);
    project.run("laneway report p.lanes --function absent").fails_with("no function's name");
}

#[test]
fn the_default_is_an_overview_and_either_option_gives_the_rest() {
    let project = profiled(PROGRAM.as_bytes(), "ball-larus");
    for (options, is_whole) in [("", false), ("--top 10", true), ("--function main", true)] {
        let text = project.sh(&format!("laneway report p.lanes {options}"));
        assert!(text.contains("Hottest functions") && text.contains("#1  main"), "{text}");
        assert_eq!(text.contains("Bounds on longer paths"), is_whole, "{text}");
    }
}

#[test]
fn overlapping_paths_pin_down_what_ball_larus_paths_only_bound() {
    let twice_seldom = |kind| {
        let report = json_report(&profiled(PROGRAM.as_bytes(), kind), "");
        assert_eq!(report["bounds"][0]["real_flow"], 999);
        let path = items(&report["bounds"][0]["paths"]).find(|path| visits(path, 11) == 2);
        path.map(|path| (path["lower"].clone(), path["upper"].clone()))
    };
    assert_eq!(twice_seldom("ball-larus"), Some((json!(0), json!(100))));
    assert_eq!(twice_seldom("overlap --degree 1"), None);
}

#[test]
fn cxx_names_are_demangled() {
    let project = Project::new();
    let source = "namespace geo { volatile int sink;
                    __attribute__((noinline)) int area(int w, int h) { return sink = w * h; } }
                  int main(int argc, char **) { return geo::area(argc, argc) != 1; }";
    project.build_cxx("prog", source).sh("laneway profile prog --train {} -o p.lanes");
    project.run("laneway report p.lanes --function area").succeeds().says("geo::area(int, int)");
}

#[test]
fn an_inlined_template_is_not_named_after_another_instance() {
    let project = Project::new();
    let source = "volatile int sink;
                  template <class T> struct Box { void put(T value) { sink = value; } };
                  void (Box<long>::*volatile kept)(long) = &Box<long>::put;
                  int main(int argc, char **) { Box<int>().put(argc); return !kept; }";
    project.build_cxx("prog", source).sh("laneway profile prog --train {} -o p.lanes");
    project.run("laneway report p.lanes").succeeds().says("[put, inlined]");
}

#[test]
fn latin_1_a_byte_order_mark_and_crlf_show_as_plain_source_does() {
    let report = |source: &[u8]| profiled(source, "ball-larus").sh("laneway report p.lanes");
    let plain = report(PROGRAM.as_bytes());
    assert!(plain.contains("seldom(i); // café") && !plain.contains("changed"), "{plain}");
    let latin_1: Vec<u8> = PROGRAM.chars().map(|character| character as u8).collect();
    assert_eq!(report(&latin_1), plain);
    assert_eq!(report(format!("\u{feff}{}", PROGRAM.replace('\n', "\r\n")).as_bytes()), plain);
}

#[test]
fn source_that_has_changed_gone_or_moved_is_flagged_or_found() {
    let project = profiled(PROGRAM.as_bytes(), "ball-larus");
    let before = project.sh("laneway report p.lanes");
    project.sh("rm prog; mkdir moved; cp prog.c moved; echo >> prog.c");
    project
        .run("laneway report p.lanes")
        .succeeds()
        .says("changed since the build")
        .says("prog.c:10 (changed)");
    assert_eq!(json_report(&project, "")["files"][0]["status"], "changed");
    assert_eq!(project.sh("laneway report p.lanes --source-root moved"), before);
    project.run("rm prog.c; laneway report p.lanes").succeeds().says("not found").says("prog.c:10");
}

#[test]
fn a_bad_profile_or_output_is_refused_by_name() {
    let project = profiled(PROGRAM.as_bytes(), "ball-larus");
    project.run("laneway report absent.lanes").fails_with("absent.lanes");
    project.run("laneway report prog.c").fails_with("prog.c: it is not a laneway profile");
    project.run("head -c 100 p.lanes > cut; laneway report cut").fails_with("cut: it is truncated");
    project.run("laneway report p.lanes --html p.lanes").fails_with("same file");
    project.run("laneway report p.lanes > /dev/full").fails_with("disk is full");
}
