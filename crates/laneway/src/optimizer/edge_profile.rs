//! The edge and value profile, which guides LLVM's inlining before we look at paths.

use std::path::Path;

use anyhow::Result;
use laneway_llvm::{EdgeCounters, Module};

use super::counts_file::CountingBuild;
use crate::capture::Relinker;
use crate::passes::pipelines::LOWER_COUNTING;
use crate::run::Progress;

/// Builds a canonical module with counters, has `train` run it, and returns the indexed profile.
/// There is none if no process could count.
pub fn take(
    module: &Module,
    relinker: &Relinker,
    progress: &mut Progress,
    warnings: &mut Vec<String>,
    train: impl FnOnce(&Path) -> Result<Vec<String>>,
) -> Result<Option<Vec<u8>>> {
    let mut counters = None;
    let instrument = |counting: &mut Module| {
        let words = counters.insert(counting.count_edges()?).words();
        counting.run_passes(LOWER_COUNTING)?;
        Ok(words)
    };
    let build = progress.step("Adding edge counters", || {
        CountingBuild::new(module, "counting-edges", relinker, instrument)
    })?;
    self::train(&build, counters.expect("the build has counters"), progress, warnings, train)
}

/// The same for a build that is made.
pub fn train(
    build: &CountingBuild,
    mut counters: EdgeCounters,
    progress: &mut Progress,
    warnings: &mut Vec<String>,
    train: impl FnOnce(&Path) -> Result<Vec<String>>,
) -> Result<Option<Vec<u8>>> {
    progress.step("Training on edges", || {
        let has_counted = build.run(warnings, train, |words| counters.add(words))?;
        Ok(has_counted.then(|| counters.into_profile()).transpose()?)
    })
}
