//! The counts that a module carries as metadata.

use std::ffi::c_void;

use laneway_flow::{Block, Graph};
use laneway_optimize::code::FunctionId;
use laneway_optimize::passes::dispatch_priors::Target;
use laneway_optimize::profile::Flow;

use crate::shim::{
    DispatchPriors, DispatchTarget, laneway_estimate_flow, laneway_has_counts,
    laneway_raise_dispatches, laneway_set_entry_count, laneway_summarize_counts,
    laneway_was_entered,
};
use crate::{Function, Module};

type Reweigh = fn(&[Target]) -> Option<Vec<u64>>;

impl Function<'_> {
    /// Whether it ran in training.
    pub fn was_entered(&self) -> bool {
        // SAFETY: the function is live.
        unsafe { laneway_was_entered(self.raw()) }
    }

    /// Whether a profile has said how often it ran, if only that it did not.
    pub fn has_counts(&self) -> bool {
        // SAFETY: the function is live.
        unsafe { laneway_has_counts(self.raw()) }
    }

    /// Its [estimated flow](Self::estimated_flow), or none at all if it did not run.
    pub fn flow(&self) -> Flow {
        if self.was_entered() { self.estimated_flow(&self.graph()) } else { Flow::default() }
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
    /// for it. The code that did run keeps its counts.
    pub fn reweigh_dispatches(&mut self, reweigh: Reweigh) {
        unsafe extern "C" fn raise(policy: *const c_void, all: *mut DispatchTarget, count: usize) {
            // SAFETY: these are the `reweigh` below, and so many targets that nothing else refers to.
            let (reweigh, all) =
                unsafe { (*policy.cast::<Reweigh>(), std::slice::from_raw_parts_mut(all, count)) };
            let targets = all.iter().map(|it| Target { weight: it.weight, is_fatal: it.is_fatal });
            let weights = reweigh(&Vec::from_iter(targets)).unwrap_or_default();
            all.iter_mut().zip(weights).for_each(|(target, weight)| target.weight = weight);
        }
        self.revise();
        let priors = DispatchPriors { receiver: (&raw const reweigh).cast(), raise: Some(raise) };
        for function in self.functions().into_iter().filter(Function::was_entered) {
            // SAFETY: the function is live, and `reweigh` outlives the call.
            unsafe { laneway_raise_dispatches(function.raw(), &priors) }
        }
    }
}

#[cfg(test)]
mod tests {
    use laneway_optimize::passes::dispatch_priors::raised_weights;

    use super::*;

    /// A dispatch that ran a million times in one call. `missed` is the code of a third target.
    fn counts_with_priors(missed: &str) -> Vec<f64> {
        let source = format!(
            r#"target triple = "x86_64-pc-linux-gnu"
            define void @run(ptr %code, i1 %flag) !prof !0 {{
            entry:
              br label %dispatch
            dispatch:
              %opcode = load volatile i8, ptr %code
              switch i8 %opcode, label %done [ i8 0, label %usual  i8 1, label %missed ], !prof !1
            missed:
              {missed}
            usual:
              br label %dispatch
            done:
              ret void
            }}
            !0 = !{{!"function_entry_count", i64 1}}
            !1 = !{{!"branch_weights", i32 1, i32 1000000, i32 0}}
            !2 = !{{!"branch_weights", i32 9, i32 0}}"#
        );
        let mut module = Module::parse("test", source.as_bytes()).unwrap();
        module.reweigh_dispatches(raised_weights);
        let function = module.functions()[0];
        function.estimated_flow(&function.graph()).blocks.values().copied().collect()
    }

    #[test]
    fn a_missed_target_neither_shortens_its_loop_nor_outweighs_it() {
        let ends = [
            ("ret void", false),
            ("br i1 %flag, label %done, label %usual", true),
            ("br i1 %flag, label %missed, label %usual, !prof !2", true),
        ];
        for (code, is_raised) in ends {
            let counts = counts_with_priors(code);
            let (entries, dispatches, missed) = (counts[0], counts[1], counts[2]);
            assert!(entries == 1.0 && (0.9e6..1.1e6).contains(&dispatches), "{code}: {counts:?}");
            assert!(missed < dispatches / 4.0 && (missed > 1e3) == is_raised, "{code}: {counts:?}");
        }
    }
}
