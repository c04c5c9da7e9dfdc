//! The steps of `optimize`, top to bottom.

use std::path::{Path, PathBuf};
use std::{fs, thread};

use anyhow::Result;
use laneway_llvm::Module;
use laneway_optimize::Training;
use laneway_paths::{Kind, Profile};

use super::candidates::{self, Candidate, LAYOUTS, Version};
use super::passes::{Host, Unattended, transform};
use super::summary::{self, Reach, Summary, Timing};
use super::{PassOptions, edge_profile};
use crate::capture::{Captured, Relinker};
use crate::codegen::LLVM_STACK_BYTES;
use crate::profiling::{self, Counting, Effort};
use crate::run::{self, Destination, Progress, Prover, Scratch, Stage, Workload, WorkloadOptions};
use crate::toolchain::Toolchain;

pub struct Request<'a> {
    pub program: &'a Path,
    pub out: &'a Destination,
    pub workloads: &'a WorkloadOptions,
    pub validate: &'a [Workload],
    /// A profile taken elsewhere, in place of training.
    pub paths: Option<&'a Path>,
    pub passes: &'a PassOptions,
    pub measure: bool,
}

impl Request<'_> {
    fn has_workload(&self) -> bool {
        !self.workloads.train.is_empty() || !self.validate.is_empty()
    }

    fn races(&self) -> bool {
        self.measure && self.has_workload()
    }
}

pub fn optimize(request: &Request<'_>) -> Result<Summary> {
    let captured = Captured::open(request.program)?;
    let (toolchain, scratch) = (Toolchain::find()?, Scratch::new()?);
    let relinker = captured.unpack(&toolchain, scratch.path())?;
    let run = Run { request, captured, toolchain, relinker, scratch };
    let progress = &mut Progress::new();

    let mut prover = progress.step("Running the original", || {
        Prover::new(request.program, request.workloads, request.validate)
    })?;
    let (module, profile) = match request.paths {
        Some(file) => run.read_paths(file, progress)?,
        None => {
            let module = run.prepare(progress)?;
            let profile = run.profile(&module, request.passes.kind(), progress)?;
            (module, profile)
        }
    };
    let evidence = run.save_evidence(&module, &profile)?;
    let training = Training::new(&profile);
    let reach = Reach::new(&module, &training);
    drop(profile);
    let versions = run.transform(module, training, progress)?;
    let layouts = if request.races() { &LAYOUTS[..] } else { &LAYOUTS[..1] };
    let candidates = progress.step("Generating code", || {
        candidates::build(&versions, layouts, request.passes, &run.relinker)
    })?;
    progress.step("Checking", || {
        let evidence = evidence.each_ref().map(PathBuf::as_path);
        let mut executables = candidates.iter().map(|candidate| &candidate.executable);
        executables.try_for_each(|built| prover.require_same(built, request.out, &evidence))
    })?;
    let (timing, written) = run.choose(&candidates, progress)?;
    request.out.install(&written.executable)?;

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
        native_files: run.captured.native_files().collect(),
        original_code_bytes: candidates::code_bytes(request.program)?,
        written,
        checked: request.has_workload() || request.workloads.check.is_some(),
        timing,
        steps: progress.steps().to_vec(),
    })
}

struct Run<'a> {
    request: &'a Request<'a>,
    captured: Captured,
    toolchain: Toolchain,
    relinker: Relinker,
    scratch: Scratch,
}

