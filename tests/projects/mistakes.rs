//! What can be wrong with a `laneway.toml`. All of it is found before anything is optimized.

use super::{STATE, built};
use crate::support::Project;

/// Each line that ends in a comment must be reported with those words, and no other line may be.
#[track_caller]
fn reports(project: &Project, toml: &str) {
    let before = project.write("laneway.toml", toml).sh(STATE);
    let outcome = project.run("laneway optimize");
    assert!(outcome.code == Some(1) && !outcome.stderr.contains("Optimizing"), "{outcome}");
    for (index, line) in toml.lines().enumerate() {
        let place = format!("laneway.toml:{}: ", index + 1);
        let mut told = outcome.stderr.lines().filter(|it| it.contains(&place));
        match line.split_once(" # ") {
            Some((_, words)) => assert!(told.any(|it| it.contains(words)), "{line}\n{outcome}"),
            None => assert!(told.next().is_none(), "{line}\n{outcome}"),
        }
    }
    assert_eq!(project.sh(STATE), before);
}

#[test]
fn mistakes_in_the_text_are_told_together() {
    let project = built(Project::new(), "");
    reports(
        &project,
        "no-measure = true
        race_time = 3 # Did you mean `race-time`?
        path = 'pack' # belongs in
        json = 'summary' # same file as summary
        [[executable]]
        path = 'pack'
        trian = '{} 27' # Did you mean `train`?
        train = [
          '{} 27',
          './pack 27', # has no `{}`
          27, # takes a command in quotes, and this is an integer
          '{} 27 | {unpak}', # Did you mean `{unpack}`?
        ]
        race-time = 5 # cannot be used with `no-measure` (laneway.toml:1)
        growth = -1 # a number of 0 or more
        heap = 'big' # choose among keep, tune
        bisect = 'yes' # takes true or false
        jobs = 2 # for the whole project
        output = 'unpack' # same file as unpack
        [[executable]]
        path = 'unpack'
        memory-growth = 5 # needs --heap tune
        paths = 'absent.lanes' # cannot read absent.lanes
        save-plan = 'absent/plan' # does not exist
        [[executable]]
        path = 'absent' # cannot find absent
        name = 'pack' # laneway.toml:5 is called pack too
        plan = 'pack.c' # not a plan
        [[executable]]
        path = 'lib/libwork.so' # is a shared library
        [[library]]
        path = 'system/libwork.so.1' # was not captured
        name = 'old'
        [[library]] # has no `path`
        [[executable]]
        path = './pack' # is the same file as that of laneway.toml:5",
    );
    reports(&project, "[executable] # two pairs of brackets\npath = 'pack'");
    reports(&project, "[[executables]] # Did you mean `executable`?\npath = 'pack'");
    reports(&project, "[[executable]]\npath = pack # not TOML");
    reports(&project, "version = 2 # upgrade\nnovelty = 1");
    project.write("laneway.toml", "").run("laneway optimize").fails_with("has no [[executable]]");
    project
        .write("laneway.toml", b"\n# \xe9")
        .run("laneway optimize")
        .fails_with(":2: this is not");
}

#[test]
fn workloads_are_tried_first() {
    let project = built(Project::new(), "");
    let library = "[[library]]\npath = 'lib/libwork.so'";
    let pack = "[[executable]]\npath = 'pack'";
    for rest in [
        "train = ['{} 27',\n'{} 27; exit 3', # failed (exit status: 3)\n'echo {}'] # never used pack",
        "train = '{} 27'\nvalidate = '{} 31; echo $$' # differs between two runs",
        "train = '{} 27'\n[[executable]] # nothing to train unpack on\npath = 'unpack'",
    ] {
        reports(&project, &format!("{library}\n{pack}\n{rest}"));
    }
    reports(&project, &format!("{library}\ntrain = 'LD_LIBRARY_PATH=lib ./pack 27' # opens lib/"));
    reports(&project, "[[library]] # No workload loads it\npath = 'lib/libwork.so'");
}

#[test]
fn a_program_and_its_output_go_together() {
    let project = Project::new();
    for (arguments, words) in [("", "no laneway.toml"), ("prog", "--output"), ("-o out", "PROGRAM")]
    {
        let outcome = project.run(&format!("laneway optimize {arguments}")).fails_with(words);
        assert_eq!(outcome.code, Some(2));
    }
}
