//! The coordinator's steps that concern the hot shards: their paths, their budget and their passes.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;

use anyhow::{Context, Result};
use laneway_llvm::{Module, ShardProbes};
use laneway_optimize::code::{Findings, FunctionId};
use laneway_optimize::ledger::share_out;
use laneway_optimize::passes::probes::Site;
use laneway_optimize::profile::ProfileStore;
use laneway_paths::{Kind, Numbering, Profile, Program, Selection};

use super::shard_jobs::*;
use super::sharding::Budget;
use crate::jobs::{Blob, Jobs};
use crate::optimizer::counts_file::CountingBuild;
use crate::optimizer::probe_profile::ProbeProfile;
use crate::optimizer::trainer::Trainer;
use crate::passes::{Gate, Recipe, Terms, Transformation};
use crate::profiling;
use crate::run::{Build, Progress};

/// Each list has one entry for each shard, once its step is done.
pub struct HotShards {
    prepared: Vec<Prepared>,
    paths: Vec<Blob>,
    /// The instructions that they executed.
    work: Vec<f64>,
    findings: Vec<Vec<(Site, Findings)>>,
    budget: Budget,
}

/// What the steps that may train have in common.
pub struct Training<'a, 'b> {
    pub trainer: &'a mut Trainer<'b>,
    /// The objects of the cold code.
    pub rest: &'a [PathBuf],
    pub jobs: &'a Jobs,
    pub progress: &'a mut Progress,
}

impl HotShards {
    pub fn new(prepared: Vec<Prepared>) -> Self {
        let (paths, work, findings) = Default::default();
        Self {
            prepared,
            paths,
            work,
            findings,
            budget: Budget { executed: 0.0, rooms: Vec::new() },
        }
    }

    /// Trains on paths, unless the trainer has them. Returns how many paths ran.
    pub fn count_paths(&mut self, kind: Kind, training: &mut Training<'_, '_>) -> Result<usize> {
        if self.prepared.is_empty() {
            return Ok(0);
        } else if training.trainer.profiles.paths.is_empty() && training.trainer.trains() {
            self.train_paths(kind, training)?;
        }
        let Training { trainer, jobs, progress, .. } = training;
        let lengths = trainer.sharding().profiled_functions.clone();
        let profile =
            trainer.profiles.paths.first().context("there is neither a profile nor a workload")?;
        progress.step("Dividing the profile", || self.divide(profile, &lengths, jobs))
    }

    fn train_paths(&self, kind: Kind, training: &mut Training<'_, '_>) -> Result<()> {
        let Training { trainer, rest, jobs, progress } = training;
        let executable = &trainer.scratch.join("counting-paths");
        let profile = progress.step("Adding path counters", || {
            let estimates = self.prepared.iter().map(|it| jobs.blobs.load(&it.estimates));
            let estimates: Vec<Estimates> = estimates.collect::<Result<_>>()?;
            let program =
                Program::joining(trainer.name(), self.prepared.iter().map(|it| &it.described));
            let flows = Vec::from_iter(estimates.iter().flat_map(|it| &it.0));
            let selection = matches!(kind, Kind::Overlap { .. }).then(|| {
                Selection::hot(&program, |id, block| flows[id.as_u32() as usize].blocks[block])
            });
            let numbering = Numbering::selective(program, kind, selection);

            let (residence, mut first, mut each) = (trainer.residence()?, 0, Vec::new());
            for ((number, shard), (_, weights)) in (0..).zip(&self.prepared).zip(&estimates) {
                let probes = jobs.blobs.store(&ShardProbes::new(&numbering, first, weights))?;
                let backend = trainer.relinker.backend.clone();
                each.push(CountPaths {
                    prepared: shard.bitcode,
                    number,
                    probes,
                    residence,
                    backend,
                });
                first += weights.len();
            }
            let objects = [&jobs.blobs.paths(&jobs.run(each)?.concat())[..], rest].concat();
            profiling::link_for_training(
                numbering,
                &objects,
                residence,
                &trainer.relinker,
                executable,
            )
        })?;
        trainer.train_paths(executable, profile, progress)?;
        trainer.sharding().profiled_functions =
            self.prepared.iter().map(|it| it.described.functions.len()).collect();
        Ok(())
    }

    /// Gives each shard its own paths. The profile has `lengths` functions of each.
    fn divide(&mut self, profile: &Profile, lengths: &[usize], jobs: &Jobs) -> Result<usize> {
        let ends =
            lengths.iter().scan(0, |end, length| Some(std::mem::replace(end, *end + length)..*end));
        let parts: Option<Vec<Program>> = ends.map(|it| profile.program().part(it)).collect();
        let parts =
            parts.filter(|it| it.len() == self.prepared.len()).context("the plan is damaged")?;
        let ids =
            |it: &Program| Vec::from_iter(it.functions.values().map(|it| FunctionId::of(&it.name)));

        // Two shards may each have made a local function of one name.
        let (all, mut namesakes) = (ids(profile.program()), HashMap::<_, usize>::new());
        all.iter().for_each(|&it| *namesakes.entry(it).or_default() += 1);
        let store = ProfileStore::new(profile, |it| namesakes[&all[it.as_u32() as usize]] == 1);
        let count = all.iter().map(|&it| store.of(it).paths.len()).sum();

        let (mut changed, mut recalls) = (Vec::new(), Vec::new());
        let stores = store.divided(&Vec::from_iter(parts.iter().map(ids)));
        for ((shard, earlier), store) in self.prepared.iter().zip(parts).zip(stores) {
            let paths = jobs.blobs.store(&store)?;
            self.work.push(executed(&earlier, &store));
            if shard.described.expect_same(&earlier).is_err() {
                changed.push(self.paths.len());
                recalls.push(Recall { prepared: shard.bitcode, earlier, paths });
            }
            self.paths.push(paths);
        }
        changed
            .into_iter()
            .zip(jobs.run(recalls)?)
            .for_each(|(shard, paths)| self.paths[shard] = paths);
        Ok(count)
    }

