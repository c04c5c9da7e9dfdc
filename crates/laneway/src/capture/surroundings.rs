//! What both runs of the front end over a source must see alike: the standard input, and the time.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::{fs, io};

use anyhow::{Context, Result};

use super::jobs::{Job, Plan};

pub struct Surroundings<'a> {
    pub scratch: &'a Path,
    input: Option<PathBuf>,
    epoch: OsString,
}

impl<'a> Surroundings<'a> {
    pub fn new(scratch: &'a Path, plan: &Plan) -> Result<Self> {
        let reads_input = plan.jobs.iter().filter_map(Job::source).any(|source| source == "-");
        let input = reads_input.then(|| scratch.join("stdin"));
        if let Some(path) = &input {
            io::copy(&mut io::stdin(), &mut fs::File::create(path)?)
                .context("cannot store the standard input")?;
        }
        let epoch = std::env::var_os("SOURCE_DATE_EPOCH")
            .unwrap_or_else(|| local_time_as_epoch().to_string().into());
        Ok(Self { scratch, input, epoch })
    }

    pub fn apply_to<'c>(&self, command: &'c mut Command) -> Result<&'c mut Command> {
        if let Some(path) = &self.input {
            command.stdin(fs::File::open(path)?);
        }
        Ok(command.env("SOURCE_DATE_EPOCH", &self.epoch))
    }

    pub fn run(&self, command: &mut Command) -> Result<ExitStatus> {
        let status = self.apply_to(command)?.status();
        status.with_context(|| format!("cannot run {}", command.get_program().display()))
    }
}

/// `__TIME__` is local time, but clang reads `SOURCE_DATE_EPOCH` as UTC.
fn local_time_as_epoch() -> libc::time_t {
    // SAFETY: `tm` is plain data, and both pointers are valid for the call.
    unsafe {
        let now = libc::time(std::ptr::null_mut());
        let mut local: libc::tm = std::mem::zeroed();
        libc::localtime_r(&now, &mut local);
        now + local.tm_gmtoff
    }
}
