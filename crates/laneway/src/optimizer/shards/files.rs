//! The coordinator's steps that concern all files: up to their counts, and what they keep.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;

use anyhow::{Context, Result};
use laneway_llvm::Module;
use laneway_llvm::shards::{Selection, Symbol};

use super::division::{self, Division};
use super::file_jobs::*;
use super::grouping;
use super::index::Index;
use super::shard_jobs::Prepare;
use super::sharding::{Sharding, Trained};
use crate::capture::{Backend, ThinLink};
use crate::jobs::{Blob, Jobs};
use crate::optimizer::codes::Code;
use crate::optimizer::counts_file::CountingBuild;
use crate::optimizer::edge_profile;
use crate::optimizer::stored::Fit;
use crate::optimizer::summary::Coverage;
use crate::optimizer::trainer::{Edges, Trainer};
use crate::passes::Recipe;
use crate::passes::table::LIBRARY_TEMPLATES;
use crate::run::{Build, Overrun, Progress};

pub struct Files {
    canonical: Vec<Canonical>,
    index: Index,
    /// Their bitcode with its counts, once they are weighed.
    counted: Vec<Blob>,
    hot_count: u64,
}

/// What the files keep.
pub struct Rest {
    pub code: Code,
    /// Its objects for the builds that count in the hot shards.
    pub counting: Vec<PathBuf>,
}

impl Files {
    /// Trains on edges, unless the trainer has them.
    pub fn weigh(
        trainer: &mut Trainer<'_>,
        recipe: &Recipe,
        jobs: &Jobs,
        progress: &mut Progress,
    ) -> Result<Self> {
        let lends_templates = recipe.passes.contains(LIBRARY_TEMPLATES);
        let mut link = progress
            .step("Reading the files", || trainer.relinker.link_thinly(lends_templates, jobs))?;
        trainer.merged = std::mem::take(&mut link.function_names);
        trainer.warnings.extend(link.warning.take());

        let lacks_dead_loops =
            matches!(trainer.profiles.edges, Some(Edges::CountedWithoutDeadLoops(_)));
        let mut files = Self::canonicalize(&link, lacks_dead_loops, jobs, progress)?;
        if trainer.profiles.edges.is_none() && trainer.trains() {
            // As for one module, dead loops are deleted only if a trial is far slower than the original.
            trainer.profiles.edges =
                Some(match files.count_edges(trainer, Build::Trial, jobs, progress) {
                    Err(error) if error.is::<Overrun>() => {
                        files = Self::canonicalize(&link, true, jobs, progress)?;
                        let counts = files.count_edges(trainer, Build::Counting, jobs, progress)?;
                        Edges::CountedWithoutDeadLoops(
                            counts.context("the workload left no edge counts")?,
                        )
                    }
                    counts => counts?.map_or(Edges::Lost, Edges::Counted),
                });
        }
        progress.step("Weighing the functions", || files.apply_counts(trainer, jobs))?;
        Ok(files)
    }

    fn canonicalize(
        link: &ThinLink,
        deletes_dead_loops: bool,
        jobs: &Jobs,
        progress: &mut Progress,
    ) -> Result<Self> {
        let each =
            link.files.iter().map(|it| Canonicalize { file: it.clone(), deletes_dead_loops });
        let done = progress.step("Simplifying each function", || jobs.run(each))?;
        let (canonical, summaries) = done.into_iter().unzip();
        let index = Index::new(summaries, link.internal.clone());
        Ok(Self { canonical, index, counted: Vec::new(), hot_count: u64::MAX })
    }

    fn count_edges(
        &self,
        trainer: &mut Trainer<'_>,
        build: Build,
        jobs: &Jobs,
        progress: &mut Progress,
    ) -> Result<Option<Vec<u8>>> {
        let job = |(place, &file)| {
            let mut live = Selection::default();
            for summary in self.index.live_in(place).map(|it| self.index.at(it)) {
                // Calls of any other copy reach the definition, and count there.
                if summary.is_borrowed {
                    live.imported.extend(summary.symbol);
                } else if !summary.is_copy {
                    live.owned.extend(summary.symbol);
                }
            }
            live.owned.sort_unstable();
            live.imported.sort_unstable();
            CountEdges { file, live, backend: trainer.relinker.backend.clone() }
        };
        let (counting, counters) = progress.step("Adding edge counters", || {
            let (objects, slices): (Vec<_>, Vec<_>) =
                jobs.run(self.canonical.iter().enumerate().map(job))?.into_iter().unzip();
            let mut table = Module::table()?;
            let (objects, counters) =
                (jobs.blobs.paths(&objects.concat()), table.define_edge_slices(&slices));
            Ok((
                CountingBuild::link(
                    table,
                    counters.words(),
                    &objects,
                    "counting-edges",
                    &trainer.relinker,
                )?,
                counters,
            ))
        })?;
        let counts = trainer.count(build, |_, warnings, run| {
            edge_profile::train(&counting, counters, progress, warnings, run)
        })?;
        Ok(counts.flatten())
    }