    /// Collects the shards' offers, fixes the price, and has probes look where the shards ask.
    pub fn negotiate(
        &mut self,
        recipe: &Recipe,
        original_bytes: u64,
        training: &mut Training<'_, '_>,
    ) -> Result<()> {
        let known = training.trainer.sharding().budget.clone();
        let executed = known.as_ref().map_or(self.work.iter().sum(), |it| it.executed);
        let terms = Terms { executed, allowed_bytes: 0 };
        let offers = (0..self.prepared.len()).map(|shard| Offer(self.start(shard, recipe, terms)));
        let (offers, sites): (Vec<_>, Vec<_>) = training
            .progress
            .step("Sharing out the budget", || training.jobs.run(offers))?
            .into_iter()
            .unzip();
        self.budget = known.unwrap_or_else(|| {
            let shards =
                Vec::from_iter(offers.iter().map(Vec::as_slice).zip(self.work.iter().copied()));
            let allowed = recipe.allowed_bytes(original_bytes);
            Budget { executed, rooms: share_out(allowed, &shards, &*recipe.model(executed)) }
        });
        training.trainer.sharding().budget = Some(self.budget.clone());

        if training.trainer.profiles.probes.is_empty() && sites.iter().any(|it| !it.is_empty()) {
            self.train_probes(&sites, training)?;
        }
        let probed = training.trainer.profiles.probes.first();
        let findings = |sites: Vec<Site>| {
            let found = probed.map(|it| it.of_unchanged(&sites)).unwrap_or_default();
            sites.into_iter().zip(found).filter_map(|(site, found)| Some((site, found?))).collect()
        };
        self.findings = sites.into_iter().map(findings).collect();
        Ok(())
    }

    fn train_probes(&self, sites: &[Vec<Site>], training: &mut Training<'_, '_>) -> Result<()> {
        let Training { trainer, rest, jobs, progress } = training;
        let taken = trainer.count(Build::Counting, |relinker, warnings, run| {
            let job = |((number, shard), sites): ((u32, &Prepared), &Vec<Site>)| Probe {
                prepared: shard.bitcode,
                number,
                sites: sites.clone(),
                backend: relinker.backend.clone(),
            };
            let build = progress.step("Adding probes", || {
                let (objects, slices): (Vec<_>, Vec<_>) =
                    jobs.run((0..).zip(&self.prepared).zip(sites).map(job))?.into_iter().unzip();
                let mut table = Module::table()?;
                let words = table.define_slices(&slices);
                let objects = [&jobs.blobs.paths(&objects.concat())[..], rest].concat();
                CountingBuild::link(table, words, &objects, "probing", relinker)
            })?;
            ProbeProfile::train(&build, &sites.concat(), progress, warnings, run)
        })?;
        trainer.profiles.probes.extend(taken);
        Ok(())
    }

    /// Returns the finished modules.
    pub fn transform(&self, recipe: &Recipe, jobs: &Jobs) -> Result<(Vec<Blob>, Transformation)> {
        let Budget { executed, rooms } = &self.budget;
        let share = recipe
            .ledger_bytes
            .map_or(1.0, |it| it as f64 / rooms.iter().sum::<u64>().max(1) as f64);
        let job = |(shard, &room): (usize, &u64)| {
            let terms =
                Terms { executed: *executed, allowed_bytes: (room as f64 * share.min(1.0)) as u64 };
            Transform {
                start: self.start(shard, recipe, terms),
                findings: self.findings[shard].clone(),
            }
        };
        let (modules, records): (Vec<_>, Vec<_>) =
            jobs.run(rooms.iter().enumerate().map(job))?.into_iter().unzip();
        let mut done = Transformation::new(recipe, Gate::default());
        records.into_iter().for_each(|it| done.add(it));
        Ok((modules, done))
    }

    /// The exports that they often call through the loader.
    pub fn interposable(&self) -> Vec<String> {
        let mut seen = BTreeSet::new();
        self.prepared
            .iter()
            .flat_map(|it| &it.interposable)
            .filter(|&it| seen.insert(it))
            .cloned()
            .collect()
    }

    fn start(&self, shard: usize, recipe: &Recipe, terms: Terms) -> Start {
        Start {
            prepared: self.prepared[shard].bitcode,
            paths: self.paths[shard],
            recipe: recipe.of_passes(),
            terms,
        }
    }
}

/// The instructions that ran in a shard.
fn executed(described: &Program, store: &ProfileStore) -> f64 {
    let of_function = |function: &laneway_paths::program::Function| {
        let runs = &store.of(FunctionId::of(&function.name)).flow.blocks;
        let parts = function
            .blocks
            .iter()
            .flat_map(|(block, body)| body.parts.iter().map(move |it| (block, it)));
        parts.map(|(block, part)| runs[block] * f64::from(part.instructions)).sum::<f64>()
    };
    described.functions.values().map(of_function).sum()
}
