//! Answers the passes' requests for counts.

use std::path::{Path, PathBuf};

use anyhow::Result;
use laneway_llvm::Module;
use laneway_optimize::code::{Findings, FunctionId};
use laneway_optimize::passes::probes;
use laneway_optimize::passes::value_guards::Site;
use laneway_optimize::profile::{Observation, ProfileStore};
use laneway_paths::Kind;

use super::{Edges, Trainer, train, whole};
use crate::capture::Relinker;
use crate::optimizer::probe_profile::ProbeProfile;
use crate::optimizer::stored;
use crate::optimizer::value_profile::ValueProfile;
use crate::passes::Host;
use crate::passes::pipelines::DELETE_LOOPS;
use crate::run::{Build, Progress};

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
        if self.trainer.has_given_profile() || !self.trainer.counts_paths() {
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
        is_wanted: &dyn Fn(FunctionId) -> bool,
    ) -> ProfileStore {
        let ancestry = self.trainer.ancestry.as_ref();
        ancestry.map(|it| stored::derive_paths(it, module, is_wanted)).unwrap_or_default()
    }

    fn count_values(&mut self, module: &Module, sites: &[Site]) -> Result<Vec<Observation>> {
        let Self { trainer, progress } = self;
        if !trainer.steps.admits(|| "laneway's build with value counters".into()) {
            return Ok(Vec::new());
        }
        if let Some(known) = trainer.profiles.values.iter().find_map(|it| it.of(sites)) {
            return Ok(known);
        }
        let taken = trainer.count(Build::Counting, |relinker, warnings, run| {
            ValueProfile::take((module, sites), relinker, progress, warnings, run)
        })?;
        let is_usable = taken.is_some() || trainer.derives_paths();
        trainer.profiles.values.extend(taken);
        let latest = trainer.profiles.values.last().filter(|_| is_usable);
        Ok(latest.map(|it| it.of_unchanged(sites)).unwrap_or_default())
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
        if let Some(known) = trainer.profiles.probes.iter().find_map(|it| it.of(sites)) {
            return Ok(known);
        }
        let taken = trainer.count(Build::Counting, |relinker, warnings, run| {
            ProbeProfile::take((module, sites), relinker, progress, warnings, run)
        })?;
        trainer.profiles.probes.extend(taken);
        let guesses = if trainer.derives_paths() { guesses } else { &[] };
        let Some(latest) = trainer.profiles.probes.last() else { return Ok(guesses.to_vec()) };
        let or_guess = |(place, found): (usize, Option<Findings>)| {
            found.or(guesses.get(place).copied()).unwrap_or_default()
        };
        Ok(latest.of_unchanged(sites).into_iter().enumerate().map(or_guess).collect())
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

/// Runs a counting build on the training workloads, and returns warnings.
type Training<'a> = &'a dyn Fn(&Path) -> Result<Vec<String>>;

impl Trainer<'_> {
    /// Has `take` build and run a program with counters, unless nothing is to be trained.
    pub fn count<T>(
        &mut self,
        build: Build,
        take: impl FnOnce(&Relinker, &mut Vec<String>, Training<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        let Self { program, workloads: Some(workloads), relinker, pace, warnings, .. } = self
        else {
            return Ok(None);
        };
        take(relinker, warnings, &|it| train(program, pace, it, build, workloads)).map(Some)
    }
}
