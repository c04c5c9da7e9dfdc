//! A function whose blocks are known to hold code of the profiled ones, and what follows for its edges.

use std::collections::VecDeque;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Edge, Graph};
use rustc_hash::FxHashMap;

use crate::code::FunctionId;

/// No more blocks than this are searched for the code that an edge leads to.
const MOST_SEARCHED: usize = 48;

/// A block that was profiled.
pub type Place = (FunctionId, Block);

pub(super) type EdgeOrigins = SecondaryMap<Edge, Option<(FunctionId, Edge)>>;

pub struct Descendant {
    pub id: FunctionId,
    pub graph: Graph,
    /// The profiled function whose role it has.
    pub ancestor: Option<FunctionId>,
    /// Where each block's code comes from, in its order.
    pub sources: SecondaryMap<Block, Vec<Place>>,
}

impl Descendant {
    /// The profiled block that `block` ends as.
    pub(super) fn ending(&self, block: Block) -> Option<Place> {
        self.sources[block].last().copied()
    }

    /// For each outcome of a branch, the profiled one that it stands for. LLVM reverses branches, so an
    /// outcome is known by the code that it leads to.
    pub(super) fn edge_origins(&self, graphs: &FxHashMap<FunctionId, Graph>) -> EdgeOrigins {
        let mut origins = EdgeOrigins::new();
        for block in self.graph.blocks().filter(|&it| self.graph.outgoing(it).len() > 1) {
            let Some((function, branch)) = self.ending(block) else { continue };
            let Some(old) = graphs.get(&function).filter(|it| it.outgoing(branch).len() > 1) else {
                continue;
            };
            let origin = |&edge: &Edge| {
                let (sequel, distance) = self.first_code_of(function, self.graph.target(edge))?;
                Some((edge_towards(old, branch, sequel)?, distance))
            };
            let edges = self.graph.outgoing(block);
            let mut found = Vec::from_iter(edges.iter().map(origin));
            if let ([first, second], &[a, b]) = (&mut found[..], old.outgoing(branch)) {
                let other = |(edge, _): (Edge, usize)| Some((if edge == a { b } else { a }, 0));
                match (*first, *second) {
                    (Some(x), Some(y)) if x.0 != y.0 => {}
                    (Some(x), Some(y)) if x.1 == y.1 => (*first, *second) = (None, None),
                    (Some(x), y) if y.is_none_or(|y| x.1 < y.1) => *second = other(x),
                    (_, Some(y)) => *first = other(y),
                    _ => {}
                }
            }
            for (&edge, found) in edges.iter().zip(found) {
                origins[edge] = found.map(|it| (function, it.0));
            }
        }
        origins
    }

    /// The nearest code of `function` from `start` on, and how many blocks away it is.
    fn first_code_of(&self, function: FunctionId, start: Block) -> Option<(Block, usize)> {
        let onwards = |block| self.graph.outgoing(block).iter().map(|&it| self.graph.target(it));
        nearest(start, onwards, |block| {
            self.sources[block].iter().find(|it| it.0 == function).map(|it| it.1)
        })
    }
}

/// The edge from `branch` that is the shortest way to `goal`.
fn edge_towards(graph: &Graph, branch: Block, goal: Block) -> Option<Edge> {
    let backwards = |block| graph.incoming(block).iter().map(|&it| graph.source(it));
    nearest(goal, backwards, |block| graph.edge_between(branch, block)).map(|it| it.0)
}

fn nearest<T, I: Iterator<Item = Block>>(
    start: Block,
    neighbours: impl Fn(Block) -> I,
    find: impl Fn(Block) -> Option<T>,
) -> Option<(T, usize)> {
    let (mut seen, mut pending) = (vec![start], VecDeque::from([(start, 0)]));
    while let Some((block, distance)) = pending.pop_front() {
        if let Some(found) = find(block) {
            return Some((found, distance));
        }
        for next in neighbours(block) {
            if seen.len() < MOST_SEARCHED && !seen.contains(&next) {
                seen.push(next);
                pending.push_back((next, distance + 1));
            }
        }
    }
    None
}
