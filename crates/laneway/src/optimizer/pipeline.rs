//! The steps of `optimize`, top to bottom.

use std::path::Path;
use std::{fs, slice, thread};

use anyhow::Result;
use laneway_llvm::Module;
use laneway_optimize::Training;
use laneway_report::demangle;

use super::PassOptions;
use super::candidates::{self, Candidate, LAYOUTS, Layout, ORIGINAL_LAYOUT, Version};
use super::passes::{Unattended, transform};
use super::plan_file::PlanFile;
use super::summary::{self, Reach, Summary, Timing};
use super::trainer::{Attended, Edges, Profiles, Trainer};
use crate::codegen::LLVM_STACK_BYTES;
use crate::profiling;
use crate::run::{self, Destination, Progress, Prover, Workload, WorkloadOptions};

/// The prepared module and its profile, as `laneway opt` reads them, for a reproducer.
pub(super) const EVIDENCE: [&str; 2] = ["prepared.bc", "prepared.lanes"];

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
    pub passes: &'a PassOptions,
    pub measure: bool,
    pub bisect: bool,
}

impl Request<'_> {
    fn has_workload(&self) -> bool {
        !self.workloads.train.is_empty() || !self.validate.is_empty()
    }

    fn races(&self) -> bool {
        let is_whole = !self.passes.steps().are_limited();
        self.measure && self.has_workload() && self.plan.is_none() && is_whole
    }

    pub(super) fn layouts(&self) -> &'static [Layout] {
        let planned = self.plan.and_then(|plan| LAYOUTS.iter().find(|it| it.name == plan.layout));
        if self.races() { &LAYOUTS } else { slice::from_ref(planned.unwrap_or(&LAYOUTS[0])) }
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
        });
    }
    let mut progress = Progress::new();
    let prover = progress.step("Running the original", || {
        Prover::new(request.program, request.workloads, request.validate)
    })?;
    trainer.pace = prover.pace().clone();
    let mut run = Run { request, trainer, prover, progress };

    let built = run.build(request.passes, request.layouts(), request.races());
    let Built { reach, interposable, versions, candidates } =
        built.map_err(|error| run.own_up(error, &[]))?;
    let chosen = run.check(&candidates).and_then(|()| run.choose(&candidates));
    let (timing, written) = chosen.map_err(|error| run.own_up(error, &candidates))?;
    run.write(&written)?;

    let transformation = versions[0].transformation.clone();
    let postlink = written.postlink.clone().or_else(|| candidates[0].postlink.clone());
    let mut changes = transformation.changes();
    changes.extend(postlink.as_ref().map(|it| ("postlink", it.changes())));
    Ok(Summary {
        version: summary::VERSION,
        output: request.out.path().to_string_lossy().into_owned(),
        training: reach,
        changes,
        transformation,
        postlink,
        native_files: run.trainer.captured.native_files().collect(),
        interposable,
        original_code_bytes: candidates::code_bytes(request.program)?,
        kept_original: written.is_original(),
        written,
        checked: request.has_workload() || request.workloads.check.is_some(),
        timing,
        warnings: run.trainer.warnings().into_iter().chain(run.prover.warning()).collect(),
        steps: run.progress.steps().to_vec(),
    })
}

pub(super) struct Run<'a> {
    pub request: &'a Request<'a>,
    pub trainer: Trainer<'a>,
    prover: Prover,
    progress: Progress,
}

pub(super) struct Built {
    reach: Reach,
    interposable: Vec<String>,
    pub versions: Vec<Version>,
    pub candidates: Vec<Candidate>,
}

