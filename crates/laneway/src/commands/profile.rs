//! `laneway profile`: counts the paths that a program runs on a workload.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;

use crate::codegen::Cores;
use crate::profiling::{self, KindOptions};
use crate::run::{Destination, Pace, Progress, Stage, Timeout, Workload};

#[derive(clap::Args)]
pub struct Arguments {
    /// An executable that laneway-cc or laneway-cxx linked
    program: PathBuf,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub struct Options {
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
    #[command(flatten)]
    timeout: Timeout,
    #[command(flatten)]
    pub cores: Cores,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        self.options.check()?;
        self.options.run(&self.program)
    }
}

impl Options {
    /// Finds the mistakes that show without the program.
    pub fn check(&self) -> Result<()> {
        self.kind.kind()?;
        Destination::new(&self.out, &[]).map(drop)
    }

    pub fn run(self, program: &Path) -> Result<ExitCode> {
        self.cores.start()?;
        let out = Destination::new(&self.out, &[program])?;
        let mut progress = Progress::new();
        let mut built = profiling::instrument(program, &self.kind, &mut progress)?;
        let warnings = progress.step("Counting paths", || {
            let (stage, profile) =
                (&mut Stage::new(program, &Pace::new(self.timeout))?, &mut built.profile);
            profiling::train(stage, &built.executable, &self.train, self.ignore_failure, profile)
        })?;
        warnings.iter().for_each(|warning| Progress::note(warning));
        profiling::save(&built.profile, &out)?;
        Ok(ExitCode::SUCCESS)
    }
}
