//! Runs any executable in the place of the user's program.
//!
//! A program may print its own path, or look for libraries and data beside itself. So the original
//! and every candidate are copied in turn to one path, in a mirror of the original's surroundings:
//!
//! ```text
//! /opt/app/bin/prog        SCRATCH/opt/app/bin/prog     the executable to run
//! /opt/app/bin/data        SCRATCH/opt/app/bin/data  -> /opt/app/bin/data
//! /opt/app/lib             SCRATCH/opt/app/lib       -> /opt/app/lib
//! ```

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::fs::{StatVfsMountFlags, inotify, statvfs};

use super::alias::Alias;
use super::cleanup::{self, Scratch};
use super::job::{Job, Outcome};
use super::workload::{Workload, is_plain};

/// The place where executables stand in for one program, one at a time.
pub struct Stage {
    original: PathBuf,
    /// Where the executable to run is copied.
    slot: PathBuf,
    /// What replaces `{}`: a path to `slot` that needs no quoting.
    plain_path: String,
    /// `plain_path` may lead through this.
    _alias: Alias,
    _scratch: Scratch,
}

impl Stage {
    pub fn new(program: &Path) -> Result<Self> {
        let original = fs::canonicalize(program)
            .with_context(|| format!("cannot find {}", program.display()))?;
        let scratch = Scratch::new()?;
        ensure!(
            !statvfs(scratch.path())?.f_flag.contains(StatVfsMountFlags::NOEXEC),
            "programs cannot run in {}, which is mounted noexec. Set TMPDIR to another folder.",
            scratch.path().display()
        );
        Self::build(program, original, scratch).context("cannot set up a temporary folder")
    }

    fn build(program: &Path, original: PathBuf, scratch: Scratch) -> io::Result<Self> {
        let slot = mirror_surroundings(&original, scratch.path())?;
        let folder = slot.parent().unwrap_or(scratch.path());
        // The name that the user gave, which for a link is not the original's own.
        let name = plain_name(program);
        let link = folder.join(&name);
        if link != slot {
            let _ = fs::remove_file(&link);
            symlink(&slot, &link)?;
        }
        let alias = Alias::of(folder)?;
        let plain_path = match link.to_str().filter(|path| path.chars().all(is_plain)) {
            Some(path) => path.to_owned(),
            None => format!("{}/{name}", alias.path().display()),
        };
        Ok(Self { original, slot, plain_path, _alias: alias, _scratch: scratch })
    }

    /// Runs `executable` on each workload, with `environment` added. It is an error if a workload
    /// never runs the program or, unless `ignore_failure`, if it fails.
    pub fn train(
        &mut self,
        executable: &Path,
        workloads: &[Workload],
        environment: &[(&str, &OsStr)],
        ignore_failure: bool,
    ) -> Result<()> {
        workloads.iter().try_for_each(|workload| {
            let run = self.run(executable, workload, environment, None)?;
            let Outcome { status, stderr, .. } = &run.outcome;
            let is_failure = !status.success() && !ignore_failure;
            ensure!(
                !is_failure || !self.passes_on_original(workload)?,
                "the workload `{workload}` passes on the original program, but failed on a build \
                 with counters ({status}).{}\n\
                 That build is slower and needs more stack and memory, so raise any limit on \
                 those. Otherwise the workload cannot be repeated, or the program has undefined \
                 behaviour, or this is a bug in laneway.",
                stderr.quoted_tail()
            );
            run.accept(workload, ignore_failure).map(drop)
        })
    }

    fn passes_on_original(&mut self, workload: &Workload) -> Result<bool> {
        Ok(self.run(&self.original.clone(), workload, &[], None)?.outcome.status.success())
    }

    pub(super) fn original(&self) -> &Path {
        &self.original
    }

