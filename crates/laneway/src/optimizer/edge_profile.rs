//! The edge and value profile, which guides LLVM's inlining before we look at paths.

use std::path::Path;

use anyhow::Result;
use laneway_llvm::Module;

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
    let (mut counters, build) = progress.step("Adding edge counters", || {
        let mut counting = module.duplicate()?;
        counting.strip_debug_info();
        let counters = counting.count_edges()?;
        counting.run_passes(LOWER_COUNTING)?;
        let build = CountingBuild::new(counting, counters.words(), "counting-edges", relinker)?;
        Ok((counters, build))
    })?;
    progress.step("Training on edges", || {
        let has_counted = build.run(warnings, train, |words| counters.add(words))?;
        Ok(has_counted.then(|| counters.into_profile()).transpose()?)
    })
}
