use std::fs;

use cranelift_entity::EntityRef;
use laneway_flow::{Block, Graph};
use laneway_paths::program::{Callee, Location, LocationId, Routine, SourceFile};
use laneway_paths::testing::{self, Run};
use laneway_paths::{FunctionId, Kind, PartId, PartTime, Profile, Program, Times};
use serde_json::{Value, json};

use crate::change_log::Summary;
use crate::{Options, Report};

const SOURCE: &str = "\
int half(int x) {
  return x / 2; /* </script><!-- */ }
int leaf(int x) {
  return x + 1; }
void unused() {}
int main() {
  do {
    if (odd())
      leaf(1);
    else half(2);
  } while (more());
}
";

/// `SOURCE` as compiled, with `half` inlined and also left as a function that nothing calls.
fn program(folder: &str) -> Program {
    let edges = [(0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (4, 1), (4, 5)];
    let call = [(2, Callee::Direct(FunctionId::new(1)))];
    let straight = |name| testing::function(name, Graph::new(1, []), &[]);
    let main = testing::function("main", Graph::new(6, edges), &call);
    let mut program =
        testing::program([main, straight("_Z4leafi"), straight("unused"), straight("half")]);

    let sources = &mut program.sources;
    let file =
        sources.files.push(SourceFile { folder: folder.into(), name: "a.c".into(), md5: None });
    let [main, leaf, unused, half] = [("main", 6), ("leaf", 3), ("unused", 5), ("half", 1)]
        .map(|(name, line)| sources.routines.push(Routine { name: name.into(), file, line }));
    let owners = [half, half, half, leaf, leaf, unused].into_iter().chain([main; 7]);
    for (routine, line) in owners.zip(0..) {
        sources.locations.push(Location { routine, file, line, inlined_at: None });
    }
    let line = LocationId::new;
    let inlined = sources.locations.push(Location {
        routine: half,
        file,
        line: 2,
        inlined_at: Some(line(10)),
    });

    let in_main = [line(7), line(8), line(9), inlined, line(11), line(12)];
    let code = [(6, &in_main[..]), (3, &[line(4)]), (5, &[line(5)]), (1, &[line(2)])];
    for (function, (declared, lines)) in program.functions.values_mut().zip(code) {
        function.location = Some(line(declared));
        for (block, &location) in lines.iter().enumerate() {
            let body = &mut function.blocks[Block::new(block)];
            body.parts[0].locations.push(location);
            body.branch = Some(location);
        }
    }
    program
}

fn profile_of(program: Program, kind: Kind) -> Profile {
    let blocks = [0, 1, 2, 4, 1, 2, 4, 1, 2, 4, 1, 3, 4, 5];
    testing::profile(program, kind, &[Run::new(0, &blocks, vec![Run::new(1, &[0], []); 3])])
}

fn written(kind: Kind, functions: &[&str], write: fn(&Report, &mut Vec<u8>)) -> String {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.c"), SOURCE).unwrap();
    let profile = profile_of(program(folder.path().to_str().unwrap()), kind);
    let mut out = Vec::new();
    write(&Report::new(&profile, &options(functions)).unwrap(), &mut out);
    String::from_utf8(out).unwrap()
}

fn options(functions: &[&str]) -> Options<'static> {
    let functions = functions.iter().map(|&name| name.to_owned()).collect();
    Options { functions, top: 10, source_roots: Vec::new(), ignores_time: false, summary: None }
}

fn text(kind: Kind) -> String {
    written(kind, &[], |report, out| report.write_text(out).unwrap())
}

fn json(kind: Kind, functions: &[&str]) -> Value {
    serde_json::from_str(&written(kind, functions, |report, out| report.write_json(out).unwrap()))
        .unwrap()
}

#[test]
fn ball_larus_paths_as_text() {
    insta::assert_snapshot!(text(Kind::BallLarus));
}

#[test]
fn context_paths_as_text() {
    insta::assert_snapshot!(text(Kind::Context));
}

#[test]
fn an_overview_as_text() {
    let overview = written(Kind::BallLarus, &[], |report, out| report.write_overview(out).unwrap());
    insta::assert_snapshot!(overview);
}

