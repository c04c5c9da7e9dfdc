//! Derives the paths of code that cannot be run from those of the code that it came from: an earlier
//! build, or the same program before inlining and copying.
//!
//! The new code brings its own counts of edges. The old paths say how its branches go together.

mod crossings;
mod descendant;
mod division;
#[cfg(test)]
mod tests;

use laneway_flow::{Digraph, Graph};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

pub use self::descendant::{Descendant, Place};
use self::division::Habits;
use crate::code::FunctionId;
use crate::profile::{Flow, FunctionProfile, ProfileStore};

/// LLVM's counts are only this close to the true ones.
const TOLERABLE_RATIO: f64 = 1.25;

/// The functions that were profiled.
#[derive(Default)]
pub struct Ancestry {
    graphs: FxHashMap<FunctionId, Graph>,
    pub profile: ProfileStore,
    habits: FxHashMap<FunctionId, Habits>,
}

impl Ancestry {
    pub fn new(
        graphs: impl IntoIterator<Item = (FunctionId, Graph)>,
        profile: ProfileStore,
    ) -> Self {
        let graphs = FxHashMap::from_iter(graphs);
        let ran = graphs.iter().filter(|it| !profile.of(*it.0).paths.is_empty());
        let habits = ran.map(|(&id, graph)| (id, Habits::new(graph, &profile.of(id).paths)));
        Self { habits: habits.collect(), graphs, profile }
    }

    /// The profile of these functions, each of which comes with the counts of its edges.
    pub fn hand_down(&self, functions: &[(Descendant, Flow)]) -> ProfileStore {
        let derive = |(function, flow): &(Descendant, Flow)| match self.unchanged(function, flow) {
            Some(known) => known.clone(),
            None => {
                let paths =
                    division::divide(function, flow, &function.edge_origins(&self.graphs), self);
                FunctionProfile {
                    flow: Flow::new(&function.graph, &paths),
                    paths,
                    ..Default::default()
                }
            }
        };
        let mut store = ProfileStore::default();
        let derived: Vec<_> = functions.par_iter().map(derive).collect();
        for ((function, _), derived) in functions.iter().zip(derived) {
            *store.entry(function.id) = derived;
        }
        crossings::hand_down(self, functions, &mut store);
        store
    }

    /// For each edge of the function, how often the one that it stands for ran.
    pub fn counts_of_origins(&self, function: &Descendant) -> Vec<Option<f64>> {
        let origins = function.edge_origins(&self.graphs);
        let count = |edge| origins[edge].map(|(id, edge)| self.profile.of(id).flow.edges[edge]);
        function.graph.edges().map(count).collect()
    }

    /// Its ancestor's profile, if neither its graph nor its use has changed.
    fn unchanged(&self, function: &Descendant, flow: &Flow) -> Option<&FunctionProfile> {
        let ancestor = function.ancestor?;
        let (graph, known) = (self.graphs.get(&ancestor)?, self.profile.of(ancestor));
        let is_in_place = |block| function.ending(block).is_none_or(|it| it == (ancestor, block));
        let is_near = |a: f64, b: f64| a.max(b) <= TOLERABLE_RATIO * a.min(b);
        let hottest = flow.blocks.values().copied().fold(0.0, f64::max);
        let runs_alike = is_near(hottest, known.runs())
            || hottest > 0.0
                && is_near(flow.blocks[graph.entry()], known.flow.blocks[graph.entry()]);
        let is_same = *graph == function.graph && graph.blocks().all(is_in_place);
        (is_same && runs_alike && !known.paths.is_empty()).then_some(known)
    }
}
