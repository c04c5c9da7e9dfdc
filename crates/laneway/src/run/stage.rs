//! Runs any executable in the place of the user's program.
//!
//! A program may print its own path, or look for libraries and data beside itself. So the original
//! and every candidate are copied in turn to one path, which is its [`Seat`].

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, Once, PoisonError};
use std::time::Duration;

use anyhow::{Context, Error, Result, bail, ensure};
use rustix::fs::{StatVfsMountFlags, inotify, statvfs};

use super::checker::Expectation;
use super::cleanup::{self, Scratch};
use super::company::{Attendance, Company, Seating};
use super::job::{Job, Outcome};
use super::seat::Seat;
use super::workload::{Workload, quoted, search_first};
use super::{Build, Misbehaviour, Pace, Watch, claim};
use crate::libtool;

/// How often a counting build may fail on a workload that the original passes.
const ATTEMPTS: usize = 2;

/// The runtimes say this on standard error when a process cannot count.
const UNCOUNTED: &str = "s go uncounted.";

#[derive(Debug, thiserror::Error)]
#[error(
    "the workload `{workload}` had not finished after {limit:.1?}{}.{stderr}\n\
     Make sure that it ends by itself, and stops any server that it starts. If it needs more time, \
     pass --timeout SECONDS.",
    if self.had_counters() { " on a build with counters" } else { "" }
)]
pub struct Overrun {
    workload: Workload,
    build: Build,
    limit: Duration,
    stderr: String,
}

impl Overrun {
    pub(super) fn had_counters(&self) -> bool {
        self.build != Build::Finished
    }
}

/// The place where executables stand in for one program, one at a time.
pub struct Stage {
    original: PathBuf,
    pub(super) pace: Pace,
    seat: Seat,
    /// The executable in the seat.
    loaded: PathBuf,
    /// Without these, a program in a build tree would load the system's copies of its libraries.
    library_folders: Vec<PathBuf>,
    /// The rest of a project, once a workload has called for it.
    seating: Mutex<Option<Seating>>,
    scratch: Scratch,
}

impl Stage {
    pub fn new(program: &Path, pace: &Pace) -> Result<Self> {
        // A command that writes no file has not yet tidied up after a killed one.
        static TIDYING: Once = Once::new();
        TIDYING.call_once(|| claim::remove_abandoned(&cleanup::temporary_folder()));
        let original = fs::canonicalize(program)
            .with_context(|| format!("cannot find {}", program.display()))?;
        let scratch = Scratch::new()?;
        ensure!(
            !statvfs(scratch.path())?.f_flag.contains(StatVfsMountFlags::NOEXEC),
            "programs cannot run in {}, which is mounted noexec. Set TMPDIR to another folder.",
            scratch.path().display()
        );
        let seat = Seat::new(program, &original, scratch.path())
            .context("cannot set up a temporary folder")?;
        let library_folders = libtool::library_folders(&original);
        let (loaded, seating) = Default::default();
        Ok(Self { original, pace: pace.clone(), seat, loaded, library_folders, seating, scratch })
    }

    /// Runs a project's workload on the originals. Returns which of them it uses, and the start of
    /// its output.
    pub fn survey(
        &mut self,
        workload: &Workload,
        ignore_failure: bool,
    ) -> Result<(Attendance, Vec<u8>)> {
        let company = workload.company().context("the workload is not one of a project")?;
        let (build, limit) = (Build::Finished, self.pace.limit(workload, Build::Finished));
        self.load(&self.original.clone())?;
        let slots = self.with_seating(company, Seating::slots)?;
        let run = || anyhow::Ok(self.start(workload, &[])?.finish(limit)?);
        let (attendance, outcome) = Attendance::take(company, &slots, run);
        let run = Run { outcome: outcome?, ran_program: true, build, limit };
        Ok((attendance, run.accept(workload, ignore_failure)?.stdout.head))
    }

