//! `laneway optimize`

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::error::ErrorKind;
use clap::{Arg, ArgMatches, Args, Command, FromArgMatches, value_parser};

use crate::codegen::Cores;
use crate::jobs::{JobOptions, Jobs};
use crate::optimizer::{PlanFile, RaceOptions, Request, ShardOptions, Summary, optimize};
use crate::passes::{Heap, HeapSetting, PassOptions, Recipe, percentage};
use crate::run::{Destination, Progress, Workload, WorkloadOptions};
use crate::{libtool, project};

const DEFAULT_MEMORY_GROWTH_PERCENT: f64 = 50.0;

pub enum Arguments {
    Program(PathBuf, Box<Options>),
    /// The options, which outrank those of `laneway.toml`.
    Project(ArgMatches),
}

#[derive(clap::Args)]
pub struct Options {
    /// Where to write the optimized executable
    #[arg(short = 'o', long = "output", value_name = "OUT")]
    pub out: PathBuf,
    #[command(flatten)]
    pub workloads: WorkloadOptions,
    /// A second workload, on which candidates are compared and chosen
    #[arg(long, value_name = "CMD")]
    pub validate: Vec<Workload>,
    /// Optimize from a profile that `laneway profile` or `laneway merge` wrote, or from a .profdata,
    /// also of an earlier build. Workloads then only check and time the result
    #[arg(long, value_name = "FILE")]
    paths: Option<PathBuf>,
    /// Record the profiles and the choices, for --plan
    #[arg(long, value_name = "FILE")]
    pub save_plan: Option<PathBuf>,
    /// Repeat the run that saved this plan, with no training or timing, also on a later build.
    /// Workloads then only check the result
    #[arg(long, value_name = "FILE", conflicts_with_all = PassOptions::DRAWN)]
    #[arg(conflicts_with_all = ["paths", "skip", "variant", "race_time", "random", "trap_folded"])]
    #[arg(conflicts_with_all = ["heap", "memory_growth"])]
    pub plan: Option<PathBuf>,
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
    pub racing: RaceOptions,
    /// Write the summary as JSON
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    #[command(flatten)]
    pub cores: Cores,
    /// If a build is wrong, name the first change and the pass that break it
    #[arg(long, help_heading = "Testing")]
    bisect: bool,
    #[command(flatten)]
    sharding: ShardOptions,
    #[command(flatten)]
    jobs: JobOptions,
}

/// The files that a run writes.
pub struct Outputs {
    pub out: Destination,
    pub json: Option<Destination>,
    pub save_plan: Option<Destination>,
}

// By hand, since `--output` is required only beside a program.
impl Args for Arguments {
    fn augment_args(command: Command) -> Command {
        let program = Arg::new("program").value_name("PROGRAM").requires("out").help(
            "An executable or shared library that laneway-cc or laneway-cxx linked. Without it, \
             all those that laneway.toml names",
        );
        Options::augment_args(command.arg(program.value_parser(value_parser!(PathBuf))))
            .mut_arg("out", |out| out.required(false).requires("program"))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Arguments {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        match matches.get_one::<PathBuf>("program") {
            Some(it) => Ok(Self::Program(it.clone(), Options::from_arg_matches(matches)?.into())),
            None if Path::new(project::FILE).exists() => Ok(Self::Project(matches.clone())),
            None => {
                let mut command = Self::augment_args(Command::new("laneway optimize"));
                Err(command.error(
                    ErrorKind::MissingRequiredArgument,
                    "there is no laneway.toml in this folder. Write one as docs/projects.md \
                     shows, or name a <PROGRAM> and its --output <OUT>.",
                ))
            }
        }
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|it| *self = it)
    }
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Program(program, options) => {
                options.check()?;
                options.run(&program)
            }
            Self::Project(matches) => project::optimize(&matches),
        }
    }
}

impl Options {
    /// Finds the mistakes that show without the program.
    pub fn check(&self) -> Result<()> {
        self.check_choices()?;
        ensure!(
            !self.lacks_training(),
            "there is nothing to train on. Give a workload, as in --train '{{}} input.txt'."
        );
        Destination::new(&self.out, &[]).map(drop)
    }

    pub fn lacks_training(&self) -> bool {
        self.workloads.train.is_empty() && self.paths.is_none() && self.plan.is_none()
    }

    /// Refuses options that do not go together.
    pub fn check_choices(&self) -> Result<()> {
        self.passes.validate()?;
        self.sharding.check()?;
        let is_tuned = self.heap == HeapSetting::Tune;
        ensure!(is_tuned || self.memory_growth.is_none(), "--memory-growth needs --heap tune");
        if let Some(heap) = self.passes.heap() {
            ensure!(is_tuned, "--variant {} needs --heap tune", heap.name());
        }
        Ok(())
    }

    pub fn run(self, program: &Path) -> Result<ExitCode> {
        let plan = self.plan.as_deref().map(PlanFile::read).transpose()?;
        let inputs = [Some(program), self.paths.as_deref(), self.plan.as_deref()];
        let mut taken = Vec::from_iter(inputs.into_iter().flatten());
        let out = Destination::new(&self.out, &taken)?;
        taken.push(&self.out);
        let json = self.json.as_ref().map(|it| Destination::new(it, &taken)).transpose()?;
        taken.extend(self.json.as_deref());
        let save_plan =
            self.save_plan.as_ref().map(|it| Destination::new(it, &taken)).transpose()?;
        self.cores.start()?;
        libtool::note_for(program).iter().for_each(|it| Progress::note(it));
        let outputs = Outputs { out, json, save_plan };
        let summary = self.optimize(program, plan.as_ref(), &outputs)?;
        outputs.write_json(&summary)?;
        summary.conclude(&self.racing)
    }

    /// Writes the executable, and its plan if that is asked for.
    pub fn optimize(
        &self,
        program: &Path,
        plan: Option<&PlanFile>,
        outputs: &Outputs,
    ) -> Result<Summary> {
        let recipe = match plan {
            Some(plan) => self.passes.limit(&plan.recipe),
            None if self.heap == HeapSetting::Tune => Recipe {
                heap: self.passes.heap().unwrap_or(Heap::Mimalloc),
                ..self.passes.recipe()
            },
            None => self.passes.recipe(),
        };
        optimize(&Request {
            program,
            out: &outputs.out,
            workloads: &self.workloads,
            validate: &self.validate,
            paths: self.paths.as_deref(),
            plan,
            save_plan: outputs.save_plan.as_ref(),
            recipe: &recipe,
            memory_growth: self.memory_growth.unwrap_or(DEFAULT_MEMORY_GROWTH_PERCENT),
            print_after: &self.passes.print_after,
            bisect: self.bisect,
            racing: &self.racing,
            sharding: &self.sharding,
            jobs: &Jobs::new(&self.jobs)?,
        })
    }
}

impl Outputs {
    pub fn write_json(&self, summary: &Summary) -> Result<()> {
        let Some(json) = &self.json else { return Ok(()) };
        json.write(format!("{}\n", serde_json::to_string_pretty(summary)?).as_bytes())
    }
}