    fn apply_counts(&mut self, trainer: &mut Trainer<'_>, jobs: &Jobs) -> Result<()> {
        let edges = trainer.edge_counts().map(|it| jobs.blobs.put(it)).transpose()?;
        let (wants_outlines, sharding) = (trainer.outlines, trainer.sharding());
        let job = |file: &Canonical| {
            let known = sharding.trained.as_ref().and_then(|it| it.outlines.get(&file.number));
            let outline = known.filter(|it| it.0 != file.bitcode).map(|it| jobs.blobs.put(&it.1));
            Ok(Weigh { canonical: file.bitcode, edges, outline: outline.transpose()? })
        };
        let weighed = jobs.run(self.canonical.iter().map(job).collect::<Result<Vec<_>>>()?)?;
        let (mut matched, mut ran) = (HashSet::new(), Vec::new());
        for (place, file) in weighed.into_iter().enumerate() {
            ran.extend((!file.heats.is_empty()).then_some(place));
            self.index.note_heats(place, file.heats);
            self.counted.push(file.counted);
            self.hot_count = self.hot_count.min(file.hot_count);
            matched.extend(file.matched);
        }

        let heats = self.index.functions().filter_map(|it| self.index.heat(it));
        let work = BTreeMap::from_iter(heats.map(|it| (it.symbol, it.work)));
        if let Some(trained) = &sharding.trained {
            let is_same = trained.work == work;
            let fit = fit_of(&trained.work, &work, &matched);
            fit.refuse_if_unrelated(None).context("cannot use the plan")?;
            trainer.fit = (!is_same).then_some(fit);
            return Ok(());
        }
        ran.retain(|_| wants_outlines);
        let outlines = jobs.run(ran.iter().map(|&it| MakeOutline { counted: self.counted[it] }))?;
        let files = ran.iter().map(|&it| self.canonical[it]).zip(outlines);
        let outlines =
            files.map(|(file, outline)| (file.number, (file.bitcode, outline))).collect();
        sharding.trained = Some(Trained { work, outlines });
        Ok(())
    }

    pub fn divide(&self, Sharding { members, shard_size, .. }: &mut Sharding) -> Division {
        let members = members.get_or_insert_with(|| grouping::hot_shards(&self.index, *shard_size));
        division::divide(&self.index, members, self.hot_count, *shard_size)
    }

    /// Without `will_count`, it has no objects for counting builds.
    pub fn compile_rest(
        &self,
        division: &Division,
        will_count: bool,
        backend: &Backend,
        jobs: &Jobs,
    ) -> Result<Rest> {
        let code = |is_for_counting: bool| {
            let job = |(place, shard): (usize, &division::Shard)| OptimizeRest {
                number: self.canonical[place].number,
                counted: self.counted[place],
                kept: shard.pieces.get(&place).cloned().unwrap_or_default(),
                internal: shard.internal.clone(),
                announces_confinement: is_for_counting && self.canonical[place].may_confine,
            };
            let code = Code::from_iter(jobs.run(division.rest.iter().enumerate().map(job))?);
            let objects = code.compile(&[], backend, jobs)?;
            anyhow::Ok((code, objects))
        };
        // Nearly all the jobs of the second call are those of the first.
        let will_count = will_count && !division.hot.is_empty();
        Ok(Rest {
            code: code(false)?.0,
            counting: if will_count { code(true)?.1 } else { Vec::new() },
        })
    }

    /// For each hot shard, the job that joins its pieces.
    pub fn pieces(
        &self,
        division: &Division,
        recipe: &Recipe,
        jobs: &Jobs,
    ) -> Result<Vec<Prepare>> {
        let mut wanted: BTreeMap<usize, Vec<(usize, &Selection)>> = BTreeMap::new();
        for (shard, contents) in division.hot.iter().enumerate() {
            contents
                .pieces
                .iter()
                .for_each(|(&file, piece)| wanted.entry(file).or_default().push((shard, piece)));
        }
        let cut = jobs.run(wanted.iter().map(|(&file, pieces)| CutOut {
            counted: self.counted[file],
            pieces: pieces.iter().map(|it| it.1.clone()).collect(),
        }))?;
        let mut all =
            Vec::from_iter(division.hot.iter().map(|it| Prepare::new(it.internal.clone(), recipe)));
        for (&(shard, selection), piece) in wanted.values().flatten().zip(cut.concat()) {
            all[shard].add(piece, selection);
        }
        Ok(all)
    }

    pub fn coverage(&self, paths: usize) -> Coverage {
        let heats = || self.index.functions().filter_map(|it| self.index.heat(it));
        let blocks = |it| self.index.heat(it).map_or(self.index.at(it).blocks, |it| it.blocks);
        Coverage {
            functions: self.index.functions().count(),
            functions_reached: heats().count(),
            blocks: self.index.functions().map(|it| blocks(it) as usize).sum(),
            blocks_reached: heats().map(|it| it.blocks_reached as usize).sum(),
            paths,
        }
    }

    pub fn may_bind_deeply(&self) -> bool {
        self.canonical.iter().any(|it| it.may_bind_deeply)
    }
}

/// A changed function counts as far as its work was found again, also under another name.
fn fit_of(
    then: &BTreeMap<Symbol, f64>,
    now: &BTreeMap<Symbol, f64>,
    matched: &HashSet<Symbol>,
) -> Fit {
    let is_unchanged = |symbol| now.contains_key(symbol) && !matched.contains(symbol);
    let (unchanged, others): (Vec<_>, Vec<_>) = then.iter().partition(|it| is_unchanged(it.0));
    let [kept, missing] = [&unchanged, &others].map(|it| it.iter().map(|it| it.1).sum::<f64>());
    let found = Vec::from_iter(now.iter().filter(|it| matched.contains(it.0)).map(|it| it.1));
    let changed_functions = found.len().min(others.len());
    Fit {
        applied: match kept + missing {
            0.0 => 1.0,
            all => (kept + found.into_iter().sum::<f64>().min(missing)) / all,
        },
        unchanged_functions: unchanged.len(),
        changed_functions,
        lost_functions: others.len() - changed_functions,
    }
}
