//! Finds the code of one build of a program in another, so that a profile outlives its build.
//!
//! A function is matched by its name or, failing that, by its blocks. Within a pair, the blocks that
//! are unmistakable are matched first, and the match then spreads along the edges. Code that is left
//! over may have been inlined elsewhere, and is looked up by its source.

mod blocks;
mod features;
mod functions;
#[cfg(test)]
mod tests;

use cranelift_entity::{PrimaryMap, SecondaryMap};
use laneway_flow::Block;
use rustc_hash::FxHashMap;

use self::blocks::Branches;
use self::features::Described;
use crate::program::{Body, Callee, Function};
use crate::{FunctionId, Program};

/// The block of the earlier build that a block stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    pub function: FunctionId,
    pub block: Block,
    /// False for the same source in another context, whose odds hold and whose counts do not.
    pub is_same: bool,
}

/// What the earlier build had of one function.
#[derive(Clone, Debug, Default)]
pub struct Match {
    /// None if it is new, or did not run.
    pub counterpart: Option<FunctionId>,
    /// Whether the counterpart has the same graph and calls.
    pub is_exact: bool,
    pub origins: SecondaryMap<Block, Option<Origin>>,
}

/// How often each block of the earlier build ran.
pub type Runs<'a> = &'a dyn Fn(FunctionId, Block) -> f64;

impl Program {
    /// For each function, the one in `other` that has its name, its graph and its calls.
    pub fn counterparts(&self, other: &Self) -> PrimaryMap<FunctionId, Option<FunctionId>> {
        let named = FxHashMap::from_iter(other.functions.iter().map(|(id, it)| (&it.name, id)));
        let counterparts = self.functions.values().map(|ours| {
            let is_alike = |&id: &FunctionId| {
                let theirs = &other.functions[id];
                let calls_alike = |(a, b)| self.callees(a).eq(other.callees(b));
                ours.branches_as(theirs)
                    && ours.blocks.values().zip(theirs.blocks.values()).all(calls_alike)
            };
            named.get(&ours.name).copied().filter(is_alike)
        });
        counterparts.collect()
    }

    fn callees(&self, block: &Body) -> impl Iterator<Item = Option<&str>> {
        block.calls.iter().map(|&callee| match callee {
            Callee::Direct(id) => Some(self.functions[id].name.as_str()),
            Callee::Indirect => None,
        })
    }

    /// Matches each of its functions with the code that ran in `earlier`.
    pub fn match_with(&self, earlier: &Self, runs: Runs<'_>) -> PrimaryMap<FunctionId, Match> {
        // Plans of some releases have no line tables.
        let has_lines = [self, earlier].iter().all(|it| !it.sources.locations.is_empty());
        let (new, old) = (&Described::new(self, has_lines), &Described::new(earlier, has_lines));
        let ran = |&id: &FunctionId| {
            earlier.functions[id].graph.blocks().any(|block| runs(id, block) > 0.0)
        };
        let ran = Vec::from_iter(earlier.functions.keys().filter(ran));
        let (counterparts, branches) =
            (functions::pair(new, old, &ran), Branches::new(old, &ran, runs));
        let of_function = |(id, function): (FunctionId, &Function)| {
            let counterpart = counterparts[id];
            let is_exact = counterpart.is_some_and(|it| {
                let calls_alike = |block| new.at(id, block).calls == old.at(it, block).calls;
                function.branches_as(&earlier.functions[it])
                    && function.graph.blocks().all(calls_alike)
            });
            let origins = match counterpart.filter(|_| is_exact) {
                Some(same) => (function.graph.blocks())
                    .map(|block| (block, Some(Origin { function: same, block, is_same: true })))
                    .collect(),
                None => blocks::pair((new, id), (old, counterpart), &branches),
            };
            Match { counterpart, is_exact, origins }
        };
        self.functions.iter().map(of_function).collect()
    }

    /// The share of its executed instructions that `matches` has found again.
    pub fn share_matched(&self, runs: Runs<'_>, matches: &PrimaryMap<FunctionId, Match>) -> f64 {
        let mut found: SecondaryMap<FunctionId, SecondaryMap<Block, bool>> = SecondaryMap::new();
        for origin in matches.values().flat_map(|it| it.origins.values()).flatten() {
            found[origin.function][origin.block] = true;
        }
        let (mut matched, mut all) = (0.0, 0.0);
        for (id, function) in &self.functions {
            for (block, body) in &function.blocks {
                let work = runs(id, block) * f64::from(features::size(body));
                all += work;
                matched += if found[id][block] { work } else { 0.0 };
            }
        }
        if all > 0.0 { matched / all } else { 1.0 }
    }
}

impl Function {
    fn branches_as(&self, other: &Self) -> bool {
        self.graph == other.graph
            && self
                .blocks
                .values()
                .zip(other.blocks.values())
                .all(|(a, b)| a.outcomes == b.outcomes)
    }
}
