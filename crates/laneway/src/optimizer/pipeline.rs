//! The steps of `optimize`, top to bottom.

use std::path::{Path, PathBuf};
use std::{fs, slice, thread};

use anyhow::{Result, anyhow};
use laneway_llvm::Module;
use laneway_optimize::Training;

use super::candidates::{self, Candidate, LAYOUTS, Layout, ORIGINAL_LAYOUT, Version};
use super::passes::{Unattended, transform};
use super::plan_file::PlanFile;
use super::summary::{self, Reach, Summary, Timing};
use super::trainer::{Attended, Edges, Trainer};
use super::{PassOptions, bisect};
use crate::codegen::LLVM_STACK_BYTES;
use crate::profiling;
use crate::run::{self, Destination, Progress, Prover, Workload, WorkloadOptions};

/// The prepared module and its profile, as `laneway opt` reads them, for a reproducer.
const EVIDENCE: [&str; 2] = ["prepared.bc", "prepared.lanes"];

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
        self.measure && self.has_workload() && self.plan.is_none()
    }

    fn layouts(&self) -> &'static [Layout] {
        let planned = self.plan.and_then(|plan| LAYOUTS.iter().find(|it| it.name == plan.layout));
        if self.races() { &LAYOUTS } else { slice::from_ref(planned.unwrap_or(&LAYOUTS[0])) }
    }
}

pub fn optimize(request: &Request<'_>) -> Result<Summary> {
    let mut trainer = Trainer::new(request.program, request.workloads)?;
    if let Some(plan) = request.plan {
        plan.supply(&mut trainer)?;
    } else if let Some(file) = request.paths {
        trainer.rely_on(Edges::Portable, vec![profiling::read(file)?]);
    }
    let mut progress = Progress::new();
    let prover = progress.step("Running the original", || {
        Prover::new(request.program, request.workloads, request.validate)
    })?;
    trainer.pace = prover.pace().clone();
    let mut run = Run { request, trainer, prover, progress };

    let built = run.build(request.passes).and_then(|built| run.check(built));
    let Built { reach, versions, candidates } = built.map_err(|error| run.explain(error))?;
    let (timing, written) = run.choose(&candidates)?;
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
        original_code_bytes: candidates::code_bytes(request.program)?,
        kept_original: written.is_original(),
        written,
        checked: request.has_workload() || request.workloads.check.is_some(),
        timing,
        warnings: run.trainer.warnings().into_iter().chain(run.prover.warning()).collect(),
        steps: run.progress.steps().to_vec(),
    })
}

struct Run<'a> {
    request: &'a Request<'a>,
    trainer: Trainer<'a>,
    prover: Prover,
    progress: Progress,
}

struct Built {
    reach: Reach,
    versions: Vec<Version>,
    candidates: Vec<Candidate>,
}

