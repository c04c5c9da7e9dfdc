//! Prepares a captured program and supplies its profiles, by training or from an earlier run.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::Module;
use laneway_optimize::Training;
use laneway_paths::{Kind, Profile};
use serde::{Deserialize, Serialize};

use super::edge_profile;
use super::passes::Host;
use crate::capture::{Captured, Relinker};
use crate::profiling::{self, Counting, Effort};
use crate::run::{Progress, Scratch, Stage, WorkloadOptions};
use crate::toolchain::Toolchain;

/// What guides inlining. Plans store it.
#[derive(Clone, Serialize, Deserialize)]
pub enum Edges {
    /// LLVM's indexed profile.
    Counted(#[serde(with = "serde_bytes")] Vec<u8>),
    /// Training left no counts.
    Lost,
    /// None were taken: the module is prepared as `laneway profile` prepares it.
    Portable,
}

/// All that training has found.
#[derive(Default)]
pub struct Profiles {
    pub edges: Option<Edges>,
    /// The first is of the prepared module, and the others of what our passes made of it.
    pub paths: Vec<Profile>,
}

pub struct Trainer<'a> {
    program: &'a Path,
    /// None if nothing is to be trained.
    workloads: Option<&'a WorkloadOptions>,
    pub profiles: Profiles,
    pub captured: Captured,
    pub relinker: Relinker,
    toolchain: Toolchain,
    pub scratch: Scratch,
}

impl<'a> Trainer<'a> {
    pub fn new(program: &'a Path, workloads: &'a WorkloadOptions) -> Result<Self> {
        let captured = Captured::open(program)?;
        let (toolchain, scratch) = (Toolchain::find()?, Scratch::new()?);
        let relinker = captured.unpack(&toolchain, scratch.path())?;
        let (workloads, profiles) = (Some(workloads), Profiles::default());
        Ok(Self { program, workloads, profiles, captured, relinker, toolchain, scratch })
    }

    /// Makes do with these profiles, and trains no more.
    pub fn rely_on(&mut self, edges: Edges, paths: Vec<Profile>) {
        (self.workloads, self.profiles) = (None, Profiles { edges: Some(edges), paths });
    }

    /// Merges the program, and inlines and simplifies it. Only the first call trains.
    pub fn prepare(&mut self, keeps_lines: bool, progress: &mut Progress) -> Result<Module> {
        const INLINING: &str = "Inlining and simplifying";
        let strip = |module: &mut Module| {
            if !keeps_lines {
                module.strip_debug_info();
            }
        };
        if let Some(Edges::Portable) = self.profiles.edges {
            let prepare = || profiling::prepare_without_counts(&self.relinker);
            let mut module = progress.step(INLINING, prepare)?;
            strip(&mut module);
            return Ok(module);
        }
        let mut module = progress.step("Merging the program", || {
            let mut module = self.relinker.merge()?;
            strip(&mut module);
            module.canonicalize()?;
            Ok(module)
        })?;
        if let (None, Some(workloads)) = (&self.profiles.edges, self.workloads) {
            self.profiles.edges = Some(self.count_edges(&module, workloads, progress)?);
        }
        let edges = self.edge_file()?;
        progress.step(INLINING, || Ok(module.prepare(edges.as_deref())?))?;
        Ok(module)
    }

    fn count_edges(
        &self,
        module: &Module,
        workloads: &WorkloadOptions,
        progress: &mut Progress,
    ) -> Result<Edges> {
        let (toolchain, folder) = (&self.toolchain, self.scratch.path());
        let counting = progress.step("Adding edge counters", || {
            edge_profile::build_counting(module, &self.relinker, toolchain, folder)
        })?;
        let counts = progress.step("Training on edges", || {
            let stage = &mut Stage::new(self.program)?;
            edge_profile::train(&counting, stage, workloads, toolchain, folder)
        })?;
        let Some(file) = counts else {
            Progress::note(
                "The program never exited normally, so inlining has no counts to go by.",
            );
            return Ok(Edges::Lost);
        };
        Ok(Edges::Counted(fs::read(file)?))
    }

    fn edge_file(&self) -> Result<Option<PathBuf>> {
        let Some(Edges::Counted(counts)) = &self.profiles.edges else { return Ok(None) };
        let file = self.scratch.join("edges.profdata");
        fs::write(&file, counts).with_context(|| format!("cannot write {}", file.display()))?;
        Ok(Some(file))
    }

    /// The paths of the prepared module. A profile that was given serves whatever its kind.
    pub fn first_profile(
        &mut self,
        prepared: &Module,
        kind: Kind,
        progress: &mut Progress,
    ) -> Result<&Profile> {
        match self.profiles.paths.first() {
            Some(given) => {
                let same = self.counting(prepared).describe().expect_same(given.program());
                same.map_err(profiling::advise).context("cannot use the given profile")?;
            }
            None => drop(self.profile(prepared, kind, progress)?),
        }
        self.profiles.paths.first().context("there is neither a profile nor a workload")
    }

    /// None if it is not known, and nothing is to be trained.
    fn profile(
        &mut self,
        module: &Module,
        kind: Kind,
        progress: &mut Progress,
    ) -> Result<Option<&Profile>> {
        let counting = self.counting(module);
        let described = counting.describe();
        let fits = |known: &Profile| {
            known.kind().name() == kind.name() && described.expect_same(known.program()).is_ok()
        };
        if let Some(index) = self.profiles.paths.iter().position(fits) {
            return Ok(self.profiles.paths.get(index));
        }
        let Some(WorkloadOptions { train, ignore_failure, .. }) = self.workloads else {
            return Ok(None);
        };
        let executable = self.scratch.join("counting-paths");
        let build = || counting.build(kind, Effort::Quick, &executable);
        let mut profile = progress.step("Adding path counters", build)?;
        progress.step("Training on paths", || {
            let stage = &mut Stage::new(self.program)?;
            profiling::train(stage, &executable, train, *ignore_failure, &mut profile)
        })?;
        self.profiles.paths.push(profile);
        Ok(self.profiles.paths.last())
    }

    fn counting<'b>(&'b self, prepared: &'b Module) -> Counting<'b> {
        let Self { program, captured, relinker, .. } = self;
        Counting { relinker, prepared, program, captured }
    }
}

/// Shows the passes' steps, and trains for them.
pub struct Attended<'a, 'b> {
    pub trainer: &'a mut Trainer<'b>,
    pub progress: &'a mut Progress,
}

impl Host for Attended<'_, '_> {
    fn step<T>(&mut self, name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.progress.step(name, work)
    }

    fn retrain(&mut self, module: &mut Module, kind: Kind) -> Result<Option<Training>> {
        if let Some(Edges::Portable) = self.trainer.profiles.edges {
            return Ok(None);
        }
        module.shape_for_paths();
        Ok(self.trainer.profile(module, kind, self.progress)?.map(Training::new))
    }
}
