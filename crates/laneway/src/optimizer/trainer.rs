//! Prepares a captured program and supplies its profiles, by training or from an earlier run.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::Module;
use laneway_optimize::Training;
use laneway_paths::{Kind, Profile, ReadError};
use serde::{Deserialize, Serialize};

use super::edge_profile;
use super::gate::Steps;
use super::passes::Host;
use crate::capture::{Captured, Relinker};
use crate::profiling::{self, Counting, Effort};
use crate::run::{Build, Overrun, Pace, Progress, Scratch, Stage, WorkloadOptions};
use crate::toolchain::Toolchain;

/// What guides inlining. Plans store it.
#[derive(Clone, Serialize, Deserialize)]
pub enum Edges {
    /// LLVM's indexed profile.
    Counted(#[serde(with = "serde_bytes")] Vec<u8>),
    /// The same, of a module whose dead loops were deleted first.
    CountedWithoutDeadLoops(#[serde(with = "serde_bytes")] Vec<u8>),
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
    /// Sets the time limits, once the original has run.
    pub pace: Pace,
    /// What went amiss in training, beyond what the profiles themselves record.
    warnings: Vec<String>,
    pub scratch: Scratch,
    /// Those of the build under way.
    pub steps: Steps,
}

impl<'a> Trainer<'a> {
    pub fn new(program: &'a Path, workloads: &'a WorkloadOptions) -> Result<Self> {
        let captured = Captured::open(program)?;
        let (toolchain, scratch) = (Toolchain::find()?, Scratch::new()?);
        let relinker = captured.unpack(&toolchain, scratch.path())?;
        let (pace, warnings) = (Pace::new(workloads.timeout), captured.warnings().to_vec());
        let (workloads, profiles) = (Some(workloads), Profiles::default());
        let steps = Steps::default();
        Ok(Self {
            program,
            workloads,
            profiles,
            captured,
            relinker,
            pace,
            warnings,
            scratch,
            steps,
        })
    }

    /// Makes do with these profiles, and trains no more.
    pub fn rely_on(&mut self, profiles: Profiles) {
        (self.workloads, self.profiles) = (None, profiles);
    }

    /// Starts from these profiles, and takes those that are missing if there is a workload.
    pub fn resume(&mut self, profiles: Profiles) {
        let is_portable = matches!(profiles.edges, Some(Edges::Portable));
        self.workloads.take_if(|workloads| workloads.train.is_empty() || is_portable);
        self.profiles = profiles;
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
            self.steps.govern(&mut module);
            return Ok(module);
        }
        let mut module = progress.step("Merging the program", || {
            let mut module = self.relinker.merge()?;
            strip(&mut module);
            self.steps.govern(&mut module);
            module.canonicalize()?;
            Ok(module)
        })?;
        let counts_edges = self.steps.admits(|| "laneway's build with edge counters".into());
        match (&self.profiles.edges, self.workloads.filter(|_| counts_edges)) {
            (None, Some(workloads)) => {
                self.profiles.edges = Some(self.train_edges(&mut module, workloads, progress)?);
            }
            (Some(Edges::CountedWithoutDeadLoops(_)), _) => module.delete_dead_loops()?,
            _ => {}
        }
        let edges = self.edge_file()?;
        progress.step(INLINING, || Ok(module.prepare(edges.as_deref())?))?;
        Ok(module)
    }

    /// A canonical module still has the loops that the original's compiler deleted, and counters
    /// keep them alive. Simplifying it first would cost time and blunt the inlining, so that is
    /// done only if a trial is far slower than the original.
    fn train_edges(
        &mut self,
        module: &mut Module,
        workloads: &WorkloadOptions,
        progress: &mut Progress,
    ) -> Result<Edges> {
        match self.count_edges(module, Build::Trial, workloads, progress) {
            Err(error) if error.is::<Overrun>() => {}
            counts => return Ok(counts?.map_or(Edges::Lost, Edges::Counted)),
        }
        progress.step("Deleting dead loops", || Ok(module.delete_dead_loops()?))?;
        let counts = self.count_edges(module, Build::Counting, workloads, progress)?;
        Ok(Edges::CountedWithoutDeadLoops(counts.context("the workload left no edge counts")?))
    }

    fn count_edges(
        &mut self,
        module: &Module,
        build: Build,
        workloads: &WorkloadOptions,
        progress: &mut Progress,
    ) -> Result<Option<Vec<u8>>> {
        let WorkloadOptions { train, ignore_failure, .. } = workloads;
        edge_profile::take(module, &self.relinker, progress, &mut self.warnings, |executable| {
            let mut stage = Stage::new(self.program, &self.pace)?;
            stage.train(executable, build, train, &[], *ignore_failure)
        })
    }

    /// A sentence for each way in which the counts are less than the whole truth.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        if let Some(Edges::Lost) = self.profiles.edges {
            warnings.push("No process counted its edges, so inlining had no counts.".into());
        }
        // Later profiles are of the same workloads, and mostly repeat the first one's warnings.
        let mut of_paths = self.profiles.paths.iter().map(profiling::losses);
        warnings.extend(of_paths.find(|it| !it.is_empty()).unwrap_or_default());
        let mut seen = BTreeSet::new();
        warnings.retain(|warning| seen.insert(warning.clone()));
        warnings
    }

    fn edge_file(&self) -> Result<Option<PathBuf>> {
        let Some(Edges::Counted(counts) | Edges::CountedWithoutDeadLoops(counts)) =
            &self.profiles.edges
        else {
            return Ok(None);
        };
        let file = self.scratch.join("edges.profdata");
        fs::write(&file, counts).with_context(|| format!("cannot write {}", file.display()))?;
        Ok(Some(file))
    }

    /// The paths of the prepared module. A profile that was given serves whatever its kind.
    pub fn first_training(
        &mut self,
        prepared: &Module,
        kind: Kind,
        progress: &mut Progress,
    ) -> Result<Training> {
        if !self.counts_paths() {
            return Ok(Training::default());
        }
        let Some(given) = self.profiles.paths.first() else {
            let taken = self.profile(prepared, kind, progress)?;
            return taken.map(Training::new).context("there is neither a profile nor a workload");
        };
        let described = self.counting(prepared).describe();
        match described.expect_same(given.program()) {
            Ok(()) => return Ok(Training::new(given)),
            Err(ReadError::OtherPreparation) => {}
            Err(error) => Err(profiling::advise(error)).context("cannot use the given profile")?,
        }
        // Another release has prepared the same program in another way.
        let (training, new_ids) = (Training::new(given), given.program().counterparts(&described));
        let ran = Vec::from_iter(new_ids.iter().filter(|&(id, _)| !training.paths[id].is_empty()));
        let lost = ran.iter().filter(|(_, new_id)| new_id.is_none()).count();
        if lost > 0 {
            self.warnings.push(format!(
                "The paths of {lost} of the {} functions that ran do not fit the program as this \
                 release prepares it. Train again to use them.",
                ran.len()
            ));
        }
        Ok(training.renumbered(&new_ids))
    }

    fn counts_paths(&self) -> bool {
        self.steps.admits(|| "laneway's build with path counters".into())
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
        let warnings = progress.step("Training on paths", || {
            let stage = &mut Stage::new(self.program, &self.pace)?;
            profiling::train(stage, &executable, train, *ignore_failure, &mut profile)
        })?;
        self.warnings.extend(warnings);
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
        if matches!(self.trainer.profiles.edges, Some(Edges::Portable))
            || !self.trainer.counts_paths()
        {
            return Ok(None);
        }
        module.shape_for_paths();
        Ok(self.trainer.profile(module, kind, self.progress)?.map(Training::new))
    }
}
