use std::hash::Hash;

use cranelift_entity::{EntityRef, Keys, PrimaryMap, entity_impl};
use laneway_flow::{Block, Digraph, Edge, Graph};
use rustc_hash::FxHashMap;

use crate::code::Body;

/// One copy of a block in a plan.
#[derive(Clone, std::marker::Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Copy(u32);
entity_impl!(Copy, "c");

/// Tells apart the ways of reaching a block: each of its states there becomes a copy.
pub trait Automaton {
    type State: Clone + Eq + Hash;

    /// The state at the function's entry, and in blocks that cannot be copied.
    fn start(&self) -> Self::State;
    fn step(&self, state: &Self::State, edge: Edge) -> Self::State;
}

/// A graph of copies of a function's blocks. Copy 0 is the entry, and reaches all the others.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    pub(super) copies: PrimaryMap<Copy, Node>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Node {
    pub block: Block,
    /// One for each of the block's outgoing edges, in their order.
    pub successors: Vec<Copy>,
}

impl Plan {
    /// One copy of each reachable block.
    pub fn unsplit(graph: &Graph) -> Self {
        let successors = |&block: &Block| graph.successors(block).collect();
        Self::explore(graph.entry(), |&block| block, successors, usize::MAX).expect("no limit")
    }

    /// The product of the function's graph and `automaton`, unless it exceeds `most_copies`.
    pub fn product(body: &Body, automaton: &impl Automaton, most_copies: usize) -> Option<Self> {
        let graph = &body.graph;
        let successors = |(block, state): &(Block, _)| {
            let along = |&edge| match graph.target(edge) {
                next if body.blocks[next].copyable => (next, automaton.step(state, edge)),
                next => (next, automaton.start()),
            };
            graph.outgoing(*block).iter().map(along).collect()
        };
        Self::explore((graph.entry(), automaton.start()), |pair| pair.0, successors, most_copies)
    }

    /// Leads every edge into a copy to its `substitute` instead, and drops what is then unreachable.
    pub(super) fn substituting(&self, substitute: impl Fn(Copy) -> Copy) -> Self {
        let successors = |&copy: &Copy| self.successors(copy).map(&substitute).collect();
        Self::explore(self.entry(), |&copy| self.block(copy), successors, usize::MAX)
            .expect("no limit")
    }

    /// Makes a copy for each key that `entry` reaches.
    fn explore<Key: Clone + Eq + Hash>(
        entry: Key,
        block: impl Fn(&Key) -> Block,
        successors: impl Fn(&Key) -> Vec<Key>,
        most_copies: usize,
    ) -> Option<Self> {
        let mut numbers = FxHashMap::from_iter([(entry.clone(), Copy::new(0))]);
        let mut keys = vec![entry];
        let mut copies = PrimaryMap::new();
        while let Some(key) = keys.get(copies.len()).cloned() {
            let number = |next: Key| {
                *numbers.entry(next).or_insert_with_key(|next| {
                    keys.push(next.clone());
                    Copy::new(keys.len() - 1)
                })
            };
            let successors = successors(&key).into_iter().map(number).collect();
            copies.push(Node { block: block(&key), successors });
            if keys.len() > most_copies {
                return None;
            }
        }
        Some(Self { copies })
    }

    pub fn copies(&self) -> Keys<Copy> {
        self.copies.keys()
    }

    pub fn block(&self, copy: Copy) -> Block {
        self.copies[copy].block
    }

    /// The outgoing edges of the copy's block, each with the copy that it leads to.
    pub fn edges(&self, copy: Copy, graph: &Graph) -> impl Iterator<Item = (Edge, Copy)> {
        graph.outgoing(self.block(copy)).iter().copied().zip(self.successors(copy))
    }

    /// An estimate of the machine instructions in all the copies.
    pub fn size(&self, body: &Body) -> u64 {
        self.copies.values().map(|node| u64::from(body.blocks[node.block].size)).sum()
    }
}

impl Digraph for Plan {
    type Node = Copy;

    fn node_count(&self) -> usize {
        self.copies.len()
    }

    fn entry(&self) -> Copy {
        Copy::new(0)
    }

    fn successors(&self, copy: Copy) -> impl Iterator<Item = Copy> {
        self.copies[copy].successors.iter().copied()
    }
}
