//! What both runs of the front end over a source must see alike: the standard input, and the time.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::{fs, io};

use anyhow::{Context, Result};

use super::clock::{self, Clock};
use super::jobs::{Job, Plan};

pub struct Surroundings<'a> {
    pub scratch: &'a Path,
    input: Option<PathBuf>,
    clock: Clock,
}

impl<'a> Surroundings<'a> {
    pub fn new(scratch: &'a Path, plan: &Plan) -> Result<Self> {
        let reads_input = plan.jobs.iter().filter_map(Job::source).any(|source| source == "-");
        let input = reads_input.then(|| scratch.join("stdin"));
        if let Some(path) = &input {
            io::copy(&mut io::stdin(), &mut fs::File::create(path)?)
                .context("cannot store the standard input")?;
        }
        Ok(Self { scratch, input, clock: Clock::start() })
    }

    /// The options with which the second run lists the files that it reads.
    pub fn listing_sources(&self) -> [OsString; 5] {
        let [deps, target, name, file] =
            ["-sys-header-deps", "-MT", clock::TARGET, "-dependency-file"];
        [deps.into(), target.into(), name.into(), file.into(), self.source_list().into()]
    }

    /// Call before each unit.
    pub fn forget_sources(&self) {
        let _ = fs::remove_file(self.source_list());
    }

    fn source_list(&self) -> PathBuf {
        self.scratch.join("sources.d")
    }

    /// After both runs of `job`: the job with which to repeat them, if they may disagree on the time.
    pub fn with_frozen_time(&self, job: &Job) -> Option<Job> {
        // There was no second run for a file that stays native.
        let rule = fs::read(self.source_list()).ok()?;
        (self.clock.has_moved() && clock::may_be_read(job, &rule)).then(|| self.clock.freeze(job))
    }

    pub fn apply_to<'c>(&self, command: &'c mut Command) -> Result<&'c mut Command> {
        if let Some(path) = &self.input {
            command.stdin(fs::File::open(path)?);
        }
        Ok(command)
    }

    pub fn run(&self, command: &mut Command) -> Result<ExitStatus> {
        let status = self.apply_to(command)?.status();
        status.with_context(|| format!("cannot run {}", command.get_program().display()))
    }
}