impl Run<'_> {
    fn build(&mut self, passes: &PassOptions) -> Result<Built> {
        let [module_file, profile_file] = self.evidence();
        let Self { trainer, progress, .. } = self;
        let module = trainer.prepare(trainer.relinker.wants_debug_info(), progress)?;
        let training = trainer.first_training(&module, passes.kind(), progress)?;
        fs::write(module_file, module.to_bitcode())?;
        fs::write(profile_file, trainer.profiles.paths[0].to_bytes())?;
        let reach = Reach::new(&module, &training);
        let versions = self.transform(module, training, passes)?;
        let candidates = self.progress.step("Generating code", || {
            candidates::build(&versions, self.request.layouts(), passes, &self.trainer.relinker)
        })?;
        Ok(Built { reach, versions, candidates })
    }

    fn evidence(&self) -> [PathBuf; 2] {
        EVIDENCE.map(|name| self.trainer.scratch.join(name))
    }

    /// The version that was asked for, and then the control if there is to be a race with it.
    fn transform(
        &mut self,
        mut module: Module,
        training: Training,
        passes: &PassOptions,
    ) -> Result<Vec<Version>> {
        const FINISHING: &str = "Unrolling and simplifying";
        let Self { request, trainer, progress, .. } = self;
        let folder = &trainer.scratch.path().to_owned();
        // Copying reorders the uses of values, so the control is a copy even when it runs alone.
        let build_control = |(mut module, training)| {
            let done = transform(&mut module, training, &passes.control(), true, &mut Unattended)?;
            Version::finish(module, done, true, folder)
        };
        if passes.is_control() {
            let copy = (module.duplicate()?, training);
            return Ok(vec![progress.step(FINISHING, || build_control(copy))?]);
        }
        thread::scope(|scope| {
            let mut control = None;
            if request.races() {
                let copy = (module.duplicate()?, training.clone());
                let builder = thread::Builder::new().stack_size(LLVM_STACK_BYTES);
                control = Some(builder.spawn_scoped(scope, move || build_control(copy))?);
            }
            let host = &mut Attended { trainer, progress };
            let done = transform(&mut module, training, passes, true, host)?;
            progress.step(FINISHING, || {
                let version = Version::finish(module, done, false, folder);
                let control = control.map(|it| it.join().expect("the control does not panic"));
                [version].into_iter().chain(control).collect()
            })
        })
    }

    fn check(&mut self, built: Built) -> Result<Built> {
        let evidence = self.evidence();
        let evidence = evidence.each_ref().map(PathBuf::as_path);
        self.progress.step("Checking", || {
            let mut executables = built.candidates.iter().map(|candidate| &candidate.executable);
            executables.try_for_each(|it| self.prover.require_same(it, self.request.out, &evidence))
        })?;
        Ok(built)
    }

    /// With `--bisect`, adds which change is to blame for a failure after the first training.
    fn explain(&mut self, error: anyhow::Error) -> anyhow::Error {
        if !self.request.bisect || self.trainer.profiles.paths.is_empty() {
            return error;
        }
        let verdict = bisect::verdict(|limit| {
            Progress::note(&format!("Bisecting with --changes {limit}"));
            let built = self.build(&self.request.passes.with_changes(limit)).ok()?;
            let is_sound = |it: &Candidate| matches!(self.prover.verify(&it.executable), Ok(None));
            let gate = built.versions[0].transformation.gate.clone();
            built.candidates.iter().all(is_sound).then_some(gate)
        });
        anyhow!("{error:#}\n{verdict}")
    }

    fn choose(&mut self, candidates: &[Candidate]) -> Result<(Option<Timing>, Candidate)> {
        let Request { workloads, validate, plan, out, .. } = *self.request;
        if plan.is_some_and(|plan| plan.layout == ORIGINAL_LAYOUT) {
            return Ok((None, self.original()?));
        }
        if !self.request.races() {
            return Ok((None, candidates[0].clone()));
        }
        let workloads = if validate.is_empty() { &workloads.train } else { validate };
        let entrants: Vec<_> = candidates.iter().map(|candidate| &*candidate.executable).collect();
        let evidence = self.evidence();
        let evidence = evidence.each_ref().map(PathBuf::as_path);
        let race = || run::race(&mut self.prover, &entrants, workloads, out, &evidence);
        let race = self.progress.step("Timing", race)?;
        let (timing, winner) = Timing::new(candidates, &race, !validate.is_empty());
        Ok((Some(timing), winner.map_or_else(|| self.original(), Ok)?))
    }

    fn original(&mut self) -> Result<Candidate> {
        let original = Candidate::original(self.request.program, self.trainer.scratch.path())?;
        self.prover.require_same(&original.executable, self.request.out, &[])?;
        Ok(original)
    }

    fn write(&self, winner: &Candidate) -> Result<()> {
        let Request { out, plan, save_plan, passes, .. } = self.request;
        if let Some(plan) = plan
            && !plan.gave(&winner.executable)?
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
