//! The limit study of Bodík's chapter 8: the program runs with every load and store watched, once as
//! the control has it and once after the `values` pass.

mod findings;
mod ledgers;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use laneway_llvm::{Module, Site};
use laneway_optimize::profile::ProfileStore;
use laneway_optimize::values::{Bounds, Survey};
use laneway_paths::Kind;

use self::findings::Findings;
use self::ledgers::{Ledgers, Tally};
use crate::codegen;
use crate::optimizer::{Trainer, WithTraining};
use crate::passes::table::TRANSFORMATION;
use crate::passes::{Driver, Host, Job, Recipe, WithoutTraining};
use crate::run::{Bug, Build, OutputChecker, Progress, Scratch, Stage, WorkloadOptions};

const RUNTIME: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/reuse.o"));

pub struct Request<'a> {
    pub program: &'a Path,
    pub workloads: &'a WorkloadOptions,
    pub recipe: &'a Recipe,
    pub history: u32,
    pub top: usize,
}

/// One watched run.
struct Study {
    sites: Vec<(Site, Tally)>,
    /// What each estimator says of the loads that the analysis sees.
    estimates: [Bounds; Survey::ESTIMATORS.len()],
    unrecorded: u64,
}

impl Study {
    fn loads(&self) -> impl Iterator<Item = (&Site, Tally)> {
        self.sites.iter().filter(|it| it.0.is_load).map(|(site, tally)| (site, *tally))
    }

    fn total(&self) -> Tally {
        let mut total = Tally::default();
        self.loads().for_each(|load| total += load.1);
        total
    }
}

pub fn study(request: &Request<'_>) -> Result<Findings> {
    let trainer = &mut Trainer::new(request.program, request.workloads)?;
    let progress = &mut Progress::new();
    let checker = progress.step("Running the original", || {
        OutputChecker::new(request.program, request.workloads, &[])
    })?;
    trainer.pace = checker.pace().clone();
    let steps = &request.recipe.steps();
    let job = Job::new(request.recipe, steps);
    let (mut prepared, _) = trainer.prepare(job, progress)?;
    let profile = trainer.first_paths(&mut prepared, Kind::BallLarus, progress)?;

    let control_job = Job { recipe: &request.recipe.control(), ..job };
    let control = Driver::new(control_job, prepared.duplicate()?, profile.clone());
    let (mut control, _) = control.run(&[TRANSFORMATION], &mut WithoutTraining)?;
    let host = &mut WithTraining { trainer, progress };
    let (reusing, _) = Driver::new(job, prepared, profile).run(&[TRANSFORMATION], host)?;
    // Vectorizing has changed the graphs, and the bounds need exact counts.
    let counts = host.count_paths(&mut control, Kind::BallLarus)?;
    let before =
        progress.step("Watching the loads", || watch(request, trainer, control, counts))?;
    let after =
        progress.step("Watching those that remain", || watch(request, trainer, reusing, None))?;
    trainer.warnings().iter().for_each(|warning| Progress::note(warning));
    Ok(Findings::new(&before, &after, request.history, request.top))
}

/// Without `counts`, the analysis goes by the module's own estimates.
fn watch(
    request: &Request<'_>,
    trainer: &Trainer<'_>,
    mut module: Module,
    counts: Option<ProfileStore>,
) -> Result<Study> {
    let scratch = Scratch::new()?;
    let [file, runtime, executable] =
        ["ledgers", "reuse.o", "watched"].map(|name| scratch.join(name));
    let flow = |(id, function): (_, laneway_llvm::Function<'_>)| match &counts {
        Some(counts) => (id, counts.of(id).flow.clone()),
        None => (id, function.estimated_flow(&function.graph())),
    };
    let flows = BTreeMap::from_iter(module.identified_functions().into_iter().map(flow));
    let mut estimates = Vec::new();
    let sites = module.study(&file, |id, code| {
        let survey = Survey::new(code, &flows[&id], request.recipe.reach());
        estimates.push(survey.estimates);
        survey
    });
    module.strip_debug_info();
    module.verify().context(Bug("watching the loads broke the module"))?;
    fs::write(&runtime, RUNTIME).context("cannot write the runtime")?;
    codegen::build_quickly(module, &[], &trainer.relinker, &[runtime.into()], &executable)?;

    let ledgers = Ledgers::create(&file, &sites, request.history)?;
    let WorkloadOptions { train, ignore_failure, .. } = request.workloads;
    let mut stage = Stage::new(request.program, &trainer.pace)?;
    let warnings = stage.train(&executable, Build::Counting, train, &[], *ignore_failure)?;
    warnings.iter().for_each(|warning| Progress::note(warning));
    let (tallies, unrecorded) = ledgers.read()?;
    ensure!(
        sites.is_empty() || tallies.iter().any(|tally| tally.runs > 0),
        "the workload ran no load or store of the program, or kept it from opening {}. Give one \
         that does real work, outside any sandbox.",
        file.display()
    );
    Ok(Study {
        sites: sites.into_iter().zip(tallies).collect(),
        estimates: std::array::from_fn(|which| estimates.iter().map(|it| it[which]).sum()),
        unrecorded,
    })
}
