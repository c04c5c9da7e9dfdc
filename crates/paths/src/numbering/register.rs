//! Moves increments off the hot edges.
//!
//! A numbering gives each edge a value, and a path's number is their sum. The register need not
//! hold that sum: it may lag behind by any amount that is fixed for each block. Each block takes its
//! lag from its hottest incoming edge, so these edges, which form a spanning tree of greatest
//! weight among those directed away from the entry, need no code. Only the chords do.

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Edge, Graph, Order};

use super::Weights;
use crate::probe::{Action, Local, Sum};

/// [`Local::Path`], with its lags.
pub struct Register<'a> {
    graph: &'a Graph,
    values: SecondaryMap<Edge, u64>,
    lags: SecondaryMap<Block, u64>,
}

impl<'a> Register<'a> {
    /// `continues` tells the edges that paths run along from those at which they end.
    pub fn new(
        graph: &'a Graph,
        order: &Order<Block>,
        weights: &Weights,
        continues: impl Fn(Edge) -> bool,
        value: impl Fn(Edge) -> u64,
    ) -> Self {
        let values: SecondaryMap<_, _> = graph.edges().map(|edge| (edge, value(edge))).collect();
        let mut lags: SecondaryMap<Block, u64> = SecondaryMap::new();
        for &block in order.nodes() {
            let incoming = graph.incoming(block).iter().copied();
            let live = |&edge: &Edge| order.is_reachable(graph.source(edge)) && continues(edge);
            if let Some(edge) = incoming.filter(live).max_by_key(|&edge| weights[edge]) {
                lags[block] = lags[graph.source(edge)].wrapping_add(values[edge]);
            }
        }
        Self { graph, values, lags }
    }

    /// The sum so far, in `block`.
    pub fn read(&self, block: Block) -> Sum {
        Sum::from(Local::Path) + self.lags[block]
    }

    /// The sum with `edge` included, before the edge's own increment.
    pub fn read_across(&self, edge: Edge) -> Sum {
        self.read(self.graph.source(edge)) + self.values[edge]
    }

    /// Makes `sum` the sum so far, in `block`.
    pub fn write(&self, block: Block, sum: impl Into<Sum>) -> Action {
        Action::Set(Local::Path, sum.into() - self.lags[block])
    }

    /// The increment of an edge that paths run along, if it is a chord.
    pub fn advance(&self, edge: Edge) -> Option<Action> {
        let sum = self.read_across(edge) - self.lags[self.graph.target(edge)];
        (sum.constant != 0).then_some(Action::Set(Local::Path, sum))
    }
}
