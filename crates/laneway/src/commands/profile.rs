//! `laneway profile`: counts the paths that a program runs on a workload.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::profiling::{self, KindOptions};
use crate::run::{Destination, Progress, Stage, Workload};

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
        let mut built = profiling::instrument(&self.program, kind, &mut progress)?;
        progress.step("Counting paths", || {
            let (stage, profile) = (&mut Stage::new(&self.program)?, &mut built.profile);
            profiling::train(stage, &built.executable, &self.train, self.ignore_failure, profile)
        })?;
        profiling::save(&built.profile, &out)?;
        Ok(ExitCode::SUCCESS)
    }
}
