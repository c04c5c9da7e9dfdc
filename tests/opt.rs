//! `laneway opt`: IR in, IR out. `INSTA_UPDATE=always` regenerates the expectations.

use std::fs;
use std::path::Path;

use crate::support::Project;

const TRIPLE: &str = "target triple = \"x86_64-pc-linux-gnu\"\n";

fn directives<'a>(source: &'a str, prefix: &str) -> Vec<&'a str> {
    source.lines().filter_map(|line| line.strip_prefix(prefix)).collect()
}

/// Each file gives its options after `; ARGS:` and its profile after `; PATH:`.
#[test]
fn files_give_their_expected_output() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/ir");
    let mut settings = insta::Settings::clone_current();
    settings.set_snapshot_path(folder.join("expected"));
    settings.set_prepend_module_to_snapshot(false);
    settings.set_omit_expression(true);
    let files = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = files.filter(|path| path.is_file()).collect();
    assert!(!files.is_empty());
    for file in files {
        let source = fs::read_to_string(&file).unwrap();
        let output = Project::new()
            .write("in.ll", format!("{TRIPLE}{source}"))
            .write("paths", directives(&source, "; PATH:").join("\n"))
            .sh(&format!(
                "laneway opt in.ll --profile paths {}",
                directives(&source, "; ARGS:").concat()
            ));
        let name = file.file_stem().unwrap().to_str().unwrap();
        settings.bind(|| insta::assert_snapshot!(name, output.split_once(TRIPLE).unwrap().1));
    }
}

#[test]
fn a_bad_profile_is_refused_with_its_line() {
    let project = Project::new();
    project.write("in.ll", include_str!("ir/correlated.ll"));
    for (path, message) in [
        ("many update entry", "`many` is not a count"),
        ("1 absent entry", "no function is named `absent`"),
        ("1 update nowhere", "update has no block `nowhere`"),
        ("1 update entry done", "`entry` does not lead to `done`"),
        ("1 update", "expected the blocks"),
    ] {
        for end in ["\r\n", "\r"] {
            project.write("paths", format!("\u{feff}# comment{end}{path}{end}"));
            project.run("laneway opt in.ll --profile paths").fails_with("line 2").says(message);
        }
    }
}

#[test]
fn bad_ir_is_refused() {
    let project = Project::new();
    project.write("in.ll", "define void @f() {\n  nonsense\n}");
    project.run("laneway opt in.ll").fails_with("in.ll:2");
    project.write("in.ll", "define i32 @f() {\n  %x = add i32 %x, 1\n  ret i32 %x\n}");
    project.run("laneway opt in.ll").fails_with("the module is invalid");
}

#[test]
fn a_function_past_the_limit_is_left_alone() {
    let is_changed = |blocks: usize| {
        let chain = (0..blocks).map(|it| format!("b{it}:\n  br label %b{}\n", it + 1));
        let unreached = format!("{}b{blocks}:\n  ret i32 0\nlock:", String::from_iter(chain));
        let source = include_str!("ir/correlated.ll");
        Project::new()
            .write(
                "in.ll",
                format!(
                    "{TRIPLE}{}",
                    source.replace(
                        "lock:\n  call void @acquire",
                        &format!("{unreached}\n  call void @acquire")
                    )
                ),
            )
            .write("paths", directives(source, "; PATH:").join("\n"))
            .sh("laneway opt in.ll --profile paths")
            .contains(".lane")
    };
    assert!(is_changed(14_900) && !is_changed(15_000));
}

#[test]
fn a_loop_keeps_its_count_if_several_cases_share_its_one_exit() {
    let source = "define void @scan(ptr %text) {
        entry:
          br label %next
        next:
          %byte = load volatile i8, ptr %text
          switch i8 %byte, label %next [ i8 0, label %done  i8 10, label %done ]
        done:
          ret void
        }";
    let counts = Project::new()
        .write("in.ll", format!("{TRIPLE}{source}"))
        .write("paths", "10 scan entry next -> next\n9980 scan next -> next\n10 scan next done")
        .sh("laneway opt in.ll --profile paths >many.ll
            sed -i 's/^10 /1 /; s/^9980/9998/' paths
            laneway opt in.ll --profile paths >one.ll
            for file in many one; do
              opt-22 -passes='print<block-freq>' -disable-output $file.ll 2>&1 | grep -o 'next:.*'
            done");
    assert_eq!(counts.lines().count(), 2, "{counts}");
    for line in counts.lines() {
        let runs: u64 = line.rsplit(' ').next().unwrap().parse().unwrap();
        assert!((8000..12500).contains(&runs), "{counts}");
    }
}
