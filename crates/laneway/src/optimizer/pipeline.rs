//! The steps of `optimize`, top to bottom.

use std::path::Path;
use std::thread;

use anyhow::Result;
use laneway_llvm::Module;
use laneway_optimize::profile::ProfileStore;
use laneway_report::demangle;

use super::candidates::{self, Candidate, Version};
use super::growth::{self, Growth};
use super::plan_file::PlanFile;
use super::summary::{self, Coverage, Summary, Timing};
use super::trainer::{Edges, Profiles, Trainer, WithTraining};
use crate::codegen::LLVM_STACK_BYTES;
use crate::passes::table::{FINISHING, TRANSFORMATION};
use crate::passes::{Driver, Host, Job, Layout, Recipe, Transformation, WithoutTraining};
use crate::profiling;
use crate::run::{self, Destination, OutputChecker, Progress, Workload, WorkloadOptions};

/// Fewer calls through the loader than this take a few microseconds in all.
const HOT_CALLS: u64 = 10_000;

pub struct Request<'a> {
    pub program: &'a Path,
    pub out: &'a Destination,
    pub workloads: &'a WorkloadOptions,
    pub validate: &'a [Workload],
    /// A profile taken elsewhere, in place of training.
    pub paths: Option<&'a Path>,
    /// An earlier run's profiles and choices, in place of training and timing.
    pub plan: Option<&'a PlanFile>,
    pub save_plan: Option<&'a Destination>,
    pub recipe: &'a Recipe,
    pub print_after: &'a [&'static str],
    pub measure: bool,
    pub bisect: bool,
}

impl Request<'_> {
    fn has_workload(&self) -> bool {
        !self.workloads.train.is_empty() || !self.validate.is_empty()
    }

    fn races(&self) -> bool {
        self.measure
            && self.has_workload()
            && self.plan.is_none()
            && self.recipe.most_steps.is_none()
    }
}

pub fn optimize(request: &Request<'_>) -> Result<Summary> {
    let mut trainer = Trainer::new(request.program, request.workloads)?;
    if let Some(plan) = request.plan {
        plan.supply(&mut trainer)?;
    } else if let Some(file) = request.paths {
        trainer.rely_on(Profiles {
            edges: Some(Edges::Portable),
            paths: vec![profiling::read(file)?],
            ..Profiles::default()
        });
    }
    let mut progress = Progress::new();
    let checker = progress.step("Running the original", || {
        OutputChecker::new(request.program, request.workloads, request.validate)
    })?;
    trainer.pace = checker.pace().clone();
    let (recipe, prepared) = (request.recipe.clone(), None);
    let mut run = Run { request, trainer, recipe, prepared, checker, progress };

    let built = run.build(request.races()).map_err(|error| run.own_up(error, &[]))?;
    let Built { coverage, interposable, transformation, ours, controls } = built;
    let candidates = [&ours[..], if request.races() { &controls } else { &[] }].concat();
    let chosen = run.check(&candidates).and_then(|()| run.choose(&candidates));
    let (timing, written) = chosen.map_err(|error| run.own_up(error, &candidates))?;
    run.write(&written)?;

    let postlink = written.postlink.clone().or_else(|| candidates[0].postlink.clone());
    let mut changes = transformation.changes();
    changes.extend(postlink.as_ref().map(|it| ("postlink", it.changes())));
    Ok(Summary {
        version: summary::VERSION,
        output: request.out.path().to_string_lossy().into_owned(),
        training: coverage,
        changes,
        transformation,
        postlink,
        native_files: run.trainer.captured.native_files().collect(),
        interposable,
        original_code_bytes: candidates::code_bytes(request.program)?,
        growth: Growth::of(&written, if run.recipe.is_control() { &ours } else { &controls }),
        kept_original: written.is_original(),
        written,
        checked: request.has_workload() || request.workloads.check.is_some(),
        timing,
        warnings: run.trainer.warnings().into_iter().chain(run.checker.warning()).collect(),
        steps: run.progress.steps().to_vec(),
    })
}

pub(super) struct Run<'a> {
    pub request: &'a Request<'a>,
    pub trainer: Trainer<'a>,
    /// That of the build under way.
    pub recipe: Recipe,
    /// The prepared module's bitcode. Every version starts from a copy of it: copying reorders the
    /// uses of values, and so changes what LLVM makes of them.
    pub prepared: Option<Vec<u8>>,
    checker: OutputChecker,
    progress: Progress,
}

pub(super) struct Built {
    coverage: Coverage,
    interposable: Vec<String>,
    pub transformation: Transformation,
    /// What the recipe gives, in each layout.
    pub ours: Vec<Candidate>,
    /// The same for its control, if that is another recipe, and was needed.
    controls: Vec<Candidate>,
}