    /// Runs `executable` on each workload, with `environment` added, and returns warnings. It is an
    /// error if a workload never runs the program or, unless `ignore_failure`, if it keeps failing.
    pub fn train(
        &mut self,
        executable: &Path,
        build: Build,
        workloads: &[Workload],
        environment: &[(&str, &OsStr)],
        ignore_failure: bool,
    ) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        for workload in workloads {
            for attempt in 1.. {
                let run = self.run(executable, build, workload, environment)?;
                let Outcome { status, stderr, timed_out, .. } = &run.outcome;
                let is_failure = !status.success() && !ignore_failure && !timed_out;
                let original = is_failure.then(|| self.run_original(workload)).transpose()?;
                let Some(original) = original.filter(|it| it.outcome.status.success()) else {
                    if String::from_utf8_lossy(&stderr.head).contains(UNCOUNTED) {
                        warnings.push(format!(
                            "A process of `{workload}` left no counts: it could not open their file."
                        ));
                    }
                    run.accept(workload, ignore_failure)?;
                    break;
                };
                if attempt == ATTEMPTS {
                    return Err(run.blame_counters(workload, original, executable));
                }
                warnings.push(format!(
                    "`{workload}` failed once on a build with counters ({status}), and was run \
                     again. Both runs are counted."
                ));
            }
        }
        Ok(warnings)
    }

    pub(super) fn run_original(&mut self, workload: &Workload) -> Result<Run> {
        self.run(&self.original.clone(), Build::Finished, workload, &[])
    }

    pub(super) fn original(&self) -> &Path {
        &self.original
    }

    /// The path by which the kernel knows the executable that runs.
    pub(super) fn real_slot(&self) -> PathBuf {
        let slot = &self.seat.slot;
        let folder = slot.parent().and_then(|it| it.canonicalize().ok()).unwrap_or_default();
        folder.join(slot.file_name().unwrap_or_default())
    }

    pub(super) fn run(
        &mut self,
        executable: &Path,
        build: Build,
        workload: &Workload,
        environment: &[(&str, &OsStr)],
    ) -> Result<Run> {
        let limit = self.pace.limit(workload, build);
        self.load(executable)?;
        // The kernel opens a file to execute it, and so does a loader such as valgrind.
        let watch = Watch::new(&self.seat.slot, inotify::WatchFlags::OPEN);
        let outcome = self.start(workload, environment)?.finish(limit)?;
        // Where the user's watches are used up, the workload has the benefit of the doubt.
        let ran_program = watch.map_or(true, |watch| watch.has_fired());
        Ok(Run { outcome, ran_program, build, limit })
    }

    /// Makes `executable` the program that workloads run.
    pub(super) fn load(&mut self, executable: &Path) -> Result<()> {
        executable.clone_into(&mut self.loaded);
        (self.seat.load(executable))
            .with_context(|| format!("cannot copy {} to a temporary folder", executable.display()))
    }

    /// What the shell is to run. If a project cannot be put on stage, that says why and fails.
    pub(super) fn command(&self, workload: &Workload) -> String {
        self.prepare(workload)
            .unwrap_or_else(|error| format!("echo {} >&2; false", quoted(&format!("{error:#}"))))
    }

    fn prepare(&self, workload: &Workload) -> Result<String> {
        let Some(company) = workload.company() else {
            let search = search_first(self.library_folders.iter().map(|it| &**it));
            return Ok(search + &workload.command(&self.seat.plain_path));
        };
        self.with_seating(company, |seating| seating.command(company, &workload.to_string()))
    }

    fn with_seating<T>(&self, company: &Company, read: impl FnOnce(&Seating) -> T) -> Result<T> {
        let mut seating = self.seating.lock().unwrap_or_else(PoisonError::into_inner);
        let attempt = || {
            let seating = match &mut *seating {
                Some(seating) => seating,
                none => none.insert(Seating::new(company, self.scratch.path())?),
            };
            seating.fill(company, &self.original, &self.loaded).map(|()| read(seating))
        };
        attempt().context("cannot copy the project's files to a temporary folder")
    }

    pub(super) fn start(&self, workload: &Workload, environment: &[(&str, &OsStr)]) -> Result<Job> {
        let mut shell = Command::new("/bin/sh");
        shell.arg("-c").arg(self.prepare(workload)?).envs(environment.iter().copied());
        Job::start(&mut shell).with_context(|| format!("cannot start `{workload}`"))
    }
}

/// A finished run of a workload.
pub(super) struct Run {
    pub outcome: Outcome,
    ran_program: bool,
    build: Build,
    limit: Duration,
}

impl Run {
    pub fn within_limit(self, workload: &Workload) -> Result<Self> {
        let Self { build, limit, ref outcome, .. } = self;
        if outcome.timed_out {
            let stderr = outcome.stderr.quoted_tail();
            bail!(Overrun { workload: workload.clone(), build, limit, stderr });
        }
        Ok(self)
    }

    fn blame_counters(self, workload: &Workload, original: Self, executable: &Path) -> Error {
        let message = format!(
            "the workload `{workload}` passes on the original program, but failed on a build with \
             counters ({}).{}\n\
             That build is slower and needs more stack and memory, so raise any limit on those. \
             Otherwise the workload cannot be repeated, or the program has undefined behaviour, or \
             this is a bug in laneway.",
            self.outcome.status,
            self.outcome.stderr.quoted_tail()
        );
        let difference = Expectation::of_status(workload, original.outcome).compare(self.outcome);
        Misbehaviour::error(message, difference.expect("only one of them passed"), executable)
    }

