//! `laneway job`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::codegen::{Cores, LLVM_STACK_BYTES};
use crate::jobs::worker;
use crate::optimizer::JOB_KINDS;
use crate::run::Destination;

#[derive(clap::Args)]
pub struct Arguments {
    /// A job of `optimize --distributor`, with its inputs beside it
    job: PathBuf,
    /// Where to write its outcome
    #[arg(short = 'o', long = "output", value_name = "OUT")]
    out: PathBuf,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let out = Destination::new(&self.out, &[&self.job])?;
        // An engine gives each job one core.
        Cores { jobs: Some(std::num::NonZero::<usize>::MIN) }.start()?;
        let thread = std::thread::Builder::new().stack_size(LLVM_STACK_BYTES);
        let worker = thread.spawn(move || worker::work(&self.job, JOB_KINDS));
        let outcome = worker.context("cannot start a thread")?.join();
        out.write(&outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)?;
        Ok(ExitCode::SUCCESS)
    }
}
