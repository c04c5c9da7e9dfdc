//! Hands checked plans to the applier in the shim.

use std::any::Any;
use std::marker::PhantomData;

use cranelift_entity::EntityRef;
use laneway_optimize::code::{FunctionId, Value};
use laneway_optimize::plan::CopyId;
use laneway_optimize::split::{CloneId, Layout, Rewrite, Splitting};
use llvm_sys::core::{LLVMDeleteFunction, LLVMGetFirstUse, LLVMReplaceAllUsesWith};
use llvm_sys::prelude::*;
use rustc_hash::FxHashMap;

use super::{Applied, Folding};
use crate::shim::{
    FunctionPlan, List, PlanConstant, PlanCopy, PlanEdge, PlanTarget, Text, laneway_apply,
    laneway_clone, laneway_finish_applying, laneway_set_entry_count,
};
use crate::verifier::{Callees, Clones};
use crate::{Error, Function, Verifier};

/// Owns the items of the lists that it makes.
#[derive(Default)]
struct Lists(Vec<Box<dyn Any>>);

impl Lists {
    fn add<T: 'static>(&mut self, items: impl IntoIterator<Item = T>) -> List<T> {
        let items = Vec::from_iter(items);
        let list = List { first: items.as_ptr(), count: items.len(), _phantom_0: PhantomData };
        self.0.push(Box::new(items));
        list
    }
}

/// For each root, the block of each of its copies, unless a fold has made that unreachable.
pub(super) type Blocks = FxHashMap<FunctionId, Vec<LLVMBasicBlockRef>>;

/// # Safety
/// The splittings must have been checked against `functions`, and no two may have the same root.
pub(super) unsafe fn apply(
    functions: &FxHashMap<FunctionId, Function<'_>>,
    splittings: &[&Splitting],
    folding: Folding,
    verifier: &mut Verifier,
) -> Result<(Applied, Blocks), Error> {
    // Every original is read, and every clone made, before any original changes.
    let mut snapshots = FxHashMap::default();
    for &Rewrite { function, .. } in splittings.iter().flat_map(|it| it.rewrites()) {
        snapshots.entry(function).or_insert_with(|| verifier.read(functions[&function]));
    }
    let clones_of = |splitting: &&Splitting| {
        let clone = |(id, rewrite): (CloneId, &Rewrite)| {
            let (original, tagged) = (functions[&rewrite.function], rewrite.exit_count() > 1);
            let name = splitting.root().function.clone_symbol(&original.name(), id.index());
            // SAFETY: the original is live, and the module owns its clone.
            (
                unsafe { Function::new(laneway_clone(original.raw(), Text::of(&name), tagged)) },
                original,
            )
        };
        splitting.clones().iter().map(clone).collect()
    };
    let clones: Vec<Clones<'_>> = splittings.iter().map(clones_of).collect();
    let (mut applied, mut roots) = (Applied::default(), Blocks::default());
    for (splitting, clones) in splittings.iter().zip(&clones) {
        let root = (functions[&splitting.root().function], std::ptr::null_mut());
        let bodies =
            clones.values().map(|(clone, original)| (*clone, original.raw())).chain([root]);
        for ((rewrite, layout), (body, original)) in
            splitting.rewrites().zip(splitting.layouts()).zip(bodies)
        {
            let lists = &mut Lists::default();
            let mut blocks = vec![std::ptr::null_mut(); rewrite.plan.copies().len()];
            let mut plan = lay_out(rewrite, layout, body, original, (functions, clones), lists);
            plan.blocks = blocks.as_mut_ptr();
            // SAFETY: the checker has shown that the plan fits the function.
            let deferred = unsafe { laneway_apply(&plan, folding == Folding::Trap) };
            verifier.check_copies(
                &snapshots[&rewrite.function],
                body,
                rewrite,
                (functions, clones),
            )?;
            // SAFETY: nothing has changed since, and this is its only use.
            applied.failed_inlinings += u64::from(unsafe { laneway_finish_applying(deferred) });
            roots.extend(original.is_null().then_some((rewrite.function, blocks)));
        }
    }
    // SAFETY: the clones are live, and have been verified against their rewrites.
    unsafe { share(splittings, &clones) };
    // A clone comes after those that it inlines, so none is kept for the sake of one that goes.
    for (clone, _) in clones.iter().flat_map(|clones| clones.values()).rev() {
        // SAFETY: the clone is live, and is not named again.
        unsafe {
            match LLVMGetFirstUse(clone.raw()).is_null() {
                true => LLVMDeleteFunction(clone.raw()),
                false => applied.clones.push(clone.id()),
            }
        }
    }
    applied.clones.reverse();
    Ok((applied, roots))
}

