//! The edit that moves all but the head of a function into a new one.

use std::collections::BTreeSet;

use laneway_flow::Edge;

use crate::code::{Body, CallGraph, Cloning, Exit, FunctionId};
use crate::plan::CopyId;
use crate::split::{Folds, Rewrite, Splitting};

#[derive(Clone, Debug)]
pub struct Outlining {
    /// It gives the rest its own copies of the blocks that it shares with the head.
    pub splitting: Splitting,
    /// The copies that stay. No other leads back to them.
    pub head: BTreeSet<CopyId>,
}

impl Outlining {
    /// Its code must mean the same in another frame, and its tail calls need not stay jumps.
    pub fn suits(body: &Body, graph: &CallGraph, function: FunctionId) -> bool {
        body.cloning != Cloning::Forbidden
            && graph.summary(function).is_some_and(|it| !it.is_in_tail_cycle)
    }

    /// The unwinder has chosen the frame in which an exception lands, and all that follows stays there.
    pub fn is_unwinding(body: &Body, edge: Edge) -> bool {
        matches!(body.blocks[body.graph.source(edge)].exit, Exit::Other)
            && !body.is_return_from_call(edge)
    }

    /// The edges that leave the head: each with the copy that it leaves, and how often it ran.
    pub fn exits(&self) -> impl Iterator<Item = (CopyId, CopyId, u64)> {
        let Rewrite { plan, counts, .. } = self.splitting.root();
        let edges = self.head.iter().flat_map(move |&copy| {
            let successors = plan.copies[copy].successors.iter().zip(&counts.edges[copy]);
            successors.map(move |(&next, &count)| (copy, next, count))
        });
        edges.filter(|edge| !self.head.contains(&edge.1))
    }

    pub(super) fn holds(&self, body: &Body, graph: &CallGraph) -> bool {
        let Rewrite { function, plan, folds, .. } = self.splitting.root();
        let edges = |copy| plan.edges(copy, &body.graph);
        let (mut unwinding, mut pending) = (BTreeSet::new(), Vec::new());
        for &copy in self.head.iter().filter(|&&copy| plan.copies.is_valid(copy)) {
            pending.extend(edges(copy).filter(|it| Self::is_unwinding(body, it.0)).map(|it| it.1));
        }
        while let Some(copy) = pending.pop() {
            pending.extend(
                unwinding.insert(copy).then(|| edges(copy)).into_iter().flatten().map(|it| it.1),
            );
        }
        let mut rest = plan.copies().filter(|copy| !self.head.contains(copy));
        Self::suits(body, graph, *function)
            && self.splitting.clones().is_empty()
            && plan.copies().all(|copy| folds[copy] == Folds::default())
            && self.head.contains(&CopyId::ENTRY)
            && self.head.iter().all(|&copy| plan.copies.is_valid(copy))
            && unwinding.is_subset(&self.head)
            && self.exits().next().is_some()
            && rest.all(|copy| edges(copy).all(|it| !self.head.contains(&it.1)))
    }
}
