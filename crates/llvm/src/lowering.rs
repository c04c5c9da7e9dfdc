//! Reads and rewrites the switches and the small copies of a function.

use std::collections::BTreeMap;

use laneway_flow::Block;
use laneway_optimize::switches::{Shortcut, Switch};
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use rustc_hash::FxHashMap;

use crate::Function;

unsafe extern "C" {
    fn laneway_switch_values(switch: LLVMValueRef, values: *mut u64) -> u64;
    fn laneway_only_picks_values(switch: LLVMValueRef) -> bool;
    fn laneway_has_default(switch: LLVMValueRef) -> bool;
    fn laneway_add_shortcut(
        switch: LLVMValueRef,
        target: LLVMBasicBlockRef,
        low: u64,
        span: u64,
        mask: u64,
    );
    fn laneway_complete_switch(switch: LLVMValueRef, values: *const u64, count: usize);
    fn laneway_count_copies(function: LLVMValueRef) -> usize;
    fn laneway_split_copies(function: LLVMValueRef);
}

/// A switch in a function.
struct SwitchSite {
    switch: Switch,
    raw: LLVMValueRef,
    targets: BTreeMap<Block, LLVMBasicBlockRef>,
}

impl Function<'_> {
    /// Rewrites the switches for which `plan` has a shortcut. Returns how many.
    pub fn add_shortcuts(&self, mut plan: impl FnMut(&Switch) -> Option<Shortcut>) -> usize {
        let rewrite = |site: &SwitchSite| {
            let Shortcut { target, low, span, mask } = plan(&site.switch)?;
            // SAFETY: rewriting one switch leaves the others and their targets live.
            unsafe { laneway_add_shortcut(site.raw, site.targets[&target], low, span, mask) };
            Some(())
        };
        self.switches().iter().filter_map(rewrite).count()
    }

    /// Replaces a switch's default with the cases that `plan` lists for it. Returns for how many.
    pub fn complete_switches(&self, mut plan: impl FnMut(&Switch) -> Option<Vec<u64>>) -> usize {
        let rewrite = |site: &SwitchSite| {
            // SAFETY: as above.
            unsafe {
                let values = laneway_has_default(site.raw).then(|| plan(&site.switch))??;
                laneway_complete_switch(site.raw, values.as_ptr(), values.len());
            }
            Some(())
        };
        self.switches().iter().filter_map(rewrite).count()
    }

    /// Copies small structures piece by piece, if it has any and `is_wanted`. Returns how many.
    pub fn split_copies(&self, is_wanted: impl FnOnce() -> bool) -> usize {
        // SAFETY: the function is live.
        unsafe {
            let count = laneway_count_copies(self.raw());
            if count == 0 || !is_wanted() {
                return 0;
            }
            laneway_split_copies(self.raw());
            count
        }
    }

    fn switches(&self) -> Vec<SwitchSite> {
        let blocks = self.blocks();
        // SAFETY: every block of a valid function has a terminator.
        let found = blocks.iter().filter_map(|(block, &raw)| unsafe {
            let exit = LLVMIsASwitchInst(LLVMGetBasicBlockTerminator(raw));
            let width = || LLVMGetIntTypeWidth(LLVMTypeOf(LLVMGetOperand(exit, 0)));
            (!exit.is_null() && width() <= u64::BITS).then_some((block, exit))
        });
        let found = Vec::from_iter(found);
        if found.is_empty() {
            return Vec::new();
        }
        let numbers = FxHashMap::from_iter(blocks.iter().map(|(block, &raw)| (raw, block)));
        let graph = self.graph();
        let flow = self.estimated_flow(&graph);
        // SAFETY: the switch is live, and `values` has room for its cases.
        let read = |(block, raw)| unsafe {
            let target = |slot| numbers[&LLVMGetSuccessor(raw, slot)];
            let mut values = vec![0; LLVMGetNumSuccessors(raw) as usize - 1];
            let largest = laneway_switch_values(raw, values.as_mut_ptr());
            let edges = graph.outgoing(block).iter();
            let switch = Switch {
                cases: values
                    .into_iter()
                    .zip(1..)
                    .map(|(value, slot)| (value, target(slot)))
                    .collect(),
                default: target(0),
                runs: edges.map(|&edge| (graph.target(edge), flow.edges[edge])).collect(),
                largest,
                only_picks_values: laneway_only_picks_values(raw),
            };
            let targets = switch.runs.keys().map(|&target| (target, blocks[target])).collect();
            SwitchSite { switch, raw, targets }
        };
        found.into_iter().map(read).collect()
    }
}
