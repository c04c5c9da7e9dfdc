//! How the copies of a plan are written out. No choice here changes what the function does.

use std::cmp::Reverse;

use cranelift_entity::SecondaryMap;

use super::{Counts, Folds};
use crate::code::{Body, Exit, Op, Value};
use crate::plan::{CopyId, Plan};

#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// For each block, the copy that keeps its address. Computed gotos reach the others only
    /// through tests, which every run of the goto pays for, so it is the one that the busiest lead to.
    pub is_original: SecondaryMap<CopyId, bool>,
    /// For a computed goto, the places among its edges of those that get a test, the hottest first.
    pub goto_tests: SecondaryMap<CopyId, Vec<usize>>,
    /// Field addresses and comparisons cost nothing where they are used, but a phi of their copies
    /// takes a register. So these are computed again in each block that uses them, as are the
    /// instructions that the folds delay.
    pub rematerialized: Vec<Value>,
}

impl Layout {
    pub(super) fn new(
        body: &Body,
        plan: &Plan,
        folds: &SecondaryMap<CopyId, Folds>,
        counts: &Counts,
    ) -> Self {
        let is_goto =
            |&copy: &CopyId| matches!(body.blocks[plan.block(copy)].exit, Exit::Indirect(_));
        let mut jumped_to: SecondaryMap<CopyId, u64> = SecondaryMap::new();
        for goto in plan.copies().filter(is_goto) {
            let runs = counts.copies[goto].saturating_add(1);
            for (_, target) in plan.edges(goto, &body.graph).filter(|it| folds[goto].allows(it.0)) {
                jumped_to[target] = jumped_to[target].saturating_add(runs);
            }
        }
        let mut layout = Self::default();
        let is_cheap =
            |&&it: &&Value| matches!(body.values[it].op, Op::Compare(..) | Op::Offset { .. });
        for (block, copies) in plan.by_block().iter() {
            if let Some(&original) = copies.iter().min_by_key(|&&copy| Reverse(jumped_to[copy])) {
                layout.is_original[original] = true;
            }
            if copies.len() > 1 && copies.iter().all(|&copy| !folds[copy].starts_over) {
                layout
                    .rematerialized
                    .extend(body.blocks[block].instructions.iter().filter(is_cheap));
            }
        }
        layout.rematerialized.extend(plan.copies().flat_map(|copy| &folds[copy].delayed));
        for goto in plan.copies().filter(is_goto) {
            let edges = Vec::from_iter(plan.edges(goto, &body.graph));
            let mut tests =
                Vec::from_iter((0..edges.len()).filter(|&it| folds[goto].allows(edges[it].0)));
            // Where only a few targets are possible, each gets a test.
            if tests.len() == edges.len() {
                tests.retain(|&slot| !layout.is_original[edges[slot].1]);
            }
            tests.sort_by_key(|&slot| Reverse(counts.edges[goto][slot]));
            layout.goto_tests[goto] = tests;
        }
        layout
    }
}
