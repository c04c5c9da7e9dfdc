//! Prepares a captured program and supplies its profiles, by training or from an earlier run.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::Module;
use laneway_optimize::code::Findings;
use laneway_optimize::passes::probes;
use laneway_optimize::passes::value_guards::Site;
use laneway_optimize::profile::{Observation, ProfileStore};
use laneway_paths::{FunctionId, Kind, Profile, ReadError};
use serde::{Deserialize, Serialize};

use super::edge_profile;
use super::probe_profile::ProbeProfile;
use super::value_profile::ValueProfile;
use crate::capture::{Captured, Relinker};
use crate::passes::pipelines::DELETE_LOOPS;
use crate::passes::table::PREPARATION;
use crate::passes::{Driver, Host, Job, Steps, Transformation};
use crate::profiling::{self, Counting};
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
    pub values: Vec<ValueProfile>,
    pub probes: Vec<ProbeProfile>,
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
    /// The symbols of the program's functions, once it has been merged.
    pub merged: BTreeSet<String>,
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
            merged: BTreeSet::new(),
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
    pub fn prepare(
        &mut self,
        job: Job<'_>,
        progress: &mut Progress,
    ) -> Result<(Module, Transformation)> {
        self.steps = job.steps.clone();
        let module = progress.step("Merging the program", || self.relinker.merge())?;
        self.merged = module.functions().iter().map(|it| it.name()).collect();
        let driver = Driver::new(job, module, ProfileStore::default());
        driver.run(&[PREPARATION], &mut WithTraining { trainer: self, progress })
    }

    fn is_portable(&self) -> bool {
        matches!(self.profiles.edges, Some(Edges::Portable))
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
        progress.step("Deleting dead loops", || Ok(module.run_passes(DELETE_LOOPS)?))?;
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
        edge_profile::take(module, &self.relinker, progress, &mut self.warnings, |executable| {
            train(self.program, &self.pace, executable, build, workloads)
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
    pub fn first_paths(
        &mut self,
        prepared: &Module,
        kind: Kind,
        progress: &mut Progress,
    ) -> Result<ProfileStore> {
        if !self.counts_paths() {
            return Ok(ProfileStore::default());
        }
        let Some(given) = self.profiles.paths.first() else {
            let taken = self.profile(prepared, kind, progress)?;
            return taken.map(whole).context("there is neither a profile nor a workload");
        };
        let described = self.counting(prepared).describe();
        match described.expect_same(given.program()) {
            Ok(()) => return Ok(whole(given)),
            Err(ReadError::OtherPreparation) => {}
            Err(error) => Err(profiling::advise(error)).context("cannot use the given profile")?,
        }
        // Another release has prepared the same program in another way.
        let (fits, ran) = (given.program().counterparts(&described), functions_that_ran(given));
        let lost = ran.iter().filter(|&&id| fits[id].is_none()).count();
        if lost > 0 {
            self.warnings.push(format!(
                "The paths of {lost} of the {} functions that ran do not fit the program as this \
                 release prepares it. Train again to use them.",
                ran.len()
            ));
        }
        Ok(ProfileStore::new(given, |id| fits[id].is_some()))
    }

    /// What the known profiles have of each function that ran, for a module that none of them is of.
    /// The later ones know more of where its calls go.
    fn piece_together(&self, module: &Module) -> ProfileStore {
        let (described, mut store) = (self.counting(module).describe(), ProfileStore::default());
        for known in &self.profiles.paths {
            let (fits, ran) = (known.program().counterparts(&described), functions_that_ran(known));
            store.update(ProfileStore::new(known, |id| fits[id].is_some() && ran.contains(&id)));
        }
        store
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
        let build = || counting.build_for_training(kind, &executable);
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
pub struct WithTraining<'a, 'b> {
    pub trainer: &'a mut Trainer<'b>,
    pub progress: &'a mut Progress,
}

impl Host for WithTraining<'_, '_> {
    fn step<T>(&mut self, name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.progress.step(name, work)
    }

    fn count_edges(&mut self, module: &mut Module) -> Result<Option<PathBuf>> {
        let Self { trainer, progress } = self;
        if trainer.is_portable() {
            return Ok(None);
        }
        let counts_edges = trainer.steps.admits(|| "laneway's build with edge counters".into());
        match (&trainer.profiles.edges, trainer.workloads.filter(|_| counts_edges)) {
            (None, Some(workloads)) => {
                trainer.profiles.edges = Some(trainer.train_edges(module, workloads, progress)?);
            }
            (Some(Edges::CountedWithoutDeadLoops(_)), _) => module.run_passes(DELETE_LOOPS)?,
            _ => {}
        }
        trainer.edge_file()
    }

    fn count_paths(&mut self, module: &mut Module, kind: Kind) -> Result<Option<ProfileStore>> {
        if self.trainer.is_portable() || !self.trainer.counts_paths() {
            return Ok(None);
        }
        module.shape_for_paths();
        let exact = self.trainer.profile(module, kind, self.progress)?.map(whole);
        Ok(Some(exact.unwrap_or_else(|| self.trainer.piece_together(module))))
    }

    fn count_values(&mut self, module: &Module, sites: &[Site]) -> Result<Vec<Observation>> {
        let Self { trainer, progress } = self;
        if !trainer.steps.admits(|| "laneway's build with value counters".into()) {
            return Ok(Vec::new());
        }
        let known =
            |trainer: &Trainer<'_>| trainer.profiles.values.iter().find_map(|it| it.of(sites));
        if let (None, Some(workloads)) = (known(trainer), trainer.workloads) {
            let Trainer { program, relinker, pace, warnings, profiles, .. } = &mut **trainer;
            let run = |it: &Path| train(program, pace, it, Build::Counting, workloads);
            profiles.values.push(ValueProfile::take(
                (module, sites),
                relinker,
                progress,
                warnings,
                run,
            )?);
        }
        Ok(known(trainer).unwrap_or_default())
    }

    fn probe(&mut self, module: &Module, sites: &[probes::Site]) -> Result<Vec<Findings>> {
        let Self { trainer, progress } = self;
        if !trainer.steps.admits(|| "laneway's build with probes".into()) {
            return Ok(Vec::new());
        }
        let known = |it: &Trainer<'_>| it.profiles.probes.iter().find_map(|it| it.of(sites));
        if let (None, Some(workloads)) = (known(trainer), trainer.workloads) {
            let Trainer { program, relinker, pace, warnings, profiles, .. } = &mut **trainer;
            let run = |it: &Path| train(program, pace, it, Build::Counting, workloads);
            profiles.probes.push(ProbeProfile::take(
                (module, sites),
                relinker,
                progress,
                warnings,
                run,
            )?);
        }
        let unchanged = || Some(trainer.profiles.probes.last()?.of_unchanged(sites));
        Ok(known(trainer).or_else(unchanged).unwrap_or_default())
    }

    fn borrow_templates(&mut self, module: &mut Module) -> Result<()> {
        if !self.trainer.is_portable() {
            let warning = self.trainer.relinker.lend_templates(module)?;
            self.trainer.warnings.extend(warning);
        }
        Ok(())
    }
}

/// Runs a counting build in the program's place. Returns warnings.
fn train(
    program: &Path,
    pace: &Pace,
    executable: &Path,
    build: Build,
    workloads: &WorkloadOptions,
) -> Result<Vec<String>> {
    let WorkloadOptions { train, ignore_failure, .. } = workloads;
    Stage::new(program, pace)?.train(executable, build, train, &[], *ignore_failure)
}

fn whole(profile: &Profile) -> ProfileStore {
    ProfileStore::new(profile, |_| true)
}

fn functions_that_ran(profile: &Profile) -> BTreeSet<FunctionId> {
    profile.acyclic_paths().into_iter().filter(|it| !it.1.is_empty()).map(|it| it.0).collect()
}
