//! `laneway optimize`

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};

use crate::codegen::Cores;
use crate::optimizer::{PassOptions, Request, optimize};
use crate::run::{Destination, Workload, WorkloadOptions};

#[derive(clap::Args)]
pub struct Arguments {
    /// An executable that laneway-cc or laneway-cxx linked
    program: PathBuf,
    /// Where to write the optimized executable
    #[arg(short = 'o', long = "output", value_name = "OUT")]
    out: PathBuf,
    #[command(flatten)]
    workloads: WorkloadOptions,
    /// A second workload, on which candidates are compared and chosen
    #[arg(long, value_name = "CMD")]
    validate: Vec<Workload>,
    /// Optimize from a profile that `laneway profile` or `laneway merge` wrote. Workloads then only
    /// check and time the result
    #[arg(long, value_name = "FILE")]
    paths: Option<PathBuf>,
    #[command(flatten)]
    passes: PassOptions,
    /// No timing: write the fully transformed candidate, still checked
    #[arg(long)]
    no_measure: bool,
    /// Write the summary as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    #[command(flatten)]
    cores: Cores,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        self.passes.validate()?;
        ensure!(
            !self.workloads.train.is_empty() || self.paths.is_some(),
            "there is nothing to train on. Give a workload, as in --train '{{}} input.txt'."
        );
        let mut inputs = Vec::from_iter(self.paths.as_deref());
        inputs.push(&self.program);
        let out = Destination::new(&self.out, &inputs)?;
        inputs.push(&self.out);
        let json = self.json.map(|json| Destination::new(&json, &inputs)).transpose()?;
        self.cores.start()?;
        let summary = optimize(&Request {
            program: &self.program,
            out: &out,
            workloads: &self.workloads,
            validate: &self.validate,
            paths: self.paths.as_deref(),
            passes: &self.passes,
            measure: !self.no_measure,
        })?;
        if let Some(json) = json {
            json.write(format!("{}\n", serde_json::to_string_pretty(&summary)?).as_bytes())?;
        }
        writeln!(std::io::stdout(), "{summary}")?;
        Ok(ExitCode::SUCCESS)
    }
}