    pub(super) fn run(
        &mut self,
        executable: &Path,
        workload: &Workload,
        environment: &[(&str, &OsStr)],
        limit: Option<Duration>,
    ) -> Result<Run> {
        self.load(executable)?;
        let watch = watch_for_opening(&self.slot);
        let outcome = self.start(workload, environment)?.finish(limit)?;
        // Where the user's watches are used up, the workload has the benefit of the doubt.
        let ran_program = watch.map_or(true, |watch| rustix::io::ioctl_fionread(watch) != Ok(0));
        Ok(Run { outcome, ran_program })
    }

    /// Makes `executable` the program that workloads run.
    pub(super) fn load(&mut self, executable: &Path) -> Result<()> {
        // A process started during the copy would hold the file open, and so unfit to execute.
        cleanup::exclusively(|| {
            let _ = fs::remove_file(&self.slot);
            io::copy(&mut File::open(executable)?, &mut File::create_new(&self.slot)?)?;
            fs::set_permissions(&self.slot, Permissions::from_mode(0o755))
        })
        .with_context(|| format!("cannot copy {} to a temporary folder", executable.display()))
    }

    pub(super) fn start(&self, workload: &Workload, environment: &[(&str, &OsStr)]) -> Result<Job> {
        let mut shell = Command::new("/bin/sh");
        shell.arg("-c").arg(workload.command(&self.plain_path)).envs(environment.iter().copied());
        Job::start(&mut shell).with_context(|| format!("cannot start `{workload}`"))
    }
}

/// A finished run of a workload.
pub(super) struct Run {
    pub outcome: Outcome,
    pub ran_program: bool,
}

impl Run {
    /// Refuses a run from which nothing can be learnt about the program.
    pub fn accept(self, workload: &Workload, ignore_failure: bool) -> Result<Outcome> {
        let Outcome { status, stderr, .. } = &self.outcome;
        ensure!(
            self.ran_program,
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
        Ok(self.outcome)
    }
}

/// The file name of `program`, with `_` for each character that would need quoting.
pub(super) fn plain_name(program: &Path) -> String {
    program.file_name().unwrap_or_default().to_string_lossy().replace(|c| !is_plain(c), "_")
}

/// Repeats the folders above `original` under `root`, with links to all else that they hold.
/// Returns the path that is left free for the executable.
fn mirror_surroundings(original: &Path, root: &Path) -> io::Result<PathBuf> {
    let (mut real, mut mirror) = (PathBuf::from("/"), root.to_owned());
    for name in original.iter().skip(1) {
        fs::create_dir_all(&mirror)?;
        // A folder that may be entered but not listed has no mirrored entries.
        for entry in fs::read_dir(&real).into_iter().flatten().flatten() {
            if entry.file_name() != name {
                symlink(entry.path(), mirror.join(entry.file_name()))?;
            }
        }
        real.push(name);
        mirror.push(name);
    }
    Ok(mirror)
}

/// A descriptor with something to read once `file` has been opened. That is so when the kernel
/// executes it, and also when a loader such as valgrind does.
fn watch_for_opening(file: &Path) -> io::Result<OwnedFd> {
    let watch = inotify::init(inotify::CreateFlags::CLOEXEC)?;
    inotify::add_watch(&watch, file, inotify::WatchFlags::OPEN)?;
    Ok(watch)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::testing::{script, workload};

    fn output(program: &Path, command: &str) -> Result<String> {
        let workload = workload(command);
        let run = Stage::new(program)?.run(program, &workload, &[("EXTRA", "1".as_ref())], None)?;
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
        Stage::new(&program).unwrap().train(&program, &[workload("{}")], &[], true).unwrap();
    }

    #[test]
    fn a_failure_of_the_counting_build_alone_is_not_blamed_on_the_command() {
        let folder = Scratch::new().unwrap();
        let good = script(&folder, "good", "true");
        let bad = script(&folder, "bad", "echo overflow >&2; exit 3");
        let error = |original| {
            let mut stage = Stage::new(original).unwrap();
            stage.train(&bad, &[workload("{}")], &[], false).unwrap_err().to_string()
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
