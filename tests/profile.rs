//! The path profiler on compiled programs. In tests/profile/, `HIT(n)` marks a line that must be
//! counted exactly `n` times.

mod libraries;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use laneway_paths::{Kind, Profile, Role};

use crate::support::Project;

const KINDS: [&str; 4] = ["ball-larus", "overlap", "piecewise", "context"];

/// Builds one of the programs in tests/profile/ as `program`.
fn build(file: &str, flags: &str) -> Project {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/profile");
    let project = Project::named("profile é 'd");
    for name in [file, "hit.h"] {
        project.write(name, fs::read(folder.join(name)).unwrap());
    }
    let compiler = if file.ends_with(".cpp") { "laneway-cxx" } else { "laneway-cc" };
    project.sh(&format!("{compiler} {flags} -pthread {file} -o program"));
    project
}

fn read(project: &Project, file: &str) -> Profile {
    Profile::read(&project.read(file)).unwrap()
}

/// Runs an instrumented program, and returns its profile and its output.
fn count(project: &Project, kind: &str) -> (Profile, String) {
    project.sh(&format!("laneway instrument program --kind {kind} -o counting"));
    let output = project.sh(&format!("LANEWAY_PROFILE_DIR=counts/{kind} ./counting"));
    project.sh(&format!("laneway merge counts/{kind} -o p.lanes"));
    (read(project, "p.lanes"), output)
}

/// How often each line of `file` ran.
fn line_counts(profile: &Profile, file: &str) -> BTreeMap<u32, u64> {
    let (program, mut counts) = (profile.program(), BTreeMap::new());
    for (walk, count) in profile.walks().filter(|(walk, _)| walk.role == Role::Whole) {
        let parts = walk.steps[walk.boundary..].iter().flat_map(|step| step.executed(program));
        for &location in parts.flat_map(|part| &part.locations) {
            let location = program.sources.locations[location];
            if program.sources.files[location.file].name == file {
                *counts.entry(location.line).or_default() += count;
            }
        }
    }
    counts
}

/// `HIT(printed)` expects the number that the program printed.
#[track_caller]
fn assert_hits(project: &Project, file: &str, profile: &Profile, output: &str) {
    let counts = line_counts(profile, file);
    let (mut expected, mut counted) = (Vec::new(), Vec::new());
    for (line, text) in (1..).zip(String::from_utf8(project.read(file)).unwrap().lines()) {
        if let Some((hits, _)) = text.split_once("HIT(").and_then(|(_, rest)| rest.split_once(')'))
        {
            let hits = if hits == "printed" { output.trim() } else { hits };
            expected.push((line, hits.parse::<u64>().unwrap()));
            counted.push((line, counts.get(&line).copied().unwrap_or(0)));
        }
    }
    assert!(!expected.is_empty());
    assert_eq!(counted, expected, "{file}, {}", profile.kind());
    assert_eq!(profile.losses(), Default::default());
}

/// Checks the marked lines under each of `kinds`, and that the output is the original's.
fn check(file: &str, flags: &str, kinds: &[&str]) -> Project {
    let project = build(file, flags);
    let original = project.sh("./program");
    for kind in kinds {
        let (profile, output) = count(&project, kind);
        assert_eq!(output, original, "{kind}");
        assert_hits(&project, file, &profile, &output);
    }
    project
}

fn files(project: &Project, folder: &str) -> Vec<String> {
    let name = |entry: fs::DirEntry| entry.file_name().into_string().unwrap();
    fs::read_dir(project.path(folder)).unwrap().map(Result::unwrap).map(name).collect()
}

#[test]
fn every_way_of_passing_control_is_counted() {
    check("control.c", "-O2", &KINDS);
}

#[test]
fn unoptimized_and_static_builds_are_counted() {
    check("exceptions.cpp", "-O0 -g", &["overlap"]);
    check("deaths.c", "-O2 -static", &["context"]);
}

#[test]
fn exceptions_corrupt_no_count() {
    check("exceptions.cpp", "-O2", &KINDS);
}

#[test]
fn threads_and_processes_are_exact_and_share_few_files() {
    let project = check("crowds.c", "-O2", &KINDS);
    // Of its 1,400 threads and processes, 101 are alive at once.
    assert!((101..150).contains(&files(&project, "counts/ball-larus").len()));
}

#[test]
fn finished_paths_survive_every_death() {
    check("deaths.c", "-O2", &KINDS);
}

#[test]
fn signal_handlers_corrupt_no_count() {
    let project = build("signals.c", "-O2");
    for kind in KINDS {
        let (profile, output) = count(&project, kind);
        assert_hits(&project, "signals.c", &profile, &output);
    }
}