impl Run<'_> {
    /// Merges the program, and inlines and simplifies it with an edge profile.
    fn prepare(&self, progress: &mut Progress) -> Result<Module> {
        let Self { request, toolchain, relinker, .. } = self;
        let folder = self.scratch.path();
        let mut module = progress.step("Merging the program", || {
            let mut module = relinker.merge()?;
            if !relinker.wants_debug_info() {
                module.strip_debug_info();
            }
            module.canonicalize()?;
            Ok(module)
        })?;
        let counting = progress.step("Adding edge counters", || {
            edge_profile::build_counting(&module, relinker, toolchain, folder)
        })?;
        let edges = progress.step("Training on edges", || {
            let stage = &mut Stage::new(request.program)?;
            edge_profile::train(&counting, stage, request.workloads, toolchain, folder)
        })?;
        if edges.is_none() {
            Progress::note(
                "The program never exited normally, so inlining has no counts to go by.",
            );
        }
        progress.step("Inlining and simplifying", || Ok(module.prepare(edges.as_deref())?))?;
        Ok(module)
    }

    fn counting<'a>(&'a self, prepared: &'a Module) -> Counting<'a> {
        let Self { request, captured, relinker, .. } = self;
        Counting { relinker, prepared, program: request.program, captured }
    }

    fn profile(&self, module: &Module, kind: Kind, progress: &mut Progress) -> Result<Profile> {
        let executable = self.scratch.join("counting-paths");
        let mut profile = progress.step("Adding path counters", || {
            self.counting(module).build(kind, Effort::Quick, &executable)
        })?;
        progress.step("Training on paths", || {
            let WorkloadOptions { train, ignore_failure, .. } = self.request.workloads;
            let stage = &mut Stage::new(self.request.program)?;
            profiling::train(stage, &executable, train, *ignore_failure, &mut profile)
        })?;
        Ok(profile)
    }

    /// Prepares the module as `laneway profile` did, and reads that command's profile.
    fn read_paths(&self, file: &Path, progress: &mut Progress) -> Result<(Module, Profile)> {
        let mut module = progress.step("Inlining and simplifying", || {
            profiling::prepare_without_counts(&self.relinker)
        })?;
        let profile = self.counting(&module).read_profile(file)?;
        if !self.relinker.wants_debug_info() {
            module.strip_debug_info();
        }
        Ok((module, profile))
    }

    /// Writes the prepared module and its profile as `laneway opt` reads them, for a reproducer.
    fn save_evidence(&self, module: &Module, profile: &Profile) -> Result<[PathBuf; 2]> {
        let files = ["prepared.bc", "prepared.lanes"].map(|name| self.scratch.join(name));
        fs::write(&files[0], module.to_bitcode())?;
        fs::write(&files[1], profile.to_bytes())?;
        Ok(files)
    }

    /// The version that was asked for, and then the control if there is to be a race with it.
    fn transform(
        &self,
        mut module: Module,
        training: Training,
        progress: &mut Progress,
    ) -> Result<Vec<Version>> {
        let (request, folder) = (self.request, self.scratch.path());
        let build_control = |(mut module, training)| {
            let options = request.passes.control();
            let done = transform(&mut module, training, &options, true, &mut Unattended)?;
            Version::finish(module, done, true, folder)
        };
        thread::scope(|scope| {
            let mut control = None;
            if request.races() && !request.passes.is_control() {
                let copy = (module.duplicate()?, training.clone());
                let builder = thread::Builder::new().stack_size(LLVM_STACK_BYTES);
                control = Some(builder.spawn_scoped(scope, move || build_control(copy))?);
            }
            let host = &mut Attended { run: self, progress };
            let done = transform(&mut module, training, request.passes, true, host)?;
            progress.step("Unrolling and vectorizing", || {
                let version = Version::finish(module, done, request.passes.is_control(), folder);
                let control = control.map(|it| it.join().expect("the control does not panic"));
                [version].into_iter().chain(control).collect()
            })
        })
    }

    fn choose(
        &self,
        candidates: &[Candidate],
        progress: &mut Progress,
    ) -> Result<(Option<Timing>, Candidate)> {
        let Request { program, workloads, validate, .. } = *self.request;
        if !self.request.races() {
            return Ok((None, candidates[0].clone()));
        }
        let workloads = if validate.is_empty() { &workloads.train } else { validate };
        let executables = candidates.iter().map(|candidate| &*candidate.executable);
        let entrants: Vec<_> = executables.chain([program]).collect();
        let race = progress
            .step("Timing", || run::race(program, entrants[0], &entrants[1..], workloads))?;
        let (timing, winner) = Timing::new(candidates, &race, !validate.is_empty());
        Ok((Some(timing), winner))
    }
}

struct Attended<'a> {
    run: &'a Run<'a>,
    progress: &'a mut Progress,
}

impl Host for Attended<'_> {
    fn step<T>(&mut self, name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.progress.step(name, work)
    }

    fn retrain(&mut self, module: &mut Module, kind: Kind) -> Result<Option<Training>> {
        if self.run.request.paths.is_some() {
            return Ok(None);
        }
        module.shape_for_paths();
        Ok(Some(Training::new(&self.run.profile(module, kind, self.progress)?)))
    }
}
