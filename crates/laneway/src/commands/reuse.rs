//! `laneway reuse`: how many loads repeat an earlier access, and what keeps them from being removed.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::codegen::Cores;
use crate::passes::ValueOptions;
use crate::reuse;
use crate::run::{Timeout, Workload, WorkloadOptions, terminal};

/// The memory for the histories grows with this, and no register holds a value for so long.
const LONGEST_HISTORY: i64 = 64;

#[derive(clap::Args)]
pub struct Arguments {
    /// An executable that laneway-cc or laneway-cxx linked
    program: PathBuf,
    /// A shell command that runs the program; every {} is the program. Repeatable
    #[arg(long, value_name = "CMD", required = true)]
    train: Vec<Workload>,
    /// Accept a workload that exits non-zero
    #[arg(long)]
    ignore_failure: bool,
    #[command(flatten)]
    timeout: Timeout,
    /// An access is recent while it is among the last H of its load or store
    #[arg(long, value_name = "H", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=LONGEST_HISTORY))]
    history: u32,
    /// How many of the remaining loads to list
    #[arg(long, value_name = "N", default_value_t = 20)]
    top: usize,
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    values: ValueOptions,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let Self { train, ignore_failure, timeout, .. } = self;
        Cores::default().start()?;
        let findings = reuse::study(&reuse::Request {
            program: &self.program,
            workloads: &WorkloadOptions { train, check: None, ignore_failure, timeout },
            recipe: &self.values.recipe(),
            history: self.history,
            top: self.top,
        })?;
        match self.json {
            true => writeln!(terminal::stdout(), "{}", serde_json::to_string_pretty(&findings)?)?,
            false => write!(terminal::stdout(), "{findings}")?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
