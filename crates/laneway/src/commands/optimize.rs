//! `laneway optimize`

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};

use crate::codegen::Cores;
use crate::optimizer::{PlanFile, RaceOptions, Request, optimize};
use crate::passes::{Heap, HeapSetting, PassOptions, Recipe, percentage};
use crate::run::{Destination, Workload, WorkloadOptions};

const DEFAULT_MEMORY_GROWTH_PERCENT: f64 = 50.0;

#[derive(clap::Args)]
pub struct Arguments {
    /// An executable that laneway-cc or laneway-cxx linked
    program: PathBuf,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub struct Options {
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
    /// Record the profiles and the choices, for --plan
    #[arg(long, value_name = "FILE")]
    save_plan: Option<PathBuf>,
    /// Repeat the run that saved this plan, with no training or timing. Workloads then only check
    /// the result
    #[arg(long, value_name = "FILE", conflicts_with_all = PassOptions::DRAWN)]
    #[arg(conflicts_with_all = ["paths", "skip", "variant", "race_time", "random", "trap_folded"])]
    #[arg(conflicts_with_all = ["heap", "memory_growth"])]
    plan: Option<PathBuf>,
    #[command(flatten)]
    passes: PassOptions,
    /// Whether the allocator may be replaced, which changes memory use and hardening
    #[arg(long, value_enum, default_value_t)]
    heap: HeapSetting,
    /// How much more memory than the original a tuned heap may need. 16 MB more is always allowed
    /// [default: 50]
    #[arg(long, value_name = "PERCENT", value_parser = percentage)]
    memory_growth: Option<f64>,
    #[command(flatten)]
    racing: RaceOptions,
    /// Write the summary as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    #[command(flatten)]
    pub cores: Cores,
    /// If a build is wrong, name the first change and the pass that break it
    #[arg(long, help_heading = "Testing")]
    bisect: bool,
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
        self.passes.validate()?;
        let is_tuned = self.heap == HeapSetting::Tune;
        ensure!(is_tuned || self.memory_growth.is_none(), "--memory-growth needs --heap tune");
        if let Some(heap) = self.passes.heap() {
            ensure!(is_tuned, "--variant {} needs --heap tune", heap.name());
        }
        ensure!(
            !self.workloads.train.is_empty() || self.paths.is_some() || self.plan.is_some(),
            "there is nothing to train on. Give a workload, as in --train '{{}} input.txt'."
        );
        Destination::new(&self.out, &[]).map(drop)
    }

    pub fn run(self, program: &Path) -> Result<ExitCode> {
        let plan = self.plan.as_deref().map(PlanFile::read).transpose()?;
        let inputs = [Some(program), self.paths.as_deref(), self.plan.as_deref()];
        let mut taken = Vec::from_iter(inputs.into_iter().flatten());
        let out = Destination::new(&self.out, &taken)?;
        taken.push(&self.out);
        let json = self.json.as_ref().map(|it| Destination::new(it, &taken)).transpose()?;
        taken.extend(self.json.as_deref());
        let save_plan = self.save_plan.map(|it| Destination::new(&it, &taken)).transpose()?;
        self.cores.start()?;
        let recipe = match &plan {
            Some(plan) => self.passes.limit(&plan.recipe),
            None if self.heap == HeapSetting::Tune => Recipe {
                heap: self.passes.heap().unwrap_or(Heap::Mimalloc),
                ..self.passes.recipe()
            },
            None => self.passes.recipe(),
        };
        let summary = optimize(&Request {
            program,
            out: &out,
            workloads: &self.workloads,
            validate: &self.validate,
            paths: self.paths.as_deref(),
            plan: plan.as_ref(),
            save_plan: save_plan.as_ref(),
            recipe: &recipe,
            memory_growth: self.memory_growth.unwrap_or(DEFAULT_MEMORY_GROWTH_PERCENT),
            print_after: &self.passes.print_after,
            bisect: self.bisect,
            racing: &self.racing,
        })?;
        if let Some(json) = json {
            json.write(format!("{}\n", serde_json::to_string_pretty(&summary)?).as_bytes())?;
        }
        summary.conclude(&self.racing)
    }
}
