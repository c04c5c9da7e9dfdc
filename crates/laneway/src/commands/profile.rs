//! `laneway profile`: counts the paths that a program runs on a workload, and samples its time.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use laneway_paths::Times;

use crate::codegen::Cores;
use crate::profiling::{self, Instrumented, KindOptions};
use crate::run::{
    Destination, Pace, Progress, Stage, TOO_SHORT, Timeout, Workload, cpu_time_of_children,
};

#[derive(clap::Args)]
pub struct Arguments {
    /// An executable or shared library that laneway-cc or laneway-cxx linked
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
    /// Only count, and do not build and run the program again to sample its time
    #[arg(long)]
    no_time: bool,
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
        let stage = &mut Stage::new(program, &Pace::new(self.timeout))?;
        let before = cpu_time_of_children();
        let warnings = progress.step("Counting paths", || {
            let profile = &mut built.profile;
            profiling::train(stage, &built.executable, &self.train, self.ignore_failure, profile)
        })?;
        warnings.iter().for_each(|warning| Progress::note(warning));
        // Without counters it would be briefer still.
        if !self.no_time && cpu_time_of_children() - before >= TOO_SHORT {
            match self.sample(&built, stage, &mut progress) {
                Ok(Some(times)) => built.profile.set_times(times),
                Ok(None) => Progress::note(
                    "There were too few samples of time, so a report will rank by instructions.",
                ),
                Err(error) => Progress::note(&format!(
                    "The profile has its counts, but no times, since sampling failed: {error:#}"
                )),
            }
        }
        profiling::save(&built.profile, &out)?;
        Ok(ExitCode::SUCCESS)
    }

    fn sample(
        &self,
        built: &Instrumented,
        stage: &mut Stage,
        progress: &mut Progress,
    ) -> Result<Option<Times>> {
        let timed = progress.step("Building without counters", || built.timed())?;
        progress.step("Sampling time", || timed.sample(stage, &self.train, self.ignore_failure))
    }
}
