use std::hash::Hash;

use cranelift_entity::{EntityRef, Keys, PrimaryMap, SecondaryMap, entity_impl};
use laneway_flow::{Block, Digraph, Edge, Graph};
use rustc_hash::FxHashMap;

use crate::code::Body;

/// One copy of a block in a plan.
#[derive(Clone, std::marker::Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Copy(u32);
entity_impl!(Copy, "c");

impl Copy {
    pub const ENTRY: Self = Self(0);
}

/// Tells apart the ways of reaching a block: each of its states there becomes a copy.
pub trait Automaton {
    type State: Clone + Eq + Hash;

    /// The state at the function's entry, and in blocks that cannot be copied.
    fn start(&self) -> Self::State;
    fn step(&self, state: &Self::State, edge: Edge) -> Self::State;
}

/// Two automata side by side, which tell apart whatever either does.
impl<A: Automaton, B: Automaton> Automaton for (&A, &B) {
    type State = (A::State, B::State);

    fn start(&self) -> Self::State {
        (self.0.start(), self.1.start())
    }

    fn step(&self, state: &Self::State, edge: Edge) -> Self::State {
        (self.0.step(&state.0, edge), self.1.step(&state.1, edge))
    }
}

/// A graph of copies of a function's blocks. Copy 0 is the entry.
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
        Self::explore(graph.entry(), |&block| block, successors, usize::MAX).expect("no limit").0
    }

    /// The product of the function's graph and `automaton`, with the state of each copy, unless it
    /// exceeds `most_copies`.
    pub fn product<A: Automaton>(
        body: &Body,
        automaton: &A,
        most_copies: usize,
    ) -> Option<(Self, PrimaryMap<Copy, A::State>)> {
        let graph = &body.graph;
        let successors = |(block, state): &(Block, _)| {
            let along = |&edge| match graph.target(edge) {
                next if body.blocks[next].copyable => (next, automaton.step(state, edge)),
                next => (next, automaton.start()),
            };
            graph.outgoing(*block).iter().map(along).collect()
        };
        let entry = (graph.entry(), automaton.start());
        let (plan, pairs) = Self::explore(entry, |pair| pair.0, successors, most_copies)?;
        Some((plan, pairs.into_iter().map(|pair| pair.1).collect()))
    }

    /// Leads every edge into a copy to its `substitute` instead, and drops what is then unreachable.
    pub(super) fn substituting(&self, substitute: impl Fn(Copy) -> Copy) -> Self {
        let successors = |&copy: &Copy| self.successors(copy).map(&substitute).collect();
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
        Some((Self { copies }, keys))
    }

    /// Takes away the successors of a copy after the first `kept`.
    pub(crate) fn split_off_successors(&mut self, copy: Copy, kept: usize) -> Vec<Copy> {
        self.copies[copy].successors.split_off(kept)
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

    /// The copy that `edge`, one of the block's, leads to.
    pub fn follow(&self, copy: Copy, edge: Edge, graph: &Graph) -> Copy {
        self.copies[copy].successors[graph.slot(edge)]
    }

    /// The copies of each block.
    pub fn by_block(&self) -> SecondaryMap<Block, Vec<Copy>> {
        let mut copies: SecondaryMap<Block, Vec<Copy>> = SecondaryMap::new();
        self.copies().for_each(|copy| copies[self.block(copy)].push(copy));
        copies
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
