//! The counts that a module carries as metadata.

use laneway_flow::{Block, Graph};
use laneway_optimize::code::FunctionId;
use laneway_optimize::passes::dispatch_priors::Target;
use laneway_optimize::profile::Flow;
use llvm_sys::LLVMOpcode;
use llvm_sys::core::*;

use crate::shim::{
    laneway_branch_weights, laneway_estimate_flow, laneway_set_branch_weights,
    laneway_set_entry_count, laneway_summarize_counts, laneway_was_entered,
};
use crate::{Function, Module};

impl Function<'_> {
    /// Whether it ran in training.
    pub fn was_entered(&self) -> bool {
        // SAFETY: the function is live.
        unsafe { laneway_was_entered(self.raw()) }
    }

    /// The counts that LLVM derives from the function's entry count and branch weights.
    pub fn estimated_flow(&self, graph: &Graph) -> Flow {
        let blocks = self.blocks();
        let ends = |edge| [blocks[graph.source(edge)], blocks[graph.target(edge)]];
        let edges: Vec<_> = graph.edges().map(ends).collect();
        let (mut flow, mut runs) = (Flow::default(), vec![0.0; edges.len()]);
        // SAFETY: `runs` has room for a count for each edge.
        flow.blocks[Block::from_u32(0)] = unsafe {
            laneway_estimate_flow(self.raw(), edges.as_ptr(), edges.len(), runs.as_mut_ptr())
        };
        for (edge, runs) in graph.edges().zip(runs) {
            flow.edges[edge] = runs;
            flow.blocks[graph.target(edge)] += runs;
        }
        flow
    }
}

impl Module {
    /// Lets LLVM tell hot code from cold by these counts of all blocks, if no edge profile did.
    pub fn summarize_counts(&mut self, counts: &[u64]) {
        // SAFETY: the module is live.
        unsafe { laneway_summarize_counts(self.raw_mut(), counts.as_ptr(), counts.len()) }
    }

    /// Records that these functions are never called.
    pub fn mark_cold(&mut self, ids: &[FunctionId]) {
        self.revise();
        let functions = self.functions_by_id();
        for function in ids.iter().filter_map(|id| functions.get(id)) {
            // SAFETY: the function is live.
            unsafe { laneway_set_entry_count(function.raw(), 0) };
        }
    }

    /// Gives each switch and computed goto of the functions that ran the weights that `reweigh` has
    /// for it.
    pub fn reweigh_dispatches(&mut self, reweigh: fn(&[Target]) -> Option<Vec<u64>>) {
        use LLVMOpcode::{LLVMIndirectBr, LLVMSwitch, LLVMUnreachable};
        self.revise();
        let entered = self.functions().into_iter().filter(Function::was_entered);
        for block in entered.flat_map(|function| Vec::from(function.blocks())) {
            // SAFETY: each block has a terminator, and each list has an entry for each successor.
            unsafe {
                let exit = LLVMGetBasicBlockTerminator(block);
                let mut weights = vec![0; LLVMGetNumSuccessors(exit) as usize];
                if !matches!(LLVMGetInstructionOpcode(exit), LLVMSwitch | LLVMIndirectBr)
                    || !laneway_branch_weights(exit, weights.as_mut_ptr())
                {
                    continue;
                }
                let target = |(slot, weight): (u32, u32)| {
                    let end = LLVMGetBasicBlockTerminator(LLVMGetSuccessor(exit, slot));
                    Target {
                        weight: weight.into(),
                        is_fatal: LLVMGetInstructionOpcode(end) == LLVMUnreachable,
                    }
                };
                let targets = Vec::from_iter((0..).zip(weights).map(target));
                if let Some(weights) = reweigh(&targets) {
                    assert_eq!(weights.len(), targets.len());
                    laneway_set_branch_weights(exit, weights.as_ptr());
                }
            }
        }
    }
}