#[test]
fn an_overview_leaves_out_the_paths_that_would_make_it_long() {
    let lines_and_paths = |lines_of_loop: usize| {
        let mut program = program("");
        let body = &mut program.functions[FunctionId::new(0)].blocks[Block::new(1)];
        body.parts[0].locations = [7, 8].map(LocationId::new).repeat(lines_of_loop / 2);
        let (profile, mut out) = (profile_of(program, Kind::BallLarus), Vec::new());
        Report::new(&profile, &options(&[])).unwrap().write_overview(&mut out).unwrap();
        let overview = String::from_utf8(out).unwrap();
        (overview.lines().count(), overview.matches("\n#").count())
    };
    assert!(matches!(lines_and_paths(20), (..70, 2)));
    assert!(matches!(lines_and_paths(1000), (..20, 0)));
}

#[test]
fn every_kind_accounts_for_the_same_instructions() {
    for kind in [Kind::BallLarus, Kind::Overlap { degree: None }, Kind::Piecewise, Kind::Context] {
        let report = json(kind, &[]);
        let whole =
            report["paths"].as_array().unwrap().iter().filter(|path| path["role"] == "whole");
        let shares: f64 = whole.map(|path| path["share"].as_f64().unwrap()).sum();
        assert!((shares - 1.0).abs() < 1e-9, "{kind}");
        assert_eq!((&report["kind"], &report["instructions"]), (&json!(kind.name()), &json!(20)));
        let functions = report["functions"].as_array().unwrap().iter();
        let work: Vec<_> = functions.map(|it| [&it["function"], &it["instructions"]]).collect();
        assert_eq!(json!(work), json!([["main", 17], ["leaf(int)", 3]]), "{kind}");
        assert_eq!(report["unreached"], json!([{"function": "unused", "file": "a.c", "line": 5}]));
    }
}

#[test]
fn an_overlapping_path_is_followed_out_of_its_callee() {
    let report = json(Kind::Overlap { degree: Some(0) }, &[]);
    let path =
        report["paths"].as_array().unwrap().iter().find(|path| path["role"] == "return").unwrap();
    assert_eq!((&path["function"], &path["count"]), (&json!("leaf(int)"), &json!(3)));
    let step = |function, line, depth| json!({"function": function, "file": "a.c", "line": line, "depth": depth});
    let mut resumed = step("main", 9, 0);
    resumed["arrival"] = json!("return");
    let expected = [step("leaf(int)", 3, 1), step("leaf(int)", 4, 1), resumed, step("main", 11, 0)];
    assert_eq!(path["steps"], json!(expected));
}

#[test]
fn a_filter_finds_a_function_by_name_by_symbol_in_part_and_inlined() {
    for (wanted, function) in
        [("leaf", "leaf(int)"), ("_Z4leafi", "leaf(int)"), ("ea", "leaf(int)"), ("half", "main")]
    {
        let report = json(Kind::BallLarus, &[wanted]);
        for list in [&report["paths"], &report["functions"]] {
            assert_eq!(
                (list.as_array().unwrap().len(), &list[0]["function"]),
                (1, &json!(function))
            );
        }
    }
    let profile = profile_of(program(""), Kind::BallLarus);
    assert!(Report::new(&profile, &options(&["absent"])).is_err());
}

#[test]
fn source_text_cannot_end_the_page_s_data() {
    let page = written(Kind::BallLarus, &[], |report, out| report.write_html(out).unwrap());
    assert_eq!((page.matches("</script>").count(), page.matches("<!--").count()), (2, 0));
    assert!(page.contains(r"\u003c/script>"));
}

#[test]
fn a_program_without_lines_and_a_profile_without_paths_are_reported() {
    let bare =
        || testing::program([testing::function("f", Graph::new(3, [(0, 1), (1, 1), (1, 2)]), &[])]);
    for (runs, expected) in
        [(vec![Run::new(0, &[0, 1, 1, 1, 2], [])], "#3  f"), (vec![], "0 paths")]
    {
        let profile = testing::profile(bare(), Kind::Overlap { degree: None }, &runs);
        let (report, mut out) = (Report::new(&profile, &options(&[])).unwrap(), Vec::new());
        report.write_text(&mut out).unwrap();
        assert!(String::from_utf8_lossy(&out).contains(expected));
        report.write_overview(&mut out).unwrap();
        report.write_json(&mut out).unwrap();
        report.write_html(&mut out).unwrap();
    }
}

/// `half` takes 60 ms in its one run, and the three runs of `leaf` 30 ms, of which `memcpy` has 24.
fn timed_profile() -> Profile {
    let mut profile = profile_of(program(""), Kind::BallLarus);
    let part = |function, block| PartId::new(FunctionId::new(function), Block::new(block), 0);
    let libraries = [("memcpy".to_owned(), 24_000_000)].into();
    let parts = [
        (part(0, 3), PartTime { own: 60_000_000, ..PartTime::default() }),
        (part(1, 0), PartTime { own: 6_000_000, libraries, runs: 0 }),
        (part(0, 1), PartTime { own: 10_000_000, ..PartTime::default() }),
        (part(2, 0), PartTime { own: 5_000_000, ..PartTime::default() }),
    ];
    profile.set_times(Times { samples: 105, elsewhere: 20_000_000, parts: parts.into() });
    profile
}

