//! `laneway profile`: counts the paths that a program runs on a workload.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::profiling::{self, Effort, KindOptions, Subject};
use crate::run::{Destination, Progress, Scratch, Stage, Workload};

#[derive(clap::Args)]
pub struct Arguments {
    /// An executable that laneway-cc or laneway-cxx linked
    program: PathBuf,
    /// Where to write the profile
    #[arg(short = 'o', long = "output", value_name = "OUT")]
    out: PathBuf,
    #[command(flatten)]
    kind: KindOptions,
    /// A shell command that runs the program; every {} is the program. Repeatable
    #[arg(long, value_name = "CMD", required = true)]
    train: Vec<Workload>,
    /// Accept a workload that exits non-zero
    #[arg(long)]
    ignore_failure: bool,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let kind = self.kind.kind()?;
        let out = Destination::new(&self.out, &[&self.program])?;
        let mut progress = Progress::new();
        let subject = Subject::open(&self.program, &mut progress)?;
        let scratch = Scratch::new()?;
        let executable = scratch.join("counting");
        let mut profile = progress.step("Adding path counters", || {
            subject.counting().build(kind, Effort::Full, &executable)
        })?;
        progress.step("Counting paths", || {
            let stage = &mut Stage::new(&self.program)?;
            profiling::train(stage, &executable, &self.train, self.ignore_failure, &mut profile)
        })?;
        profiling::save(&profile, &out)?;
        Ok(ExitCode::SUCCESS)
    }
}
