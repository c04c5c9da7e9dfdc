//! The edit that delays a store to the edges on which nothing is about to overwrite it.

use laneway_flow::{Digraph, Edge};

use crate::code::{Body, Exit, Op, Value};

#[derive(Clone, Debug, Default)]
pub struct Sinking {
    pub stores: Vec<SunkStore>,
    /// The calls that were found not to synchronize, which the verifier cannot see for itself.
    pub quiet_calls: Vec<Value>,
}

#[derive(Clone, Debug)]
pub struct SunkStore {
    pub store: Value,
    /// Each gets a copy of it.
    pub edges: Vec<Edge>,
}

impl Sinking {
    /// Whether all that it names is of the right kind. That each path keeps its last store is for the
    /// verifier to prove.
    pub(super) fn fits(&self, body: &Body) -> bool {
        let op = |value| body.values.get(value).map(|it| &it.op);
        let holds_code = |&edge: &Edge| {
            body.graph.edges().any(|it| it == edge)
                && Self::can_leave(&body.blocks[body.graph.source(edge)].exit)
                && body.graph.target(edge) != body.graph.entry()
        };
        let is_store = |it: &SunkStore| matches!(op(it.store), Some(Op::Store(..)));
        self.stores.iter().all(|it| is_store(it) && it.edges.iter().all(holds_code))
            && self.stores.is_sorted_by(|a, b| a.store < b.store)
            && self.quiet_calls.iter().all(|&it| matches!(op(it), Some(Op::Call(_))))
    }

    /// Whether each edge of this exit can hold code.
    pub fn can_leave(exit: &Exit) -> bool {
        matches!(exit, Exit::Jump | Exit::Branch { .. } | Exit::Switch { .. })
    }
}
