//! Widens the race: it builds and checks the variants of the default candidate.

use std::fs;

use anyhow::Result;

use super::builder::Builder;
use super::candidates::Candidate;
use super::pipeline::Run;
use super::race_budget::{Cost, RaceBudget};
use crate::passes::{Change, Layout, Recipe, VARIANTS, Variant};
use crate::run::{Progress, reproducer};

impl Run<'_> {
    /// Adds a candidate for each variant that the budget allows. Returns the names of the others.
    pub fn widen(&mut self, budget: &mut RaceBudget) -> Result<Vec<&'static str>> {
        self.builders[0].stop_training();
        self.enter_heaps()?;
        let mut untried = Vec::new();
        for variant in VARIANTS {
            if !self.could_differ(variant) {
                continue;
            }
            if !budget.affords(variant.change, self.candidates.len()) {
                untried.push(variant.name);
                continue;
            }
            let (entered, cost) = Cost::of(|| self.enter(variant.name, |run| run.vary(variant)));
            budget.charge(variant.change, cost);
            entered?;
        }
        Ok(untried)
    }

    fn could_differ(&self, variant: &Variant) -> bool {
        let default = &self.builds[0].version;
        variant.applied_to(&default.recipe) != default.recipe
            && match variant.change {
                Change::Layout { .. } => true,
                Change::Skip(rows) => rows.iter().any(|it| default.transformation.has_changed(it)),
                Change::PlainInlining => {
                    self.request.paths.is_none() && self.builders[0].shards.is_none()
                }
            }
    }

    fn vary(&mut self, variant: &Variant) -> Result<Candidate> {
        let default = self.candidates[0].clone();
        self.recipe = variant.applied_to(&default.recipe);
        match variant.change {
            Change::Layout { .. } => return self.lay_out(&default, self.recipe.layout.clone()),
            Change::Skip(_) => {}
            Change::PlainInlining => {
                // What the default had to give up to stay within its growth says nothing of this one.
                self.recipe =
                    Recipe { heap: default.heap, ..variant.applied_to(self.request.recipe) };
                let mut builder = Builder::new(self.request)?;
                builder.trainer.pace = self.checker.pace().clone();
                self.builders.push_mut(builder).prepare(&self.recipe, &mut self.progress)?;
            }
        }
        let builder = self.builder_of(&self.recipe);
        let build = self.builders[builder].build(&mut self.recipe, false, &mut self.progress)?;
        Ok(self.builds.push_mut(build).candidate.clone())
    }

    /// The code of `model` in another layout.
    pub fn lay_out(&mut self, model: &Candidate, layout: Layout) -> Result<Candidate> {
        self.generate(model, Recipe { layout, ..model.recipe.clone() })
    }

    /// The code of `model` in the layout of `recipe`, and with its heap.
    pub fn generate(&mut self, model: &Candidate, recipe: Recipe) -> Result<Candidate> {
        self.recipe = recipe;
        let relinker = &self.builders[self.builder_of(&self.recipe)].trainer.relinker;
        let mut builds = self.builds.iter().chain(&self.builders[0].control);
        let build = builds.find(|it| it.gave(model)).expect("a build gave it");
        let generate = || {
            build.version.candidate(
                &self.recipe.layout,
                self.recipe.heap,
                relinker,
                self.request.jobs,
            )
        };
        let candidate = self.progress.step("Generating code", generate)?;
        let growth = build.candidate.growth.map(|it| it.laid_out_as(&candidate));
        Ok(Candidate { growth, ..candidate })
    }

    /// Builds and checks one more candidate, and returns it. There is none if it has
    /// the bytes of another, if its heap fails its trial, or if it cannot be built: not all code can be
    /// split, for example.
    pub fn enter(
        &mut self,
        name: &str,
        build: impl FnOnce(&mut Self) -> Result<Candidate>,
    ) -> Result<Option<Candidate>> {
        Progress::note(&format!("Trying {name}"));
        let candidate = match build(self) {
            Ok(candidate) => Candidate { variant: name.to_owned(), ..candidate },
            Err(error) if reproducer::is_called_for(&error) => return Err(error),
            Err(error) => {
                let reason = format!("{error:#}");
                let reason = Vec::from_iter(reason.lines().take(2)).join(" ");
                self.warnings.push(format!("{name} was left out of the race: {reason}"));
                return Ok(None);
            }
        };
        let bytes = fs::read(&candidate.executable)?;
        if self.candidates.iter().any(|it| fs::read(&it.executable).is_ok_and(|it| it == bytes))
            || !self.passes_trial(&candidate)?
        {
            return Ok(None);
        }
        self.candidates.push(candidate.clone());
        self.check(std::slice::from_ref(&candidate))?;
        Ok(Some(candidate))
    }
}
