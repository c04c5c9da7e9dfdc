//! Rewrites the hot calls of the allocator in a finished module.
//!
//! It comes last, so that every pass before it knows what `malloc` and `free` mean, and so that all heaps
//! share one training and one run of the passes.

use anyhow::{Context, Result};
use laneway_llvm::Module;
use serde::{Deserialize, Serialize};

use crate::passes::{Heap, Steps};
use crate::run::Bug;

const FAST_PATHS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/paths.bc"));

/// A call that ran less often in training stays as it is.
const LEAST_RUNS: u64 = 100;
/// The hottest calls get a fast path, of about 70 bytes, until they make up this share of all that ran.
const COVERAGE: f64 = 0.995;
const MOST_INLINED: usize = 500;

/// What stack objects may add to one frame, and the size of one whose block's size is not known.
const MOST_FRAME_BYTES: u64 = 1024;
const GUESSED_BYTES: u64 = 256;

/// Neither has `simplifycfg`, which would make switches of the tests that `switch-chains` has made.
const AFTER_MOVING: &str = "sroa<preserve-cfg>,sccp,instcombine<no-verify-fixpoint>,jump-threading,\
    sccp,sroa<preserve-cfg>,instcombine<no-verify-fixpoint>,early-cse<memssa>,adce";
const AFTER_INLINING: &str = "instcombine<no-verify-fixpoint>,jump-threading";

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct HeapChanges {
    pub inlined_calls: usize,
    pub stack_objects: usize,
}

pub fn rewrite(module: &mut Module, heap: Heap, steps: &Steps) -> Result<HeapChanges> {
    steps.govern(module);
    let mut changes = HeapChanges::default();
    let clean_up = |module: &mut Module, pipeline, mut functions: Vec<_>| {
        module.verify().context(Bug("tuning the heap broke the module"))?;
        functions.sort();
        functions.dedup();
        anyhow::Ok(module.run_passes_on(pipeline, &functions)?)
    };
    if heap.has_stack_objects() && steps.admits(|| "laneway's stack objects".into()) {
        let functions = module.move_to_stack(LEAST_RUNS, MOST_FRAME_BYTES, GUESSED_BYTES);
        changes.stack_objects = functions.len();
        clean_up(module, AFTER_MOVING, functions)?;
    }
    if heap.has_mimalloc() && steps.admits(|| "laneway's inlining of the allocator".into()) {
        let functions = module.inline_heap_paths(FAST_PATHS, worth_inlining)?;
        changes.inlined_calls = functions.len();
        clean_up(module, AFTER_INLINING, functions)?;
    }
    Ok(changes)
}

/// `runs` has the highest count first.
fn worth_inlining(runs: &[u64]) -> usize {
    let mut uncovered = COVERAGE * runs.iter().map(|&it| it as f64).sum::<f64>();
    let is_needed = |&&runs: &&u64| {
        uncovered -= runs as f64;
        runs >= LEAST_RUNS && uncovered + runs as f64 > 0.0
    };
    runs.iter().take(MOST_INLINED).take_while(is_needed).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_calls_that_matter_are_inlined() {
        assert_eq!(worth_inlining(&[900_000, 99_000, 1_000]), 2);
        assert_eq!(worth_inlining(&[200, 100, 99]), 2);
        assert_eq!(worth_inlining(&[1_000; 2 * MOST_INLINED]), MOST_INLINED);
    }
}
