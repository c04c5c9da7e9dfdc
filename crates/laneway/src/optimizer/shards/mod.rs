//! Optimizes a large program in *shards*, each in jobs of its own. No process holds all of its code.
//!
//! ```text
//! each file      settle -> canonicalize -> count edges -> weigh -> cut out pieces
//! the rest       of each file: optimized by LLVM, and compiled once
//! a hot shard    join pieces -> count paths -> offer -> probe -> transform -> compile
//! ```
//!
//! Between two steps, this coordinator sees only summaries and profiles.

mod division;
mod file_jobs;
mod files;
mod grouping;
mod hot;
mod index;
mod options;
mod shard_jobs;
mod sharding;

use std::sync::Arc;

use anyhow::Result;
pub use options::{ShardOptions, needs_one_module};
use serde::Serialize;
pub use sharding::Sharding;

use self::files::Files;
use self::hot::{HotShards, Training};
use super::builder::Survey;
use super::codes::{Code, Finish, Finished};
use super::trainer::Trainer;
use crate::capture::Settle;
use crate::codegen::Compile;
use crate::jobs::Jobs;
use crate::jobs::worker::Kind;
use crate::passes::{Recipe, Transformation};
use crate::run::Progress;

/// All that a worker can be asked to do.
pub static JOB_KINDS: &[Kind] = &[
    Kind::of::<Settle>(),
    Kind::of::<file_jobs::Canonicalize>(),
    Kind::of::<file_jobs::CountEdges>(),
    Kind::of::<file_jobs::Weigh>(),
    Kind::of::<file_jobs::MakeOutline>(),
    Kind::of::<file_jobs::CutOut>(),
    Kind::of::<file_jobs::OptimizeRest>(),
    Kind::of::<shard_jobs::Prepare>(),
    Kind::of::<shard_jobs::CountPaths>(),
    Kind::of::<shard_jobs::Recall>(),
    Kind::of::<shard_jobs::Offer>(),
    Kind::of::<shard_jobs::Probe>(),
    Kind::of::<shard_jobs::Transform>(),
    Kind::of::<Finish>(),
    Kind::of::<Compile>(),
];

/// A prepared program.
pub struct Shards {
    hot: HotShards,
    /// What the files keep. It is the same in every candidate.
    rest: Arc<Code>,
    pub sizes: Sizes,
}

#[derive(Clone, Copy, Serialize)]
pub struct Sizes {
    pub files: usize,
    pub hot_shards: usize,
    /// Of the functions before inlining.
    pub instructions: u64,
    pub hot_instructions: u64,
}

impl Shards {
    /// `original_bytes` is the size of the original's code.
    pub fn prepare(
        trainer: &mut Trainer<'_>,
        recipe: &Recipe,
        original_bytes: u64,
        jobs: &Jobs,
        progress: &mut Progress,
    ) -> Result<(Self, Survey)> {
        let files = Files::weigh(trainer, recipe, jobs, progress)?;
        let division = files.divide(trainer.sharding());
        let backend = &trainer.relinker.backend.clone();
        let rest = progress.step("Compiling the cold code", || {
            files.compile_rest(&division, trainer.trains(), backend, jobs)
        })?;
        let prepare = || jobs.run(files.pieces(&division, recipe, jobs)?);
        let mut hot = HotShards::new(progress.step("Inlining and simplifying", prepare)?);
        let training = &mut Training { trainer, rest: &rest.counting, jobs, progress };
        let paths = hot.count_paths(recipe.kind(), training)?;
        hot.negotiate(recipe, original_bytes, training)?;

        let survey = Survey {
            coverage: files.coverage(paths),
            interposable: hot.interposable(),
            may_bind_deeply: files.may_bind_deeply(),
        };
        let sizes = Sizes {
            files: division.rest.len(),
            hot_shards: division.hot.len(),
            instructions: division.hot.iter().chain(&division.rest).map(|it| it.instructions).sum(),
            hot_instructions: division.hot.iter().map(|it| it.instructions).sum(),
        };
        Ok((Self { hot, rest: Arc::new(rest.code), sizes }, survey))
    }

    /// Runs the recipe's passes on each hot shard.
    pub fn transform(&self, recipe: &Recipe, jobs: &Jobs) -> Result<(Finished, Transformation)> {
        let (modules, done) = self.hot.transform(recipe, jobs)?;
        Ok((Finished::Shards { modules, rest: Arc::clone(&self.rest) }, done))
    }
}
