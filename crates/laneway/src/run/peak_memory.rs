//! Measures how much memory an executable needs on the workloads.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use super::cleanup::{self, Scratch};
use super::job::Job;
use super::{Build, OutputChecker, Workload};

const METER: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/peak_memory"));

impl OutputChecker {
    /// The peak resident size, in bytes, of the largest process that any workload waits for.
    pub fn peak_memory(&self, executable: &Path, workloads: &[Workload]) -> Result<u64> {
        let (mut stage, scratch) = (self.another_stage()?, Scratch::new()?);
        let meter = scratch.join("peak_memory");
        // A process started meanwhile would hold the file open, and so unfit to execute.
        cleanup::exclusively(|| {
            fs::write(&meter, METER)?;
            fs::set_permissions(&meter, Permissions::from_mode(0o755))
        })
        .with_context(|| format!("cannot write {}", meter.display()))?;
        stage.load(executable)?;
        let mut peak = 0;
        for (index, workload) in workloads.iter().enumerate() {
            let (mut command, result) = (Command::new(&meter), scratch.join(index.to_string()));
            command.arg(&result).args(["/bin/sh", "-c", &stage.command(workload)]);
            Job::start(&mut command)?.finish(stage.pace.limit(workload, Build::Finished))?;
            let kibibytes = fs::read_to_string(result).ok().and_then(|it| it.parse::<u64>().ok());
            let kibibytes = kibibytes.with_context(|| {
                format!("cannot measure the memory of `{workload}`, since it did not finish")
            })?;
            peak = peak.max(kibibytes << 10);
        }
        Ok(peak)
    }
}
