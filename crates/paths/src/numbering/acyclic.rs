//! Ball and Larus' numbering of one function's acyclic paths ("Efficient Path Profiling").
//!
//! A path starts at the entry or at the target of a cut edge, and ends at a cut edge or in a block
//! without successors. An edge's value is the number of paths that leave its source by earlier
//! edges. So the paths with a common prefix have consecutive numbers, and the sum over the prefix
//! is the first of them.

use cranelift_entity::{EntitySet, SecondaryMap};
use laneway_flow::{Block, Digraph, Edge, Graph, Order};

use super::Ranges;
use crate::program::Function;

pub struct Acyclic {
    pub order: Order<Block>,
    cut: EntitySet<Edge>,
    values: SecondaryMap<Edge, u64>,
    paths_from: SecondaryMap<Block, u64>,
    starts: Ranges<Block>,
    first_numbers: SecondaryMap<Block, u64>,
}

impl Acyclic {
    /// Also cuts the edges into blocks from which more than `cap` paths lead.
    pub fn new(function: &Function, cap: u64) -> Self {
        let graph = &function.graph;
        let order = Order::new(graph);
        let (mut cut, mut values) = (EntitySet::new(), SecondaryMap::new());
        let mut paths_from: SecondaryMap<Block, u64> = SecondaryMap::new();
        for &block in order.nodes().iter().rev() {
            let mut paths = 0;
            for &edge in graph.outgoing(block) {
                let target = graph.target(edge);
                values[edge] = paths;
                if function.always_cuts(&order, edge) || paths_from[target] > cap {
                    cut.insert(edge);
                    paths += 1;
                } else {
                    paths += paths_from[target];
                }
            }
            paths_from[block] = paths.max(1);
        }

        let (mut starts, mut first_numbers) = (Ranges::starting_at(0), SecondaryMap::new());
        for &block in order.nodes() {
            if block == graph.entry() || graph.incoming(block).iter().any(|&e| cut.contains(e)) {
                first_numbers[block] = starts.push(block, paths_from[block]);
            }
        }
        Self { order, cut, values, paths_from, starts, first_numbers }
    }

    pub fn path_count(&self) -> u64 {
        self.starts.end
    }

    pub fn paths_from(&self, block: Block) -> u64 {
        self.paths_from[block]
    }

    pub fn is_cut(&self, edge: Edge) -> bool {
        self.cut.contains(edge)
    }

    pub fn is_back_edge(&self, graph: &Graph, edge: Edge) -> bool {
        self.order.is_back_edge(graph.source(edge), graph.target(edge))
    }

    pub fn value(&self, edge: Edge) -> u64 {
        self.values[edge]
    }

    /// The number of the first path that starts at `block`.
    pub fn first_number(&self, block: Block) -> u64 {
        self.first_numbers[block]
    }

    /// Where a path starts, and its number among those that start there.
    pub fn start(&self, path: u64) -> Option<(Block, u64)> {
        self.starts.find(path)
    }

    /// Each block of the `rest`th path from `start`, with the edge that leaves it.
    pub fn follow(
        &self,
        graph: &Graph,
        start: Block,
        mut rest: u64,
    ) -> impl Iterator<Item = (Block, Option<Edge>)> {
        let mut next = Some(start);
        std::iter::from_fn(move || {
            let block = next?;
            let outgoing = graph.outgoing(block);
            let later = outgoing.partition_point(|&edge| self.values[edge] <= rest);
            let edge = outgoing[..later].last().copied();
            rest -= edge.map_or(0, |edge| self.values[edge]);
            next = edge.filter(|&edge| !self.is_cut(edge)).map(|edge| graph.target(edge));
            Some((block, edge))
        })
    }
}
