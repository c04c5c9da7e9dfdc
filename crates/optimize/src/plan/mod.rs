//! Plans: graphs of copies of a function's blocks, made by running automata over its edges.

mod hot_paths;
mod reducible;

use std::hash::Hash;

use cranelift_entity::{EntityRef, Keys, PrimaryMap, SecondaryMap, entity_impl};
use laneway_flow::{Block, Digraph, Edge, Graph};
use rustc_hash::FxHashMap;

pub(crate) use self::hot_paths::{HotPathAutomaton, Lane, Prefix};
use crate::code::Body;

/// One copy of a block in a plan.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CopyId(u32);
entity_impl!(CopyId, "c");

impl CopyId {
    pub const ENTRY: Self = Self(0);
}

/// Tells apart the ways of reaching a block: each of its states there becomes a copy.
pub trait Automaton {
    type State: Clone + Eq + Hash;

    /// The state at the function's entry, and in blocks that cannot be copied.
    fn start(&self) -> Self::State;
    fn step(&self, state: &Self::State, edge: Edge) -> Self::State;
}

/// A copy, and a state of an automaton.
pub type Pair<A> = (CopyId, <A as Automaton>::State);

/// A graph of copies of a function's blocks. Copy 0 is the entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    pub(crate) copies: PrimaryMap<CopyId, Node>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Node {
    pub block: Block,
    /// One for each of the block's outgoing edges, in their order.
    pub successors: Vec<CopyId>,
}

impl Plan {
    /// One copy of each reachable block.
    pub fn unsplit(graph: &Graph) -> Self {
        let successors = |&block: &Block| graph.successors(block).collect();
        Self::explore(graph.entry(), |&block| block, successors, usize::MAX).expect("no limit").0
    }

    /// The product of this plan and `automaton`, unless it exceeds `most_copies`. Each of its copies
    /// comes with the copy that it was made from, and its state.
    pub fn times<A: Automaton>(
        &self,
        body: &Body,
        automaton: &A,
        most_copies: usize,
    ) -> Option<(Self, Vec<Pair<A>>)> {
        let successors = |(copy, state): &(CopyId, _)| {
            let along = |(edge, next)| match body.blocks[self.block(next)].copyable {
                true => (next, automaton.step(state, edge)),
                false => (next, automaton.start()),
            };
            self.edges(*copy, &body.graph).map(along).collect()
        };
        let entry = (self.entry(), automaton.start());
        Self::explore(entry, |pair| self.block(pair.0), successors, most_copies)
    }

    /// Leads every edge into a copy to its `substitute` instead, and drops what is then unreachable.
    pub(crate) fn substituting(&self, substitute: impl Fn(CopyId) -> CopyId) -> Self {
        let successors = |&copy: &CopyId| self.successors(copy).map(&substitute).collect();
        Self::explore(self.entry(), |&copy| self.block(copy), successors, usize::MAX)
            .expect("no limit")
            .0
    }

    /// Makes a copy for each key that `entry` reaches, and returns the keys in their order.
    pub(crate) fn explore<Key: Clone + Eq + Hash>(
        entry: Key,
        block: impl Fn(&Key) -> Block,
        mut successors: impl FnMut(&Key) -> Vec<Key>,
        most_copies: usize,
    ) -> Option<(Self, Vec<Key>)> {
        let mut numbers = FxHashMap::from_iter([(entry.clone(), CopyId::new(0))]);
        let mut keys = vec![entry];
        let mut copies = PrimaryMap::new();
        while let Some(key) = keys.get(copies.len()).cloned() {
            let number = |next: Key| {
                *numbers.entry(next).or_insert_with_key(|next| {
                    keys.push(next.clone());
                    CopyId::new(keys.len() - 1)
                })
            };
            let successors = successors(&key).into_iter().map(number).collect();
            copies.push(Node { block: block(&key), successors });
            if keys.len() > most_copies {
                return None;
            }
        }
        Some((Self { copies }, keys))
    }

    /// Takes away the successors of a copy after the first `kept`.
    pub(crate) fn split_off_successors(&mut self, copy: CopyId, kept: usize) -> Vec<CopyId> {
        self.copies[copy].successors.split_off(kept)
    }

    pub fn copies(&self) -> Keys<CopyId> {
        self.copies.keys()
    }

    pub fn block(&self, copy: CopyId) -> Block {
        self.copies[copy].block
    }

    /// The outgoing edges of the copy's block, each with the copy that it leads to.
    pub fn edges(&self, copy: CopyId, graph: &Graph) -> impl Iterator<Item = (Edge, CopyId)> {
        graph.outgoing(self.block(copy)).iter().copied().zip(self.successors(copy))
    }

    /// The copy that `edge`, one of the block's, leads to.
    pub fn follow(&self, copy: CopyId, edge: Edge, graph: &Graph) -> CopyId {
        self.copies[copy].successors[graph.slot(edge)]
    }

    /// The copies of each block.
    pub fn by_block(&self) -> SecondaryMap<Block, Vec<CopyId>> {
        let mut copies: SecondaryMap<Block, Vec<CopyId>> = SecondaryMap::new();
        self.copies().for_each(|copy| copies[self.block(copy)].push(copy));
        copies
    }

    /// An estimate of the machine instructions in all the copies.
    pub fn size(&self, body: &Body) -> u64 {
        self.copies.values().map(|node| u64::from(body.blocks[node.block].size)).sum()
    }
}

impl Digraph for Plan {
    type Node = CopyId;

    fn node_count(&self) -> usize {
        self.copies.len()
    }

    fn entry(&self) -> CopyId {
        CopyId::new(0)
    }

    fn successors(&self, copy: CopyId) -> impl Iterator<Item = CopyId> {
        self.copies[copy].successors.iter().copied()
    }
}