impl Run<'_> {
    pub fn build(
        &mut self,
        passes: &PassOptions,
        layouts: &[Layout],
        with_control: bool,
    ) -> Result<Built> {
        let Self { trainer, progress, .. } = self;
        trainer.steps = passes.steps();
        let [module_file, profile_file] = EVIDENCE.map(|name| trainer.scratch.join(name));
        let module = trainer.prepare(trainer.relinker.wants_debug_info(), progress)?;
        fs::write(module_file, module.to_bitcode())?;
        let training = trainer.first_training(&module, passes.kind(), progress)?;
        if let Some(profile) = trainer.profiles.paths.first() {
            fs::write(profile_file, profile.to_bytes())?;
        }
        let reach = Reach::new(&module, &training);
        let interposable =
            module.hot_interposable_functions().iter().map(|it| demangle(it)).collect();
        let versions = self.transform(module, training, passes, with_control)?;
        let candidates = self.progress.step("Generating code", || {
            candidates::build(&versions, layouts, passes, &self.trainer.relinker)
        })?;
        Ok(Built { reach, interposable, versions, candidates })
    }

    /// The version that was asked for, and then the control if there is to be a race with it.
    fn transform(
        &mut self,
        mut module: Module,
        training: Training,
        passes: &PassOptions,
        with_control: bool,
    ) -> Result<Vec<Version>> {
        const FINISHING: &str = "Unrolling and simplifying";
        let Self { trainer, progress, .. } = self;
        let (folder, steps) = (&trainer.scratch.path().to_owned(), &trainer.steps.clone());
        // Copying reorders the uses of values, so the control is a copy even when it runs alone.
        let build_control = |(mut module, training)| {
            steps.govern(&mut module);
            let control = &passes.control();
            let done = transform(&mut module, training, control, true, steps, &mut Unattended)?;
            Version::finish(module, done, true, folder)
        };
        if passes.is_control() {
            let copy = (module.duplicate()?, training);
            return Ok(vec![progress.step(FINISHING, || build_control(copy))?]);
        }
        thread::scope(|scope| {
            let mut control = None;
            if with_control {
                let copy = (module.duplicate()?, training.clone());
                let builder = thread::Builder::new().stack_size(LLVM_STACK_BYTES);
                control = Some(builder.spawn_scoped(scope, move || build_control(copy))?);
            }
            let host = &mut Attended { trainer, progress };
            let done = transform(&mut module, training, passes, true, steps, host)?;
            progress.step(FINISHING, || {
                let version = Version::finish(module, done, false, folder);
                let control = control.map(|it| it.join().expect("the control does not panic"));
                [version].into_iter().chain(control).collect()
            })
        })
    }

    pub fn check(&mut self, candidates: &[Candidate]) -> Result<()> {
        self.progress.step("Checking", || {
            candidates.iter().try_for_each(|it| self.prover.require_same(&it.executable))
        })
    }

    fn choose(&mut self, candidates: &[Candidate]) -> Result<(Option<Timing>, Candidate)> {
        let Request { workloads, validate, plan, .. } = *self.request;
        if plan.is_some_and(|plan| plan.layout == ORIGINAL_LAYOUT) {
            return Ok((None, self.original()?));
        }
        if !self.request.races() {
            return Ok((None, candidates[0].clone()));
        }
        let workloads = if validate.is_empty() { &workloads.train } else { validate };
        let entrants: Vec<_> = candidates.iter().map(|candidate| &*candidate.executable).collect();
        let race = || run::race(&mut self.prover, &entrants, workloads);
        let race = self.progress.step("Timing", race)?;
        let (timing, winner) = Timing::new(candidates, &race, !validate.is_empty());
        Ok((Some(timing), winner.map_or_else(|| self.original(), Ok)?))
    }

    fn original(&mut self) -> Result<Candidate> {
        let original = Candidate::original(self.request.program, self.trainer.scratch.path())?;
        self.prover.require_same(&original.executable)?;
        Ok(original)
    }

    fn write(&self, winner: &Candidate) -> Result<()> {
        let Request { out, plan, save_plan, passes, .. } = self.request;
        if let Some(plan) = plan
            && plan.gave_another(&winner.executable)?
        {
            Progress::note(
                "The result is not the one that the plan was saved with: laneway, LLVM or a system \
                 library differs. Test it again.",
            );
        }
        if let Some(file) = save_plan {
            file.write(&PlanFile::new(&self.trainer, passes, winner)?.to_bytes()?)?;
        }
        out.install(&winner.executable)
    }
}
