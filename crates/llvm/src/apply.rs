//! Hands checked plans to the applier in the shim.

use std::ffi::c_void;

use cranelift_entity::EntityRef;
use laneway_optimize::code::{FunctionId, Value};
use laneway_optimize::split::{Copy, Rewrite, Splitting};
use llvm_sys::prelude::*;
use rustc_hash::FxHashMap;

use crate::verifier::Clones;
use crate::{Error, Function, Module, Verifier};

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
    fn laneway_apply(plan: &FunctionPlan, traps: bool) -> *mut c_void;
    fn laneway_finish_applying(deferred: *mut c_void);
}

/// What becomes of the branches, constants and values that an analysis says are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Folding {
    Remove,
    /// Compute them all the same, and trap if the analysis was wrong. For testing.
    Trap,
}

impl Module {
    /// Applies plans that were made for this module as it is now. Returns the functions that they
    /// rewrote, and the new clones, which come after all other functions.
    pub fn apply(
        &mut self,
        splittings: &[Splitting],
        folding: Folding,
        verifier: &mut Verifier,
    ) -> Result<Vec<FunctionId>, Error> {
        let functions = self.functions();
        let original = |rewrite: &Rewrite| functions[rewrite.function.index()];
        // Every original is read, and every clone made, before any original changes.
        let mut snapshots = FxHashMap::default();
        for rewrite in splittings.iter().flat_map(|it| it.clones().values().chain([it.root()])) {
            snapshots.entry(rewrite.function).or_insert_with(|| verifier.read(original(rewrite)));
        }
        let clone = |rewrite: &Rewrite| {
            let (original, tagged) = (original(rewrite), rewrite.exit_count() > 1);
            // SAFETY: the original is live, and the module owns its clone.
            (unsafe { Function::new(laneway_clone(original.raw(), tagged)) }, original)
        };
        let clones: Vec<Clones<'_>> =
            splittings.iter().map(|it| it.clones().values().map(clone).collect()).collect();
        for (splitting, clones) in splittings.iter().zip(&clones) {
            let of_clones =
                splitting.clones().iter().map(|(id, it)| (it, clones[id].0, clones[id].1.raw()));
            let root = (splitting.root(), original(splitting.root()), std::ptr::null_mut());
            for (rewrite, body, original) in of_clones.chain([root]) {
                let copies = lay_out(rewrite, body, clones);
                let entry_count = rewrite.counts.copies[Copy::new(0)];
                let plan = FunctionPlan { body: body.raw(), original, copies, entry_count };
                // SAFETY: the checker has shown that the plan fits the function.
                let deferred = unsafe { laneway_apply(&plan, folding == Folding::Trap) };
                verifier.check_copies(&snapshots[&rewrite.function], body, rewrite, clones)?;
                // SAFETY: nothing has changed since, and this is its only use.
                unsafe { laneway_finish_applying(deferred) };
            }
        }
        let roots = splittings.iter().map(|splitting| splitting.root().function);
        Ok(roots.chain((functions.len()..self.functions().len()).map(FunctionId::new)).collect())
    }
}

fn lay_out(rewrite: &Rewrite, body: Function<'_>, clones: &Clones<'_>) -> List<PlanCopy> {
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
            callee: binding.map_or(std::ptr::null_mut(), |binding| clones[binding.clone].0.raw()),
            returns: binding.iter().flat_map(|binding| &binding.returns).map(site).collect(),
            inline: binding.is_some_and(|binding| binding.inline),
            tag: folds.tag,
            starts_over: folds.starts_over,
        }
    };
    plan.copies().map(copy).collect()
}
