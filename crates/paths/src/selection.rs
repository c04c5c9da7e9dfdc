//! Selective profiling: which loops and calls are worth the probes of overlapping paths.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph, Order};
use serde::{Deserialize, Serialize};

use crate::program::Callee;
use crate::{FunctionId, Profile, Program};

/// A loop or a call is hot if it has this share of the runs of all loops and calls. That is about
/// where the shortest lane stops paying for its code.
const HOT_SHARE: f64 = 2e-5;

type Places = BTreeSet<(FunctionId, Block)>;

/// Where paths overlap. Elsewhere only Ball-Larus paths are counted. The order of its fields is
/// the file format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Selection {
    /// Those that hold a half of some pair. A call through a pointer pairs with no others.
    pub(crate) functions: BTreeSet<FunctionId>,
    /// By their headers.
    #[serde(with = "places")]
    pub(crate) loops: Places,
    /// By their blocks, since the calls of one block run equally often.
    #[serde(with = "places")]
    pub(crate) calls: Places,
}

impl Selection {
    /// The hot loops and calls, given how often each block ran. If nothing ran, it has them all.
    pub fn hot(program: &Program, runs: impl Fn(FunctionId, Block) -> f64) -> Self {
        let mut all = Self::default();
        for (id, function) in &program.functions {
            let (graph, order) = (&function.graph, Order::new(&function.graph));
            let back_edges =
                graph.edges().filter(|&it| order.is_back_edge(graph.source(it), graph.target(it)));
            all.loops.extend(back_edges.map(|edge| (id, graph.target(edge))));
            let calling = function.blocks.iter().filter(|(_, body)| !body.calls.is_empty());
            all.calls.extend(calling.map(|(block, _)| (id, block)));
        }
        let total: f64 = all.loops.iter().chain(&all.calls).map(|it| runs(it.0, it.1)).sum();
        let is_hot = |&(id, block): &(FunctionId, Block)| runs(id, block) >= HOT_SHARE * total;
        all.loops.retain(is_hot);
        all.calls.retain(is_hot);
        let entries = program.functions.iter().map(|(id, function)| (id, function.graph.entry()));
        all.functions.extend(entries.filter(is_hot).map(|(id, _)| id));
        all.with_both_halves(program)
    }

    /// The loops and calls that were hot in a profile of any kind.
    /// `program` may have been prepared in another way than the profile's.
    pub fn hot_in(program: &Program, profile: &Profile) -> Self {
        let mut runs: SecondaryMap<FunctionId, SecondaryMap<Block, f64>> = SecondaryMap::new();
        for (id, paths) in profile.acyclic_paths() {
            for path in paths {
                let blocks = path.blocks(&profile.program().functions[id].graph);
                blocks.for_each(|block| runs[id][block] += path.count as f64);
            }
        }
        let runs = &|id, block| runs[id][block];
        if program.expect_same(profile.program()).is_ok() {
            return Self::hot(program, runs);
        }
        let matches = program.match_with(profile.program(), runs);
        Self::hot(program, |id, block| {
            matches[id].origins[block].map_or(0.0, |it| runs(it.function, it.block))
        })
    }

    /// Adds the functions that its loops and calls are in, and those that the calls name.
    pub(crate) fn with_both_halves(mut self, program: &Program) -> Self {
        self.functions.extend(self.loops.iter().chain(&self.calls).map(|it| it.0));
        for &(id, block) in &self.calls {
            for &callee in &program.functions[id].blocks[block].calls {
                if let Callee::Direct(callee) = callee {
                    self.functions.insert(callee);
                }
            }
        }
        self
    }
}

/// Stores each block as its index.
mod places {
    use serde::de::Error;
    use serde::{Deserializer, Serializer};

    use super::*;

    pub fn serialize<S: Serializer>(places: &Places, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(places.iter().map(|&(function, block)| (function, block.as_u32())))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Places, D::Error> {
        let place = |(function, block)| match block {
            u32::MAX => Err(D::Error::custom("no block has this index")),
            _ => Ok((function, Block::from_u32(block))),
        };
        Vec::deserialize(deserializer)?.into_iter().map(place).collect()
    }
}