/// Has the callers of clones that were made from equal rewrites all call the first.
unsafe fn share(splittings: &[&Splitting], clones: &[Clones<'_>]) {
    let mut firsts: FxHashMap<FunctionId, Vec<(&Rewrite, LLVMValueRef, u64)>> =
        FxHashMap::default();
    for (splitting, clones) in splittings.iter().zip(clones) {
        for (rewrite, (clone, _)) in splitting.clones().values().zip(clones.values()) {
            let (known, entries) =
                (firsts.entry(rewrite.function).or_default(), rewrite.counts.copies[CopyId::ENTRY]);
            // The clones that one calls in turn are numbered within its own splitting.
            let is_leaf = rewrite.plan.copies().all(|copy| rewrite.folds[copy].binding.is_none());
            // SAFETY: the caller's promise.
            unsafe {
                match known.iter_mut().find(|first| first.0.is_same_code(rewrite)) {
                    _ if !is_leaf || LLVMGetFirstUse(clone.raw()).is_null() => {}
                    Some((_, first, total)) => {
                        *total = total.saturating_add(entries);
                        LLVMReplaceAllUsesWith(clone.raw(), *first);
                        laneway_set_entry_count(*first, *total);
                    }
                    None => known.push((rewrite, clone.raw(), entries)),
                }
            }
        }
    }
}

/// `original` is the function that `body` is a clone of, or null.
fn lay_out(
    rewrite: &Rewrite,
    layout: &Layout,
    body: Function<'_>,
    original: LLVMValueRef,
    (functions, clones): Callees<'_>,
    lists: &mut Lists,
) -> FunctionPlan {
    let Rewrite { plan, folds, counts, .. } = rewrite;
    let (graph, blocks, values) = (body.graph(), body.blocks(), body.values());
    let constant = |original: Value, value| PlanConstant { original: values[original], value };
    let site = |&site: &CopyId| PlanEdge {
        target: site.index(),
        count: counts.copies[site],
        possible: true,
    };
    let copy = |copy| {
        let (folds, binding) = (&folds[copy], folds[copy].binding.as_ref());
        let edge = |((edge, target), &count): ((_, CopyId), _)| PlanEdge {
            target: target.index(),
            count,
            possible: folds.allows(edge),
        };
        let edges = Vec::from_iter(plan.edges(copy, &graph).zip(&counts.edges[copy]).map(edge));
        PlanCopy {
            original: blocks[plan.block(copy)],
            is_original: layout.is_original[copy],
            count: counts.copies[copy],
            goto_tests: lists.add(layout.goto_tests[copy].iter().map(|&slot| edges[slot])),
            edges: lists.add(edges),
            constants: lists
                .add(folds.constants.iter().map(|&(value, result)| constant(value, result))),
            selects: lists
                .add(folds.selects.iter().map(|&(select, side)| constant(select, side.into()))),
            divisors: lists
                .add(folds.divisors.iter().map(|&(division, by)| constant(division, by))),
            targets: lists.add(folds.targets.iter().filter_map(|(call, callee)| {
                Some(PlanTarget { call: values[*call], callee: functions.get(callee)?.raw() })
            })),
            callee: binding.map_or(std::ptr::null_mut(), |binding| clones[binding.clone].0.raw()),
            returns: lists.add(binding.iter().flat_map(|binding| &binding.returns).map(site)),
            is_inlined: binding.is_some_and(|binding| binding.inline),
            tag: folds.tag,
            starts_over: folds.starts_over,
        }
    };
    let copies = Vec::from_iter(plan.copies().map(copy));
    FunctionPlan {
        body: body.raw(),
        original,
        copies: lists.add(copies),
        rematerialized: lists.add(layout.rematerialized.iter().map(|&value| values[value])),
        entry_count: counts.copies[CopyId::ENTRY],
        blocks: std::ptr::null_mut(),
    }
}