#[test]
fn the_program_is_undisturbed_while_its_table_grows() {
    let project = check("manners.c", "-O2", &["ball-larus"]);
    assert!(read(&project, "p.lanes").counts().len() > 200_000);

    // Room for the table's first level, of 6 MiB, and no more.
    let limited = project.sh("ulimit -f 14000; LANEWAY_PROFILE_DIR=small ./counting");
    assert_eq!(limited, project.sh("./program"));
    project.run("laneway merge small -o small.lanes").succeeds().says("were dropped");
    let runs = |profile: &Profile| profile.counts().iter().map(|path| path.1).sum::<u64>();
    let small = read(&project, "small.lanes");
    assert_eq!(runs(&small) + small.losses().dropped, runs(&read(&project, "p.lanes")));

    let cramped = "ulimit -v 200000; LANEWAY_PROFILE_DIR=counts/ball-larus ./counting";
    let cramped = project.run(cramped).succeeds();
    assert_eq!((&cramped.stdout, &*cramped.stderr), (&limited, ""));

    let homeless = project.run("LANEWAY_PROFILE_DIR=manners.c/under ./counting").succeeds();
    assert_eq!(homeless.says("cannot make a profile file").stdout, limited);
}

/// `LANEWAY_SEEDS` asks for a longer campaign.
#[test]
fn the_kinds_agree_on_random_programs() {
    let wanted = std::env::var("LANEWAY_SEEDS").map_or(1, |count| count.parse().unwrap());
    let generate = |seed| {
        let project = Project::new();
        project.sh(&format!(
            "csmith --seed {seed} --max-funcs 6 -o random.c
             laneway-cc -O1 -fno-inline -w -I/usr/include/csmith random.c -o program"
        ));
        // Some of the programs never end.
        let original = project.run("timeout 2 ./program");
        (original.code != Some(124)).then(|| (seed, project, original.succeeds().stdout))
    };
    for (seed, project, original) in (3..).filter_map(generate).take(wanted) {
        let [plain, others @ ..] = KINDS.map(|kind| {
            let (profile, output) = count(&project, kind);
            assert_eq!(output, original, "seed {seed}, {kind}");
            line_counts(&profile, "random.c")
        });
        assert!(!plain.is_empty() && others.iter().all(|it| *it == plain), "seed {seed}");
    }
}

const LOOP: &str = "
    #include <stdlib.h>
    volatile int sink;
    int main(int argc, char **argv) {
        for (int i = atoi(argv[1]); i > 0; i--) sink = i;
        return argc > 2;
    }";

fn hottest(project: &Project, file: &str) -> u64 {
    read(project, file).counts().into_iter().map(|(_, count)| count).max().unwrap()
}

/// Two long loops, one after the other, and a short one. With an argument, a thread runs the first.
const PHASES: &str = "
    #include <pthread.h>
    volatile int sink, length = 3000000;
    __attribute__((noinline)) void *first(void *it) { for (int i = 0; i < length; i++) sink = i; return it; }
    __attribute__((noinline)) void second(void) { for (int i = 0; i < length; i++) sink = -i; }
    __attribute__((noinline)) void brief(void) { for (int i = 0; i < length / 500000; i++) sink = 1; }
    int main(int argc, char **argv) {
        pthread_t thread;
        if (argc > 1) pthread_create(&thread, 0, first, 0), pthread_join(thread, 0);
        else first(0);
        second();
        brief();
    }";

/// The functions whose loops have overlapping paths.
fn overlapping(profile: &Profile) -> BTreeSet<&str> {
    let loops = profile.walks().filter(|(walk, _)| walk.role == Role::Loop);
    loops.map(|(walk, _)| &*profile.program().functions[walk.steps[0].function].name).collect()
}