impl Run<'_> {
    /// For a race, builds every layout and the control.
    pub fn build(&mut self, races: bool) -> Result<Built> {
        let Self { request, trainer, recipe, progress, .. } = self;
        let steps = &recipe.steps();
        let job = Job { print_after: request.print_after, ..Job::new(recipe, steps) };
        let (module, preparation) =
            trainer.prepare(job, trainer.relinker.wants_debug_info(), progress)?;
        self.prepared = Some(module.to_bitcode());
        let profile = trainer.first_paths(&module, recipe.kind(), progress)?;
        let coverage = Coverage::new(&module, &profile);
        let interposable =
            module.interposable_functions_called(HOT_CALLS).iter().map(|it| demangle(it)).collect();
        drop(module);

        let layouts = &if races { Layout::ALL.to_vec() } else { vec![recipe.layout] };
        let with_control = races && !recipe.is_control() || growth::is_measured(recipe);
        let (mut transformation, mut ours, controls) =
            self.build_once(&profile, layouts, with_control)?;
        for attempt in 1.. {
            let growths = Vec::from_iter(ours.iter().filter_map(|it| Growth::of(it, &controls)));
            let Some(recipe) =
                growth::tightened(&self.recipe, &growths, transformation.charged(), attempt)
            else {
                break;
            };
            Progress::note(
                "The passes added more code than --growth allows. They run again with less room.",
            );
            self.recipe = recipe;
            let earlier = transformation;
            (transformation, ours, _) = self.build_once(&profile, layouts, false)?;
            if !growth::is_measured(&self.recipe) {
                transformation.replace(earlier);
            }
        }
        transformation.pipeline.splice(..0, preparation.pipeline);
        Ok(Built { coverage, interposable, transformation, ours, controls })
    }

    /// Transforms and compiles the prepared module. Returns what was done, our candidates, and those
    /// of the control.
    fn build_once(
        &mut self,
        profile: &ProfileStore,
        layouts: &[Layout],
        with_control: bool,
    ) -> Result<(Transformation, Vec<Candidate>, Vec<Candidate>)> {
        let Self { request, trainer, recipe, prepared, progress, .. } = self;
        let (folder, steps) = (&trainer.scratch.path().to_owned(), &trainer.steps.clone());
        let (bitcode, control) =
            (prepared.as_deref().expect("it is prepared first"), &recipe.control());
        let (ours, control) = thread::scope(|scope| {
            let build_control = || {
                version(Job::new(control, steps), bitcode, profile, folder, &mut WithoutTraining)
            };
            let builder = thread::Builder::new().stack_size(LLVM_STACK_BYTES);
            let control =
                with_control.then(|| builder.spawn_scoped(scope, build_control)).transpose()?;
            let original_bytes = candidates::code_bytes(request.program)?;
            let job = Job { recipe, steps, print_after: request.print_after, original_bytes };
            let ours =
                version(job, bitcode, profile, folder, &mut WithTraining { trainer, progress })?;
            let control = control.map(|it| it.join().expect("the control does not panic"));
            anyhow::Ok((ours, control.transpose()?))
        })?;
        let versions = Vec::from_iter([&ours].into_iter().chain(&control));
        let generate = || candidates::build(&versions, layouts, &trainer.relinker);
        let mut built = progress.step("Generating code", generate)?.into_iter();
        Ok((
            ours.transformation,
            built.next().unwrap_or_default(),
            built.next().unwrap_or_default(),
        ))
    }

    pub fn check(&mut self, candidates: &[Candidate]) -> Result<()> {
        self.progress.step("Checking", || {
            candidates.iter().try_for_each(|it| self.checker.require_same(&it.executable))
        })
    }

    fn choose(&mut self, candidates: &[Candidate]) -> Result<(Option<Timing>, Candidate)> {
        let Request { workloads, validate, plan, .. } = *self.request;
        if plan.is_some_and(|plan| plan.keeps_original) {
            return Ok((None, self.original()?));
        }
        if !self.request.races() {
            return Ok((None, candidates[0].clone()));
        }
        let workloads = if validate.is_empty() { &workloads.train } else { validate };
        let entrants: Vec<_> = candidates.iter().map(|candidate| &*candidate.executable).collect();
        let race = || run::race(&mut self.checker, &entrants, workloads);
        let race = self.progress.step("Timing", race)?;
        let (timing, winner) = Timing::new(candidates, &race, !validate.is_empty());
        Ok((Some(timing), winner.map_or_else(|| self.original(), Ok)?))
    }

    fn original(&mut self) -> Result<Candidate> {
        let original = Candidate::original(
            self.request.program,
            self.recipe.control(),
            self.trainer.scratch.path(),
        )?;
        self.checker.require_same(&original.executable)?;
        Ok(original)
    }

    fn write(&self, winner: &Candidate) -> Result<()> {
        let Request { out, plan, save_plan, .. } = self.request;
        if let Some(plan) = plan
            && plan.gave_another(&winner.executable)?
        {
            Progress::note(
                "The result is not the one that the plan was saved with: laneway, LLVM or a system \
                 library differs. Test it again.",
            );
        }
        if let Some(file) = save_plan {
            file.write(&PlanFile::new(&self.trainer, winner)?.to_bytes()?)?;
        }
        out.install(&winner.executable)
    }
}

fn version(
    job: Job<'_>,
    prepared: &[u8],
    profile: &ProfileStore,
    folder: &Path,
    host: &mut impl Host,
) -> Result<Version> {
    let driver = Driver::new(job, Module::parse("program", prepared)?, profile.clone());
    let (module, done) = driver.run(&[TRANSFORMATION, FINISHING], host)?;
    Version::new(job.recipe, module, done, folder)
}
