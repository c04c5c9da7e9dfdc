//! Prepares a captured program and supplies its profiles, by training or from an earlier run.

mod host;
mod recalling;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::{Module, Residence};
use laneway_optimize::ancestry::Ancestry;
use laneway_optimize::profile::ProfileStore;
use laneway_paths::{Kind, Profile, Program};
use serde::{Deserialize, Serialize};

pub use self::host::WithTraining;
use super::edge_profile;
use super::probe_profile::ProbeProfile;
use super::shards::Sharding;
use super::stored::{Fit, Outline};
use super::value_profile::ValueProfile;
use crate::capture::{Captured, Relinker};
use crate::passes::pipelines::DELETE_LOOPS;
use crate::passes::table::PREPARATION;
use crate::passes::{Driver, Job, Steps, Transformation};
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
    /// They came from a `.profdata`, and are in the outline. There are no paths.
    Imported,
}

/// All that training has found.
#[derive(Default)]
pub struct Profiles {
    pub edges: Option<Edges>,
    pub outline: Option<Outline>,
    /// The first is of the prepared module, and the others of what our passes made of it.
    pub paths: Vec<Profile>,
    pub values: Vec<ValueProfile>,
    pub probes: Vec<ProbeProfile>,
    /// None if the program is one module.
    pub sharding: Option<Sharding>,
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
    pub warnings: Vec<String>,
    pub scratch: Scratch,
    /// Those of the build under way.
    pub steps: Steps,
    /// The symbols of the program's functions, once it has been merged.
    pub merged: BTreeSet<String>,
    /// Whether a plan is to be saved, which needs an outline.
    pub outlines: bool,
    /// None unless stored profiles had to be matched with the program.
    pub fit: Option<Fit>,
    /// Their paths for the prepared module, whose code is marked with its blocks.
    ancestry: Option<Ancestry>,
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
            outlines: false,
            fit: None,
            ancestry: None,
        })
    }

    /// Makes do with these profiles, and trains no more.
    pub fn rely_on(&mut self, profiles: Profiles) {
        (self.workloads, self.profiles) = (None, profiles);
    }

    /// Starts from these profiles, and takes those that are missing if there is a workload.
    pub fn resume(&mut self, profiles: Profiles) {
        self.profiles = profiles;
        let is_given = self.has_given_profile();
        self.workloads.take_if(|workloads| workloads.train.is_empty() || is_given);
    }

    /// Merges the program, and inlines and simplifies it. Only the first call trains.
    pub fn prepare(
        &mut self,
        job: Job<'_>,
        progress: &mut Progress,
    ) -> Result<(Module, Transformation)> {
        (self.steps, self.ancestry) = (job.steps.clone(), None);
        let module = progress.step("Merging the program", || self.relinker.merge())?;
        self.merged = module.functions().iter().map(|it| it.name()).collect();
        let driver = Driver::new(job, module, ProfileStore::default());
        driver.run(&[PREPARATION], &mut WithTraining { trainer: self, progress })
    }

    /// Whether it may run workloads.
    pub fn trains(&self) -> bool {
        self.workloads.is_some()
    }

    pub fn sharding(&mut self) -> &mut Sharding {
        self.profiles.sharding.as_mut().expect("the program is cut into shards")
    }

    /// The program's file name.
    pub fn name(&self) -> String {
        profiling::name_in_profiles(self.program)
    }

    pub fn residence(&self) -> Result<Residence> {
        profiling::residence(self.program, &self.relinker)
    }

    pub fn is_portable(&self) -> bool {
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
        warnings.extend(self.fit.and_then(|it| it.warning()));
        // Later profiles are of the same workloads, and mostly repeat the first one's warnings.
        let mut of_paths = self.profiles.paths.iter().map(profiling::losses);
        warnings.extend(of_paths.find(|it| !it.is_empty()).unwrap_or_default());
        let mut seen = BTreeSet::new();
        warnings.retain(|warning| seen.insert(warning.clone()));
        warnings
    }

    pub fn edge_counts(&self) -> Option<&[u8]> {
        match &self.profiles.edges {
            Some(Edges::Counted(counts) | Edges::CountedWithoutDeadLoops(counts)) => Some(counts),
            _ => None,
        }
    }

    fn edge_file(&self) -> Result<Option<PathBuf>> {
        let Some(counts) = self.edge_counts() else { return Ok(None) };
        let file = self.scratch.join("edges.profdata");
        fs::write(&file, counts).with_context(|| format!("cannot write {}", file.display()))?;
        Ok(Some(file))
    }

    /// The paths of the prepared module. A profile that was given serves whatever its kind.
    pub fn first_paths(
        &mut self,
        prepared: &mut Module,
        kind: Kind,
        progress: &mut Progress,
    ) -> Result<ProfileStore> {
        if !self.counts_paths() {
            return Ok(ProfileStore::default());
        }
        if self.profiles.paths.is_empty() && !self.has_given_profile() {
            let taken = self.profile(prepared, kind, progress)?;
            return taken.map(whole).context("there is neither a profile nor a workload");
        }
        self.recall_paths(prepared, progress)
    }

    /// Whether `--paths` supplied the counts, so that no build can add to them.
    fn has_given_profile(&self) -> bool {
        matches!(self.profiles.edges, Some(Edges::Portable | Edges::Imported))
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
        if !self.trains() {
            return Ok(None);
        }
        let executable = self.scratch.join("counting-paths");
        let build = || counting.build_for_training(kind, &executable);
        let profile = progress.step("Adding path counters", build)?;
        self.train_paths(&executable, profile, progress)?;
        Ok(self.profiles.paths.last())
    }

    /// Runs a build with path counters, and keeps its `profile`.
    pub fn train_paths(
        &mut self,
        executable: &Path,
        mut profile: Profile,
        progress: &mut Progress,
    ) -> Result<()> {
        let WorkloadOptions { train, ignore_failure, .. } = self.workloads.expect("it trains");
        let warnings = progress.step("Training on paths", || {
            let stage = &mut Stage::new(self.program, &self.pace)?;
            profiling::train(stage, executable, train, *ignore_failure, &mut profile)
        })?;
        self.warnings.extend(warnings);
        self.profiles.paths.push(profile);
        Ok(())
    }

    fn describe(&self, module: &Module) -> Program {
        self.counting(module).describe()
    }

    fn counting<'b>(&'b self, prepared: &'b Module) -> Counting<'b> {
        let Self { program, captured, relinker, .. } = self;
        Counting { relinker, prepared, program, captured }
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
