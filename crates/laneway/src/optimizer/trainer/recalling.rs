//! Supplies the profiles of a program that is not trained, from those that were stored.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result};
use laneway_llvm::Module;
use laneway_optimize::ancestry::Ancestry;
use laneway_optimize::profile::ProfileStore;
use laneway_paths::{FunctionId, Profile, Program};

use super::{Edges, Profiles, Trainer, WithTraining, whole};
use crate::optimizer::stored::{self, Outline, Recollection};
use crate::passes::table::INLINING_BY_PATHS;
use crate::passes::{Driver, Host, Job, Transformation};
use crate::profiling;
use crate::run::Progress;

impl Trainer<'_> {
    /// Makes do with a path profile or a `.profdata`, and trains no more.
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

    /// Outlines a canonical module for a plan, or gives it the counts of an outline of another build.
    pub(super) fn complete_edges(&mut self, module: &mut Module) -> Result<()> {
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

    /// The paths of the prepared module. A stored profile also gives its counts to one that has none.
    pub(super) fn recall_paths(
        &mut self,
        prepared: &mut Module,
        progress: &mut Progress,
    ) -> Result<ProfileStore> {
        let Some(given) = self.profiles.paths.first() else {
            let none = self.ancestry.insert(Ancestry::default());
            return Ok(stored::derive_paths(none, prepared, |_| true));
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
        self.ancestry = Some(stored::mark_ancestry(prepared, profile.clone()));
        Ok(profile)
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

    /// What the known profiles have of each function that ran, for a module that none of them is of.
    /// The later ones know more of where its calls go.
    pub(super) fn piece_together(&self, module: &Module) -> ProfileStore {
        let (described, mut store) = (self.describe(module), ProfileStore::default());
        for known in &self.profiles.paths {
            let (fits, ran) = (known.program().counterparts(&described), functions_that_ran(known));
            store.update(ProfileStore::new(known, |id| fits[id].is_some() && ran.contains(&id)));
        }
        store
    }
}

fn functions_that_ran(profile: &Profile) -> BTreeSet<FunctionId> {
    profile.acyclic_paths().into_iter().filter(|it| !it.1.is_empty()).map(|it| it.0).collect()
}
