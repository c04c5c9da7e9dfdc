//! Hands checked plans to the applier in the shim.

use cranelift_entity::{EntityRef, PrimaryMap};
use laneway_optimize::code::{FunctionId, Value};
use laneway_optimize::split::{CloneId, Copy, Rewrite, Splitting};
use llvm_sys::prelude::*;

use crate::{Function, Module};

// Keep these in step with plan.h.
#[repr(C)]
struct List<T> {
    first: *mut T,
    count: usize,
}

#[repr(C)]
struct PlanEdge {
    target: usize,
    count: u64,
    possible: bool,
}

#[repr(C)]
struct PlanConstant {
    original: LLVMValueRef,
    value: u64,
}

#[repr(C)]
struct PlanCopy {
    original: LLVMBasicBlockRef,
    edges: List<PlanEdge>,
    constants: List<PlanConstant>,
    selects: List<PlanConstant>,
    callee: LLVMValueRef,
    returns: List<PlanEdge>,
    inline: bool,
    tag: u32,
    starts_over: bool,
}

#[repr(C)]
struct FunctionPlan {
    body: LLVMValueRef,
    original: LLVMValueRef,
    copies: List<PlanCopy>,
    entry_count: u64,
}

impl<T> FromIterator<T> for List<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let items = Box::into_raw(items.into_iter().collect::<Box<[T]>>());
        Self { first: items.cast(), count: items.len() }
    }
}

impl<T> Drop for List<T> {
    fn drop(&mut self) {
        // SAFETY: this is the box that `from_iter` took apart.
        drop(unsafe { Box::from_raw(std::ptr::slice_from_raw_parts_mut(self.first, self.count)) });
    }
}

unsafe extern "C" {
    fn laneway_clone(original: LLVMValueRef, tagged: bool) -> LLVMValueRef;
    fn laneway_apply(plan: &FunctionPlan, trap_on_folded_edges: bool);
}

/// What becomes of a branch that a plan decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Folding {
    Remove,
    /// Keep the test, and trap on the edges that the plan calls impossible. For testing.
    Trap,
}

impl Module {
    /// Applies plans that were made for this module as it is now. Returns the functions that they
    /// rewrote, and the new clones, which come after all other functions.
    pub fn apply(&mut self, splittings: &[Splitting], folding: Folding) -> Vec<FunctionId> {
        let functions = self.functions();
        let original = |rewrite: &Rewrite| functions[rewrite.function.index()];
        // SAFETY: the original is live, and the module owns its clone.
        let clone = |rewrite: &Rewrite| unsafe {
            Function::new(laneway_clone(original(rewrite).raw(), rewrite.exit_count() > 1))
        };
        // Every clone is made before any original changes.
        let clones: Vec<PrimaryMap<CloneId, _>> =
            splittings.iter().map(|it| it.clones().values().map(clone).collect()).collect();
        for (splitting, clones) in splittings.iter().zip(&clones) {
            let of_clones =
                splitting.clones().iter().map(|(id, it)| (it, clones[id], original(it).raw()));
            let root = (splitting.root(), original(splitting.root()), std::ptr::null_mut());
            for (rewrite, body, original) in of_clones.chain([root]) {
                let copies = lay_out(rewrite, body, clones);
                let entry_count = rewrite.counts.copies[Copy::new(0)];
                let plan = FunctionPlan { body: body.raw(), original, copies, entry_count };
                // SAFETY: the checker has shown that the plan fits the function.
                unsafe { laneway_apply(&plan, folding == Folding::Trap) }
            }
        }
        let roots = splittings.iter().map(|splitting| splitting.root().function);
        roots.chain((functions.len()..self.functions().len()).map(FunctionId::new)).collect()
    }
}

fn lay_out(
    rewrite: &Rewrite,
    body: Function<'_>,
    clones: &PrimaryMap<CloneId, Function<'_>>,
) -> List<PlanCopy> {
    let Rewrite { plan, folds, counts, .. } = rewrite;
    let (graph, blocks, values) = (body.graph(), body.blocks(), body.values());
    let constant = |original: Value, value| PlanConstant { original: values[original], value };
    let site = |&site: &Copy| PlanEdge {
        target: site.index(),
        count: counts.copies[site],
        possible: true,
    };
    let copy = |copy| {
        let (folds, binding) = (&folds[copy], folds[copy].binding.as_ref());
        let edge = |((edge, target), &count): ((_, Copy), _)| PlanEdge {
            target: target.index(),
            count,
            possible: folds.allows(edge),
        };
        PlanCopy {
            original: blocks[plan.block(copy)],
            edges: plan.edges(copy, &graph).zip(&counts.edges[copy]).map(edge).collect(),
            constants: folds
                .constants
                .iter()
                .map(|&(value, result)| constant(value, result))
                .collect(),
            selects: folds
                .selects
                .iter()
                .map(|&(select, side)| constant(select, side.into()))
                .collect(),
            callee: binding.map_or(std::ptr::null_mut(), |binding| clones[binding.clone].raw()),
            returns: binding.iter().flat_map(|binding| &binding.returns).map(site).collect(),
            inline: binding.is_some_and(|binding| binding.inline),
            tag: folds.tag,
            starts_over: folds.starts_over,
        }
    };
    plan.copies().map(copy).collect()
}