fn json_of(profile: &Profile, options: &Options) -> Value {
    let mut out = Vec::new();
    Report::new(profile, options).unwrap().write_json(&mut out).unwrap();
    serde_json::from_slice(&out).unwrap()
}

fn field(items: &Value, name: &str) -> Value {
    items.as_array().unwrap().iter().map(|it| it[name].clone()).collect()
}

#[test]
fn a_block_s_time_is_shared_among_its_paths_by_their_counts() {
    let profile = timed_profile();
    let report = json_of(&profile, &options(&[]));
    assert_eq!(field(&report["paths"], "time_share"), json!([0.625, 0.3, 0.05, 0.025]));
    assert_eq!(field(&report["functions"], "time_share"), json!([0.7, 0.3]));
    assert_eq!(
        report["paths"][1]["libraries"],
        json!([{"function": "memcpy", "time_share": 0.24}])
    );
    assert_eq!(report["time"]["seconds_elsewhere"], 0.025);
    let mut out = Vec::new();
    Report::new(&profile, &options(&[])).unwrap().write_overview(&mut out).unwrap();
    insta::assert_snapshot!(String::from_utf8(out).unwrap());
}

#[test]
fn runs_without_samples_take_as_long_as_those_with() {
    let mut profile = timed_profile();
    let leaves = vec![Run::new(1, &[0], []); 27];
    profile.merge(&testing::profile(program(""), Kind::BallLarus, &leaves).to_bytes()).unwrap();
    let report = json_of(&profile, &options(&[]));
    assert_eq!(field(&report["functions"], "function"), json!(["leaf(int)", "main"]));
    assert_eq!([&report["time"]["seconds"], &report["time"]["estimated_seconds"]], [0.37, 0.27]);
}

/// A summary with one change at line 11 of `main`, and with more places for its routes.
fn summary(routes: Value, called_at: Option<usize>) -> Summary {
    let place = |line, called_at| json!({"function": "main", "file": 0, "line": line, "called_at": called_at});
    let change = json!({"pass": "p", "action": "a", "place": 2, "in_copy": true, "routes": routes});
    let log = json!({
        "files": [{"name": "a.c"}],
        "places": [place(8, None), place(12, None), place(11, called_at)],
        "changes": [change],
        "omitted": 0,
    });
    let summary =
        json!({"version": 1, "output": "o", "written": {"control": false}, "changed_lines": log});
    Summary::parse(summary.to_string().as_bytes()).unwrap()
}

/// For each changed path: its count, and its change.
fn changed(summary: &Summary) -> Vec<(Value, Value)> {
    let profile = profile_of(program(""), Kind::BallLarus);
    let report = json_of(&profile, &Options { summary: Some(summary), ..options(&[]) });
    let paths = report["paths"].as_array().unwrap().iter().filter(|path| path["changed"] == true);
    let change = |path: &Value| {
        let step = path["steps"].as_array().unwrap().iter().find(|it| it["changes"].is_array());
        (path["count"].clone(), step.unwrap()["changes"][0].clone())
    };
    paths.map(change).collect()
}

#[test]
fn a_route_is_followed_by_its_lines_whatever_the_sense_of_its_branch() {
    for outcome in ["true", "false"] {
        let turn = json!({"place": 0, "outcome": outcome, "to_line": 9, "other_line": 10});
        let paths = changed(&summary(json!([{"turns": [turn]}]), None));
        assert_eq!(Vec::from_iter(paths.iter().map(|it| &it.0)), [2, 1]);
        assert!(paths.iter().all(|it| it.1["on_every_run"] == true));
    }
}

#[test]
fn what_a_path_does_not_tell_is_said_to_be_so() {
    // The path from the function's entry follows no iteration.
    let paths = changed(&summary(json!([{"turns": [], "depends_on": "earlier-iteration"}]), None));
    assert!(paths.len() == 2 && paths.iter().all(|it| it.1["on_every_run"] == false), "{paths:?}");

    let paths = changed(&summary(json!([]), Some(1)));
    let caller = json!([{"file": "a.c", "line": 12}]);
    assert!(paths.len() == 3 && paths.iter().all(|it| it.1["called_from"] == caller), "{paths:?}");
}