    /// Refuses a run from which nothing can be learnt about the program.
    pub fn accept(self, workload: &Workload, ignore_failure: bool) -> Result<Outcome> {
        let Self { outcome, ran_program, .. } = self.within_limit(workload)?;
        let Outcome { status, stderr, .. } = &outcome;
        ensure!(
            ran_program,
            "the workload `{workload}` never ran the program ({status}).{}\n\
             Put `{{}}` where the command runs it, as in '{{}} input.txt'.",
            stderr.quoted_tail()
        );
        ensure!(
            status.success() || ignore_failure,
            "the workload `{workload}` failed ({status}).{}\n\
             Fix the command, or pass --ignore-failure if it is meant to exit non-zero.",
            stderr.quoted_tail()
        );
        Ok(outcome)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;
    use crate::run::testing::{script, workload};

    fn stage(program: &Path) -> Stage {
        Stage::new(program, &Pace::default()).unwrap()
    }

    fn output(program: &Path, command: &str) -> Result<String> {
        let workload = workload(command);
        let run =
            stage(program).run(program, Build::Finished, &workload, &[("EXTRA", "1".as_ref())])?;
        Ok(String::from_utf8(run.accept(&workload, false)?.stdout.head)?)
    }

    #[test]
    fn an_odd_path_stays_text_under_any_quoting() {
        let folder = Scratch::new().unwrap();
        let program = script(&folder, "a b/$(c) 'd' \"é\";*", "echo $1$EXTRA");
        let command = r#"{} a; '{}' b; "{}" c; sh -c '{} d'; sh -c "'{}' e" | cat
                         for i in f g; do {} $i; done"#;
        assert_eq!(output(&program, command).unwrap(), "a1\nb1\nc1\nd1\ne1\nf1\ng1\n");
    }

    #[test]
    fn a_program_keeps_its_name_and_its_surroundings() {
        let folder = Scratch::new().unwrap();
        let body = r#"basename "$0"; cd "$(dirname "$0")"; ./beside; ../lib/above"#;
        let program = script(&folder, "bin/prog", body);
        script(&folder, "bin/beside", "echo beside");
        script(&folder, "lib/above", "echo above");
        symlink(&program, folder.join("link")).unwrap();
        assert_eq!(output(&program, "{}").unwrap(), "prog\nbeside\nabove\n");
        assert_eq!(output(&folder.join("link"), "{}").unwrap(), "link\nbeside\nabove\n");
    }

    #[test]
    fn a_workload_cannot_damage_the_original_through_the_placeholder() {
        let folder = Scratch::new().unwrap();
        let program = script(&folder, "prog", "echo whole");
        output(&program, "{}; echo broken > {}").unwrap();
        assert_eq!(output(&program, "{}").unwrap(), "whole\n");
    }

    #[test]
    fn a_failing_workload_is_quoted_unless_it_is_meant_to_fail() {
        let folder = Scratch::new().unwrap();
        let program = script(&folder, "prog", "seq 100 >&2; exit 3");
        let error = output(&program, "{}").unwrap_err().to_string();
        assert!(error.contains("exit status: 3") && error.contains("--ignore-failure"), "{error}");
        assert!(error.contains("| 100") && !error.contains("| 50"), "{error}");
        stage(&program).train(&program, Build::Counting, &[workload("{}")], &[], true).unwrap();
    }

    #[test]
    fn a_failure_of_the_counting_build_alone_is_not_blamed_on_the_command() {
        let folder = Scratch::new().unwrap();
        let good = script(&folder, "good", "true");
        let bad = script(&folder, "bad", "echo overflow >&2; exit 3");
        let error = |original: &Path| {
            stage(original)
                .train(&bad, Build::Counting, &[workload("{}")], &[], false)
                .unwrap_err()
                .to_string()
        };
        let blame = error(&good);
        assert!(
            blame.contains("passes on the original") && blame.contains("| overflow"),
            "{blame}"
        );
        assert!(!blame.contains("Fix the command") && error(&bad).contains("Fix the command"));
    }

    #[test]
    fn a_workload_must_run_the_program() {
        for command in ["echo {}", "true || {}", "ls -l {}"] {
            let error = output(Path::new("/bin/true"), command).unwrap_err();
            assert!(error.to_string().contains("never ran the program"), "{error}");
        }
        output(Path::new("/bin/true"), "{}").unwrap();
    }
}
