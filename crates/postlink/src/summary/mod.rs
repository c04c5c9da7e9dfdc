//! Interprocedural register dataflow, after Goodwin, "Interprocedural Dataflow Analysis in an
//! Executable Optimizer", section 3.
//!
//! Each function is reduced to a [`SummaryGraph`]. Phase 1 carries effects from callees to callers,
//! and gives call-used, call-defined and call-killed. Phase 2 carries liveness from callers to
//! callees, and gives live-at-exit and live-at-entry. It steps over each call with the callee's
//! effect, so nothing flows from one caller to another: only valid paths count.
//!
//! ```text
//! entry --{uses rdi}--> call g ~~(effect of g)~~> return --{uses rax}--> exit
//! ```

mod graph;
#[cfg(test)]
mod tests;
mod unbranched;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use laneway_flow::{Analysis, Digraph, Order};

pub use self::graph::SummaryGraph;
use self::graph::{Kind, Node};
pub use self::unbranched::size_without_branch_nodes;
use crate::abi;
use crate::cfg::{Callee, FunctionId};
use crate::regset::{Effect, RegSet};

pub type Graphs = PrimaryMap<FunctionId, SummaryGraph>;

/// Who calls whom. An extra node, after the functions, leads to all of them.
pub struct CallGraph {
    callees: PrimaryMap<FunctionId, Vec<FunctionId>>,
}

impl CallGraph {
    pub fn new(graphs: &Graphs) -> Self {
        let distinct_callees = |graph: &SummaryGraph| {
            let mut callees: Vec<FunctionId> = graph.calls().map(|(callee, _)| callee).collect();
            callees.sort_unstable();
            callees.dedup();
            callees
        };
        let root = graphs.keys().collect();
        Self { callees: graphs.values().map(distinct_callees).chain([root]).collect() }
    }

    pub fn callees(&self, function: FunctionId) -> &[FunctionId] {
        &self.callees[function]
    }

    /// The functions, each after its callees unless it is part of a recursion.
    pub fn bottom_up(&self) -> Vec<FunctionId> {
        Order::new(self).nodes()[1..].iter().rev().copied().collect()
    }
}

impl Digraph for CallGraph {
    type Node = FunctionId;

    fn node_count(&self) -> usize {
        self.callees.len()
    }

    fn entry(&self) -> FunctionId {
        FunctionId::new(self.callees.len() - 1)
    }

    fn successors(&self, function: FunctionId) -> impl Iterator<Item = FunctionId> {
        self.callees[function].iter().copied()
    }
}

/// The result of phase 1.
pub struct CallEffects {
    /// What a call to each function does, as its callers see it.
    pub of_call: SecondaryMap<FunctionId, Effect>,
    /// The effect of the paths from each node to its function's exit.
    to_exit: PrimaryMap<FunctionId, Vec<Effect>>,
}

impl CallEffects {
    /// Phase 1 (Figure 8, but MUST-DEF is intersected where paths meet).
    pub fn solve(graphs: &Graphs, calls: &CallGraph) -> Self {
        let mut callers: SecondaryMap<FunctionId, Vec<FunctionId>> = SecondaryMap::new();
        for caller in graphs.keys() {
            calls.callees(caller).iter().for_each(|&callee| callers[callee].push(caller));
        }
        let mut effects = Self {
            of_call: SecondaryMap::with_default(Effect::NEVER),
            to_exit: graphs.values().map(|graph| vec![Effect::NEVER; graph.nodes.len()]).collect(),
        };
        let bottom_up = calls.bottom_up();
        let mut stale = SecondaryMap::with_default(true);
        while bottom_up.iter().any(|&function| stale[function]) {
            for &function in &bottom_up {
                if std::mem::take(&mut stale[function]) && effects.update(function, graphs) {
                    callers[function].iter().for_each(|&caller| stale[caller] = true);
                }
            }
        }
        effects
    }

    pub fn of(&self, callee: Callee) -> Effect {
        match callee {
            Callee::Function(function) => self.of_call[function],
            Callee::Unknown(effect) => effect,
        }
    }

    /// Solves one function with what is known of its callees, and tells whether its effect changed.
    fn update(&mut self, function: FunctionId, graphs: &Graphs) -> bool {
        let graph = &graphs[function];
        let mut states = std::mem::take(&mut self.to_exit[function]);
        while self.sweep(graph, &mut states) && graph.has_loops {}
        let effect = abi::seen_by_callers(states[graph.entry.index()]);
        self.to_exit[function] = states;
        std::mem::replace(&mut self.of_call[function], effect) != effect
    }

    fn sweep(&self, graph: &SummaryGraph, states: &mut [Effect]) -> bool {
        let mut changed = false;
        for (node, kind) in &graph.nodes {
            let old = states[node.index()];
            let along = |label: Effect, target: Node| label.then(states[target.index()]);
            let new = match *kind {
                Kind::Exit => Effect::NONE,
                Kind::Call { callee, returns_to } => old.or(along(self.of(callee), returns_to)),
                Kind::Flow { first_edge, edge_count } => {
                    let edges = graph.edges(first_edge, edge_count).iter();
                    edges.fold(old, |state, edge| state.or(along(edge.label, edge.target)))
                }
            };
            changed |= new != old;
            states[node.index()] = new;
        }
        changed
    }
}

/// Phase 2 (Figure 10): what is live at the exit of each function, given what is live there on
/// account of callers that are not in the graph.
pub fn live_at_exits(
    graphs: &Graphs,
    calls: &CallGraph,
    effects: &CallEffects,
    unseen_callers: impl Fn(FunctionId) -> RegSet,
) -> PrimaryMap<FunctionId, RegSet> {
    let returns = Returns { graphs, effects, order: Order::new(calls) };
    let live = laneway_flow::solve(&returns, graphs.keys().map(|id| (id, unseen_callers(id))));
    graphs.keys().map(|function| live[function].unwrap_or_default()).collect()
}

/// Phase 1 left the effect from each return node to its exit, so liveness at the return node
/// follows from liveness at that exit in one step.
struct Returns<'a> {
    graphs: &'a Graphs,
    effects: &'a CallEffects,
    order: Order<FunctionId>,
}

impl Analysis for Returns<'_> {
    type Node = FunctionId;
    type State = RegSet;

    fn priority(&self, function: FunctionId) -> u32 {
        self.order.rank(function).unwrap_or(u32::MAX)
    }

    fn transfer(&self, caller: FunctionId, &at_exit: &RegSet) -> Vec<(FunctionId, RegSet)> {
        let to_callee = |(callee, returns_to): (FunctionId, Node)| {
            let live = self.effects.to_exit[caller][returns_to.index()].live_before(at_exit);
            (callee, live - abi::scratched_by(self.effects.of_call[callee]))
        };
        self.graphs[caller].calls().map(to_callee).collect()
    }

    fn join(&self, _: FunctionId, live: &mut RegSet, incoming: RegSet) -> bool {
        let grows = !live.contains(incoming);
        *live |= incoming;
        grows
    }
}
