//! Stands in for clang: does what was asked first, then adds captured data to the results.

use std::ffi::OsString;
use std::fs;
use std::io::{self, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Command, ExitCode, ExitStatus, Stdio};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_NOW, utimensat};

use super::jobs::{Job, Plan};
use super::linker_command::LIKE_GNU_LD;
use super::surroundings::Surroundings;
use super::{link, rust, unit};
use crate::run::Scratch;
use crate::toolchain::Tool;

/// Not 0, which build tools take for a missing file.
const LONG_AGO: Timespec = Timespec { tv_sec: 1, tv_nsec: 0 };
const NOW: Timespec = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };

const NO_LTO: [&str; 5] = [
    "--start-no-unused-arguments",
    "-fno-lto",
    "-fno-whole-program-vtables",
    "-fno-virtual-function-elimination",
    "--end-no-unused-arguments",
];

pub fn stand_in_for(compiler: Tool, arguments: Vec<OsString>) -> Result<ExitCode> {
    let compiler = compiler.locate()?;
    let scratch = Scratch::new()?;
    let plan = Plan::of(&compiler, &arguments, scratch.path())?;
    let leaves_no_object = |it: &OsString| it == "-###" || it == "-emit-llvm";
    if arguments.iter().any(leaves_no_object) || plan.compiles().chain(plan.link()).next().is_none()
    {
        drop(scratch);
        let error = Command::new(&compiler).args(arguments).exec();
        return Err(error).with_context(|| format!("cannot run {}", compiler.display()));
    }
    let (adjusted, plan) = adjust(&compiler, arguments, plan, scratch.path())?;
    let surroundings = Surroundings::new(scratch.path(), &plan)?;
    if let Some(job) = plan.link() {
        rust::capture(job, scratch.path())?;
    }
    let status = build(&compiler, &adjusted, &plan, &surroundings)?;
    let code = status.code().or(status.signal().map(|signal| 128 + signal));
    Ok(code.map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8)))
}

/// Turns LTO off, since objects must be ELF, and makes lld the default linker, since the program
/// must resolve its symbols now as it will when it is relinked.
fn adjust(
    compiler: &Path,
    arguments: Vec<OsString>,
    plan: Plan,
    scratch: &Path,
) -> Result<(Vec<OsString>, Plan)> {
    let mut adjusted = arguments.clone();
    if plan.link().is_some_and(|job| Path::new(&job.program).file_name() == Some("ld".as_ref())) {
        Tool::LLD.locate()?;
        let lld = ["-fuse-ld=lld".to_owned(), format!("-Wl,{}", LIKE_GNU_LD.join(","))];
        adjusted.splice(..0, lld.map(OsString::from));
    }
    if plan.jobs.iter().any(|job| job.has_prefix("-flto=") || job.has_prefix("-plugin-opt=")) {
        let mut without_lto = adjusted.clone();
        let end = adjusted.iter().position(|it| it == "--").unwrap_or(adjusted.len());
        without_lto.splice(end..end, NO_LTO.map(OsString::from));
        let plan = Plan::of(compiler, &without_lto, scratch)?;
        // Clang rejects that for `-fsanitize=cfi`. Such a build keeps its LTO and its checks.
        if !plan.jobs.is_empty() {
            return Ok((without_lto, plan));
        }
    }
    let plan = if adjusted == arguments { plan } else { Plan::of(compiler, &adjusted, scratch)? };
    Ok((adjusted, plan))
}

fn build(
    compiler: &Path,
    arguments: &[OsString],
    plan: &Plan,
    surroundings: &Surroundings,
) -> Result<ExitStatus> {
    // The driver would delete the objects between a compile and a link, so those jobs run here.
    let has_temporary_objects = plan.link().is_some() && plan.jobs.len() > 1;
    let needs_driver = !has_temporary_objects
        || plan.jobs.iter().any(|job| job.has("-cc1") && job.has("-v"))
        || arguments.iter().any(|it| it.as_encoded_bytes().starts_with(b"-MJ"));
    let mut status = ExitStatus::default();
    if needs_driver {
        status = surroundings.run(Command::new(compiler).args(arguments))?;
    } else {
        io::stderr().write_all(&plan.warnings)?;
    }
    if has_temporary_objects && status.success() {
        status = run_until_link(plan, surroundings, needs_driver)?;
    }
    if !status.success() {
        return Ok(status);
    }
    let finished = plan.compiles().chain(plan.link().filter(|_| needs_driver));
    finished.filter_map(output_file).for_each(|file| set_time(file, LONG_AGO));
    for job in plan.compiles() {
        capture_output(job, |object| capture_unit(job, object, surroundings))?;
    }
    if let Some(job) = plan.link() {
        if !needs_driver && !surroundings.run(&mut job.command())?.success() {
            bail!("linker command failed (use -v to see it)");
        }
        capture_output(job, |program| link::capture(job, program, surroundings.scratch))?;
    }
    Ok(status)
}

fn capture_unit(job: &Job, object: &Path, surroundings: &Surroundings) -> Result<()> {
    surroundings.forget_sources();
    unit::capture(job, object, surroundings)?;
    let Some(job) = surroundings.with_frozen_time(job) else { return Ok(()) };
    let status = surroundings.run(&mut job.command())?;
    ensure!(status.success(), "clang could not compile it a second time ({status})");
    set_time(object, LONG_AGO);
    unit::capture(&job, object, surroundings)
}

/// Like clang, goes on to the other sources after an error. Returns the last failure.
fn run_until_link(plan: &Plan, surroundings: &Surroundings, quietly: bool) -> Result<ExitStatus> {
    let mut outcome = ExitStatus::default();
    for job in plan.jobs.iter().filter(|job| !job.is_link()) {
        let mut command = job.command();
        if quietly {
            command.stdout(Stdio::null()).stderr(Stdio::null());
        }
        let status = surroundings.run(&mut command)?;
        if !status.success() {
            outcome = status;
        }
    }
    Ok(outcome)
}

/// An output that could not be captured is removed, or `make` would take it as up to date. In case
/// of a kill, it is dated 1970 until it is complete.
fn capture_output(job: &Job, capture: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let Some(output) = output_file(job) else { return Ok(()) };
    set_time(output, LONG_AGO);
    capture(output).with_context(|| {
        let _ = fs::remove_file(output);
        format!("cannot capture {}", output.display())
    })?;
    set_time(output, NOW);
    Ok(())
}

fn output_file(job: &Job) -> Option<&Path> {
    let is_stream =
        |path: &Path| path == "-" || path.starts_with("/dev/fd") || path == "/dev/stdout";
    job.output().filter(|path| path.is_file() && !is_stream(path))
}

/// Not every file system allows it, and a build that is not killed does not need it.
fn set_time(file: &Path, time: Timespec) {
    let times = Timestamps { last_access: time, last_modification: time };
    let _ = utimensat(CWD, file, &times, AtFlags::empty());
}
