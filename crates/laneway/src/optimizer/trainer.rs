//! Prepares a captured program and supplies its profiles, by training or from an earlier run.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::Module;
use laneway_optimize::ancestry::Ancestry;
use laneway_optimize::code::{self, Findings};
use laneway_optimize::passes::probes;
use laneway_optimize::passes::value_guards::Site;
use laneway_optimize::profile::{Observation, ProfileStore};
use laneway_paths::{FunctionId, Kind, Profile, Program};
use serde::{Deserialize, Serialize};

use super::edge_profile;
use super::probe_profile::ProbeProfile;
use super::stored::{self, Fit, Outline, Recollection};
use super::value_profile::ValueProfile;
use crate::capture::{Captured, Relinker};
use crate::passes::pipelines::DELETE_LOOPS;
use crate::passes::table::{INLINING_BY_PATHS, PREPARATION};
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

    /// The same for a path profile or a `.profdata`.
    pub fn rely_on_file(&mut self, file: &Path) -> Result<()> {
        let mut profiles = Profiles::default();
        if stored::is_profdata(file)? {
            let (module, fit) = stored::import(file, &self.relinker)?;
            let program = Program { identity: String::new(), ..self.describe(&module) };
            (profiles.edges, profiles.outline) =
                (Some(Edges::Imported), Some(Outline::new(&module, program)));
            self.fit = Some(fit);
        } else {
            (profiles.edges, profiles.paths) =
                (Some(Edges::Portable), vec![profiling::read(file)?]);
        }
        self.rely_on(profiles);
        Ok(())
    }

    /// Starts from these profiles, and takes those that are missing if there is a workload.
    pub fn resume(&mut self, profiles: Profiles) {
        let is_stored = matches!(profiles.edges, Some(Edges::Portable | Edges::Imported));
        self.workloads.take_if(|workloads| workloads.train.is_empty() || is_stored);
        self.profiles = profiles;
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

    /// Inlines by the counts of a stored path profile, and derives the paths of the result.
    pub fn inline_by_paths(
        &mut self,
        job: Job<'_>,
        prepared: Module,
        progress: &mut Progress,
    ) -> Result<(Module, Transformation, ProfileStore)> {
        let driver = Driver::new(job, prepared, ProfileStore::default());
        let host = &mut WithTraining { trainer: self, progress };
        let (module, done) = driver.run(&[INLINING_BY_PATHS], host)?;
        let profile = host.derive_paths(&module, &|_| true);
        Ok((module, done, profile))
    }

    /// Whether the paths of the prepared module were derived, and not counted in it.
    pub fn derives_paths(&self) -> bool {
        self.ancestry.is_some()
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

    fn edge_counts(&self) -> Option<&[u8]> {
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

    /// Outlines a canonical module for a plan, or gives it the counts of an outline of another build.
    fn complete_edges(&mut self, module: &mut Module) -> Result<()> {
        let Some(outline) = &self.profiles.outline else {
            let is_wanted =
                self.outlines && self.workloads.is_some() && self.edge_counts().is_some();
            self.profiles.outline = is_wanted.then(|| Outline::new(module, self.describe(module)));
            return Ok(());
        };
        let described = self.describe(module);
        if described.identity != outline.program.identity {
            let recalled = Recollection::new(&described, &outline.program, outline.counts());
            let recalled = recalled.context("cannot use the plan")?;
            recalled.annotate(module, None);
            self.fit.get_or_insert(recalled.fit);
        }
        Ok(())
    }

    /// The paths of the prepared module. A profile that was given serves whatever its kind, and gives
    /// its counts to a module that has none.
    pub fn first_paths(
        &mut self,
        prepared: &mut Module,
        kind: Kind,
        progress: &mut Progress,
    ) -> Result<ProfileStore> {
        if !self.counts_paths() {
            return Ok(ProfileStore::default());
        }
        if let Some(Edges::Imported) = self.profiles.edges {
            return Ok(stored::derive_paths(
                self.ancestry.insert(Ancestry::default()),
                prepared,
                |_| true,
            ));
        }
        let Some(given) = self.profiles.paths.first() else {
            let taken = self.profile(prepared, kind, progress)?;
            return taken.map(whole).context("there is neither a profile nor a workload");
        };
        let described = self.describe(prepared);
        if !self.is_portable() && described.expect_same(given.program()).is_ok() {
            return Ok(whole(given));
        }
        let recall = || {
            let recalled = Recollection::new(&described, given.program(), whole(given))?;
            if prepared.functions().iter().all(|it| !it.has_counts()) {
                recalled.annotate(prepared, Some(given));
            }
            Ok((recalled.paths(prepared), recalled.fit))
        };
        let (profile, fit) = progress
            .step("Matching the profile", recall)
            .context("cannot use the given profile")?;
        self.fit.get_or_insert(fit);
        prepared.mark_origins(|id| profile.of(id).runs() > 0.0);
        let graphs = prepared.identified_functions().into_iter().map(|it| (it.0, it.1.graph()));
        self.ancestry = Some(Ancestry::new(graphs, profile.clone()));
        Ok(profile)
    }

    /// What the known profiles have of each function that ran, for a module that none of them is of.
    /// The later ones know more of where its calls go.
    fn piece_together(&self, module: &Module) -> ProfileStore {
        let (described, mut store) = (self.describe(module), ProfileStore::default());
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

    fn describe(&self, module: &Module) -> Program {
        self.counting(module).describe()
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
        let is_stored =
            matches!(self.trainer.profiles.edges, Some(Edges::Portable | Edges::Imported));
        if is_stored || !self.trainer.counts_paths() {
            return Ok(None);
        }
        module.shape_for_paths();
        let exact = self.trainer.profile(module, kind, self.progress)?.map(whole);
        Ok(Some(exact.unwrap_or_else(|| self.trainer.piece_together(module))))
    }

    fn complete_edges(&mut self, module: &mut Module) -> Result<()> {
        self.trainer.complete_edges(module)
    }

    fn derive_paths(
        &self,
        module: &Module,
        is_wanted: &dyn Fn(code::FunctionId) -> bool,
    ) -> ProfileStore {
        let ancestry = self.trainer.ancestry.as_ref();
        ancestry.map(|it| stored::derive_paths(it, module, is_wanted)).unwrap_or_default()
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
        let unchanged = || Some(trainer.profiles.values.last()?.of_unchanged(sites));
        Ok(known(trainer)
            .or_else(|| unchanged().filter(|_| trainer.derives_paths()))
            .unwrap_or_default())
    }

    fn probe(
        &mut self,
        module: &Module,
        sites: &[probes::Site],
        guesses: &[Findings],
    ) -> Result<Vec<Findings>> {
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
        let earlier = trainer.profiles.probes.last().map(|it| it.of_unchanged(sites));
        let or_guess = |(found, &guess): (Option<Findings>, &Findings)| {
            found.unwrap_or(if trainer.derives_paths() { guess } else { Findings::default() })
        };
        let earlier = earlier.or_else(|| trainer.derives_paths().then(|| vec![None; sites.len()]));
        Ok(known(trainer)
            .unwrap_or_else(|| earlier.into_iter().flatten().zip(guesses).map(or_guess).collect()))
    }

    fn borrow_templates(&mut self, module: &mut Module) -> Result<()> {
        // A stored profile's counts come later.
        if !self.trainer.is_portable() || self.trainer.derives_paths() {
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
