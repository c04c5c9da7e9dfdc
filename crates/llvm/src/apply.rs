//! Hands a checked plan to the applier in the shim.

use cranelift_entity::EntityRef;
use laneway_flow::Digraph;
use laneway_optimize::split::Rewrite;
use llvm_sys::prelude::*;

use crate::Function;

// Keep these three in step with apply.cpp.
#[repr(C)]
struct PlanEdge {
    target: usize,
    count: u64,
}

#[repr(C)]
struct PlanConstant {
    original: LLVMValueRef,
    value: u64,
}

#[repr(C)]
struct PlanCopy {
    original: LLVMBasicBlockRef,
    edges: *const PlanEdge,
    edge_count: usize,
    constants: *const PlanConstant,
    constant_count: usize,
    decided: LLVMBasicBlockRef,
}

unsafe extern "C" {
    fn laneway_apply(
        function: LLVMValueRef,
        copies: *const PlanCopy,
        copy_count: usize,
        entry_count: u64,
        trap_on_folded_edges: bool,
    );
}

/// What becomes of a branch that a plan decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Folding {
    Remove,
    /// Keep the test, and trap on the edges that the plan calls impossible. For testing.
    Trap,
}

impl crate::Module {
    /// Applies each rewrite to the function with its index in [`Self::functions`]. It must have
    /// been planned for that function as it is now, in this module or a duplicate.
    pub fn apply<'a>(
        &mut self,
        rewrites: impl IntoIterator<Item = (usize, &'a Rewrite)>,
        folding: Folding,
    ) {
        let functions = self.functions();
        for (index, rewrite) in rewrites {
            apply(functions[index], rewrite, folding);
        }
    }
}

fn apply(function: Function<'_>, rewrite: &Rewrite, folding: Folding) {
    let (graph, blocks, instructions) =
        (function.graph(), function.blocks(), function.instructions());
    let (plan, counts) = (rewrite.plan(), rewrite.counts());
    let edges = |copy| {
        let edge = |(target, &count): (_, _)| PlanEdge { target: EntityRef::index(target), count };
        plan.successors(copy).zip(&counts.edges[copy]).map(edge).collect()
    };
    let constants = |copy| {
        let constant =
            |&(value, result)| PlanConstant { original: instructions[value], value: result };
        rewrite.folds(copy).constants.iter().map(constant).collect()
    };
    let lists: Vec<(Vec<_>, Vec<_>)> =
        plan.copies().map(|copy| (edges(copy), constants(copy))).collect();
    let copies: Vec<_> = (plan.copies().zip(&lists))
        .map(|(copy, (edges, constants))| PlanCopy {
            original: blocks[plan.block(copy)],
            edges: edges.as_ptr(),
            edge_count: edges.len(),
            constants: constants.as_ptr(),
            constant_count: constants.len(),
            decided: (rewrite.folds(copy).decided)
                .map_or(std::ptr::null_mut(), |edge| blocks[graph.target(edge)]),
        })
        .collect();
    let (entries, trap) = (counts.copies[plan.entry()], folding == Folding::Trap);
    // SAFETY: the lists outlive the call, and the checker has shown that the plan fits the graph.
    unsafe { laneway_apply(function.raw(), copies.as_ptr(), copies.len(), entries, trap) }
}
