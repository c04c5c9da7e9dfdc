//! The steps of `optimize`, top to bottom.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use laneway_flow::Digraph;
use laneway_llvm::Module;
use laneway_paths::{Kind, Profile};
use rayon::prelude::*;

use super::candidates::{self, Candidate, LAYOUTS, Version};
use super::summary::{self, Summary, Timing, Training};
use super::{PassOptions, Paths, edge_profile, text_profile};
use crate::capture::{Captured, Relinker};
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
    pub keep: Option<&'a Path>,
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
    let mut run =
        Run { request, captured, toolchain, relinker, scratch, progress: Progress::new() };

    let mut prover = run.progress.step("Running the original", || {
        Prover::new(request.program, request.workloads, request.validate)
    })?;
    let (module, paths) = match request.paths {
        Some(file) => run.read_paths(file)?,
        None => run.train()?,
    };
    let training = reach(&module, &paths);
    let (prepared, evidence) = run.save(module, &paths)?;
    let versions = run.transform(&prepared, &paths)?;
    let layouts = if request.races() { &LAYOUTS[..] } else { &LAYOUTS[..1] };
    let candidates = (run.progress)
        .step("Generating code", || candidates::build(&versions, layouts, &run.relinker))?;
    run.progress.step("Checking", || {
        let evidence = evidence.each_ref().map(PathBuf::as_path);
        let mut executables = candidates.iter().map(|candidate| &candidate.executable);
        executables.try_for_each(|built| prover.require_same(built, request.out, &evidence))
    })?;
    let (timing, written) = run.choose(&candidates)?;
    request.out.install(&written.executable)?;

    let transformation = versions[0].transformation.clone();
    Ok(Summary {
        version: summary::VERSION,
        output: request.out.path().to_string_lossy().into_owned(),
        training,
        changes: transformation.passes.iter().map(|(&pass, done)| (pass, done.changes())).collect(),
        transformation,
        native_files: run.captured.native_files().collect(),
        original_code_bytes: candidates::code_bytes(request.program)?,
        written,
        checked: request.has_workload() || request.workloads.check.is_some(),
        timing,
        steps: run.progress.steps().to_vec(),
    })
}

struct Run<'a> {
    request: &'a Request<'a>,
    captured: Captured,
    toolchain: Toolchain,
    relinker: Relinker,
    scratch: Scratch,
    progress: Progress,
}

impl Run<'_> {
    /// Prepares the module with an edge profile, and then profiles its paths.
    fn train(&mut self) -> Result<(Module, Paths)> {
        let Self { request, captured, toolchain, relinker, scratch, progress } = self;
        let (folder, workloads) = (scratch.path(), request.workloads);
        let mut stage = Stage::new(request.program)?;
        let mut module = progress.step("Merging the program", || {
            let merged = folder.join("merged.bc");
            relinker.merge_bitcode(&merged)?;
            let mut module = Module::parse("program", &fs::read(merged)?)?;
            if !relinker.wants_debug_info() {
                module.strip_debug_info();
            }
            module.canonicalize()?;
            Ok(module)
        })?;
        let counting = progress.step("Adding edge counters", || {
            edge_profile::build_counting(&module, relinker, folder)
        })?;
        let edges = progress.step("Training on edges", || {
            edge_profile::train(&counting, &mut stage, workloads, toolchain, folder)
        })?;
        if edges.is_none() {
            Progress::note(
                "The program never exited normally, so inlining has no counts to go by.",
            );
        }
        progress.step("Inlining and simplifying", || Ok(module.prepare(edges.as_deref())?))?;
        let counting =
            Counting { toolchain, relinker, prepared: &module, program: request.program, captured };
        let executable = folder.join("counting-paths");
        let mut profile = progress.step("Adding path counters", || {
            counting.build(Kind::BallLarus, Effort::Quick, &executable)
        })?;
        progress.step("Training on paths", || {
            let WorkloadOptions { train, ignore_failure, .. } = workloads;
            profiling::train(&mut stage, &executable, train, *ignore_failure, &mut profile)
        })?;
        Ok((module, acyclic_paths(&profile)))
    }

    /// Prepares the module as `profile` did, and gives it the counts of a profile from elsewhere.
    fn read_paths(&mut self, file: &Path) -> Result<(Module, Paths)> {
        let Self { request, captured, toolchain, relinker, progress, .. } = self;
        let mut module = progress
            .step("Inlining and simplifying", || profiling::prepare_without_counts(relinker))?;
        let program = request.program;
        let counting = Counting { toolchain, relinker, prepared: &module, program, captured };
        let paths = acyclic_paths(&counting.read_profile(file)?);
        if !relinker.wants_debug_info() {
            module.strip_debug_info();
        }
        Ok((module, paths))
    }

    /// Writes the prepared module and its paths as `laneway opt` reads them, for a reproducer.
    fn save(&self, module: Module, paths: &Paths) -> Result<(Vec<u8>, [PathBuf; 2])> {
        let folder = self.request.keep.unwrap_or(self.scratch.path());
        let files = ["prepared.bc", "paths.txt"].map(|name| folder.join(name));
        let bitcode = module.to_bitcode();
        fs::create_dir_all(folder)?;
        fs::write(&files[0], &bitcode)?;
        fs::write(&files[1], text_profile::print(paths, &module))?;
        Ok((bitcode, files))
    }

    /// The version that was asked for, and then the control if there is to be a race with it.
    fn transform(&mut self, prepared: &[u8], paths: &Paths) -> Result<Vec<Version>> {
        let (passes, folder) = (self.request.passes, self.scratch.path());
        let control = (self.request.races() && !passes.is_control()).then(|| passes.control());
        let options: Vec<_> = [passes].into_iter().chain(&control).collect();
        self.progress.step("Optimizing", || {
            options.into_par_iter().map(|it| Version::new(prepared, paths, it, folder)).collect()
        })
    }

    fn choose(&mut self, candidates: &[Candidate]) -> Result<(Option<Timing>, Candidate)> {
        let Request { program, workloads, validate, .. } = *self.request;
        if !self.request.races() {
            return Ok((None, candidates[0].clone()));
        }
        let workloads = if validate.is_empty() { &workloads.train } else { validate };
        let executables = candidates.iter().map(|candidate| &*candidate.executable);
        let entrants: Vec<_> = executables.chain([program]).collect();
        let race = self
            .progress
            .step("Timing", || run::race(program, entrants[0], &entrants[1..], workloads))?;
        let (timing, winner) = Timing::new(candidates, &race, !validate.is_empty());
        Ok((Some(timing), winner))
    }
}

fn acyclic_paths(profile: &Profile) -> Paths {
    profile.acyclic_paths().into_iter().map(|(_, paths)| paths).collect()
}

fn reach(module: &Module, paths: &Paths) -> Training {
    let graphs: Vec<_> = module.functions().iter().map(|function| function.graph()).collect();
    let reached = graphs.iter().zip(paths).map(|(graph, paths)| {
        paths.iter().flat_map(|path| path.blocks(graph)).collect::<BTreeSet<_>>().len()
    });
    Training {
        functions: graphs.len(),
        functions_reached: paths.iter().filter(|paths| !paths.is_empty()).count(),
        blocks: graphs.iter().map(Digraph::node_count).sum(),
        blocks_reached: reached.sum(),
        paths: paths.iter().map(Vec::len).sum(),
    }
}