#[test]
fn an_earlier_profile_says_where_paths_overlap() {
    let project = Project::new();
    project
        .build_c("phases", PHASES)
        .build_c("loop", LOOP)
        .sh("laneway profile phases --kind overlap --no-time --train {} -o all.lanes
         laneway profile phases --kind overlap --hot all.lanes --no-time --train {} -o hot.lanes");
    let (all, hot) = (read(&project, "all.lanes"), read(&project, "hot.lanes"));
    assert_eq!(overlapping(&all), ["brief", "first", "second"].into());
    assert_eq!(overlapping(&hot), ["first", "second"].into());
    assert_eq!(hot.acyclic_paths(), all.acyclic_paths());
    project.run("laneway report hot.lanes").succeeds().says("chosen as hot");
    project.sh("laneway optimize phases --paths hot.lanes -o fast && ./fast");
    project.run("laneway merge all.lanes hot.lanes -o sum").fails_with("the same --hot");
    let stranger = project.run("laneway instrument loop --kind overlap --hot all.lanes -o out");
    stranger.fails_with("another program");
}

#[test]
fn training_divides_a_run_in_the_same_way_each_time() {
    let project = Project::new();
    project.build_c("phases", PHASES);
    let train = |arguments: &str| {
        let keep = r#"test -z "$LANEWAY_PROFILE_DIR" || test -e "$KEPT" || cp -r "$LANEWAY_PROFILE_DIR" "$KEPT""#;
        project.sh(&format!(
            "KEPT=$PWD/kept laneway optimize phases --no-measure -o fast --train '{{}} {arguments}; {keep}'"
        ));
        project.sh("laneway merge kept -o p.lanes && rm -r kept");
        read(&project, "p.lanes")
    };
    let profile = train("");
    assert_eq!(profile.kind(), Kind::WHOLE_PAIRS);
    assert_eq!(overlapping(&profile), ["first", "second"].into());
    let parts_of = |name: &str| {
        let mut busy = BTreeSet::new();
        for (id, counts) in profile.parts() {
            if profile.program().functions[profile.walk(id).steps[0].function].name == name {
                busy.extend((0..counts.len()).filter(|&part| counts[part] > 0));
            }
        }
        busy
    };
    let (first, second) = (parts_of("first"), parts_of("second"));
    assert!(first.len() > 1 && second.len() > 1 && first.last() <= second.first());
    assert_eq!(train("").to_bytes(), profile.to_bytes());
    assert_eq!(train("thread").parts(), []);
}

#[test]
fn profiles_and_raw_files_merge_without_the_program() {
    let project = Project::new();
    project.build_c("loop", LOOP).sh(
        "laneway profile loop --train '{} 102' --train '{} 202 x' --ignore-failure -o one.lanes
         laneway instrument loop -o counting
         mkdir elsewhere && mv counting elsewhere && rm loop loop.c
         (cd elsewhere && env -i ./counting 1002 && env -i ./counting 2002 && rm counting)
         laneway merge one.lanes elsewhere -o sum.lanes",
    );
    assert_eq!((hottest(&project, "one.lanes"), hottest(&project, "sum.lanes")), (300, 3300));
    assert_eq!(files(&project, "elsewhere").len(), 1);

    // An earlier sum is added when it is named, and not when it merely lies in the folder.
    project.sh("laneway merge sum.lanes one.lanes -o sum.lanes");
    assert_eq!(hottest(&project, "sum.lanes"), 3600);
    project.run("laneway merge . -o sum.lanes").succeeds().says("Leaving out");
    assert_eq!(hottest(&project, "sum.lanes"), 300);
}

#[test]
fn bad_files_are_refused_by_name_or_skipped() {
    let project = Project::new();
    project.build_c("loop", LOOP).build_c("other", "int main() {}").sh("mkdir all
         laneway profile loop --train '{} 102' -o all/good.lanes
         cp all/good.lanes all/good-too.lanes
         laneway profile loop --kind context --train '{} 9' -o all/context.lanes
         laneway profile other --train {} -o all/another.lanes
         head -c 100 all/good.lanes > all/short.lanes
         echo hello > all/text.lanes
         echo hello > all/notes.txt");
    let good = project.read("all/good.lanes");
    for (name, at) in [("all/newer.lanes", 9), ("all/flipped.lanes", 60)] {
        let mut bytes = good.clone();
        bytes[at] ^= 1;
        project.write(name, bytes);
    }
    let reasons = [
        ("another", "it is from another program"),
        ("context", "it is of another kind"),
        ("flipped", "it is damaged"),
        ("newer", "it is from a newer laneway"),
        ("short", "it is truncated"),
        ("text", "it is not a laneway profile"),
    ];
    for (name, reason) in reasons {
        let merge = project.run(&format!("laneway merge all/good.lanes all/{name}.lanes -o sum"));
        merge.fails_with(&format!("{name}.lanes: {reason}"));
        assert!(!project.path("sum").exists());
    }
    let mut skipping = project.run("laneway merge --skip-bad all -o sum").succeeds();
    for (name, reason) in reasons {
        skipping = skipping.says(&format!("{name}.lanes: {reason}"));
    }
    skipping.says("Merged 2 of 8 files");
    assert_eq!(hottest(&project, "sum"), 200);
    project.run("laneway merge --skip-bad all/text.lanes -o none").fails_with("none of the files");
    project.run("mkdir empty; laneway merge empty -o none").fails_with("there are no profiles");
}

#[test]
fn bad_requests_name_the_next_step() {
    let project = Project::new();
    project.build_c("loop", LOOP);
    let profile = |rest: &str| project.run(&format!("laneway profile -o p.lanes {rest}"));
    profile("loop --degree 2 --train '{} 1'").fails_with("--kind overlap");
    profile("loop --hot p.lanes --train '{} 1'").fails_with("--kind overlap");
    profile("loop --kind overlap --hot loop.c --train '{} 1'").fails_with("not a laneway profile");
    profile("loop --train '{} 1 x'").fails_with("--ignore-failure");
    profile("loop --train 'env -i {} 1'").fails_with("LANEWAY_PROFILE_DIR");
    assert!(!project.path("p.lanes").exists());
}
