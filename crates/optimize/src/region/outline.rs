//! How much of a callee a clone needs.
//!
//! Until a function has had an effect, it can be abandoned and called afresh. So a clone may hold
//! only the hot lanes, and *start over* in the original wherever execution leaves them early.

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph, Order};

use crate::code::{Body, Exit};
use crate::cost::CostModel;
use crate::profile::Flow;

/// The instructions of a call and its return, besides the arguments.
pub const CALL_INSTRUCTIONS: u32 = 4;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    Absent,
    Kept,
    StartsOver,
}

pub struct Outline {
    pub roles: SecondaryMap<Block, Role>,
    pub size: u64,
    /// The executed instructions that starting over repeats or adds.
    pub wasted: f64,
}

impl Outline {
    pub fn whole(body: &Body) -> Self {
        Self::cutting(body, &Flow::default(), |_, _| false)
    }

    /// Starts over wherever repeating the work so far costs less than the code after it. None if
    /// no return would be left.
    pub fn of_callee(body: &Body, flow: &Flow, model: &dyn CostModel) -> Option<Self> {
        let order = Order::new(&body.graph);
        let repeats = body
            .graph
            .edges()
            .filter(|&e| order.is_back_edge(body.graph.source(e), body.graph.target(e)));
        let effects = body.graph.blocks().filter(|&block| !body.blocks[block].effect_free);
        let after_effects = effects.flat_map(|block| body.graph.successors(block));
        let too_late =
            reachable(body, after_effects.chain(repeats.map(|edge| body.graph.target(edge))));
        let outline = Self::cutting(body, flow, |block, done| {
            if too_late[block] {
                return false;
            }
            let rest = reachable(body, [block]);
            let rest: u32 =
                body.graph.blocks().filter(|&b| rest[b]).map(|b| body.blocks[b].size).sum();
            let spared = f64::from(rest) - f64::from(call_size(body));
            let wasted = flow.blocks[block] * f64::from(done + call_size(body));
            model.prefers(wasted < model.price() * spared, block.as_u32().into())
        });
        let returns = |(block, role): (Block, &Role)| {
            *role == Role::Kept && matches!(body.blocks[block].exit, Exit::Return(_))
        };
        outline.roles.iter().any(returns).then_some(outline)
    }

    /// `starts_over` is asked of each block with the most instructions that can come before it.
    fn cutting(body: &Body, flow: &Flow, starts_over: impl Fn(Block, u32) -> bool) -> Self {
        let mut outline = Self { roles: SecondaryMap::new(), size: 0, wasted: 0.0 };
        let (graph, order) = (&body.graph, Order::new(&body.graph));
        let mut done: SecondaryMap<Block, u32> = SecondaryMap::new();
        for &block in order.nodes() {
            let after = done[block] + body.blocks[block].size;
            graph.successors(block).for_each(|next| done[next] = done[next].max(after));
        }
        let mut pending = vec![(graph.entry(), 0.0)];
        while let Some((block, runs)) = pending.pop() {
            if outline.roles[block] == Role::Absent {
                if block != graph.entry() && starts_over(block, done[block]) {
                    outline.roles[block] = Role::StartsOver;
                    outline.size += u64::from(call_size(body));
                } else {
                    outline.roles[block] = Role::Kept;
                    outline.size += u64::from(body.blocks[block].size);
                    pending.extend(
                        graph.outgoing(block).iter().map(|&e| (graph.target(e), flow.edges[e])),
                    );
                }
            }
            if outline.roles[block] == Role::StartsOver {
                outline.wasted += runs * f64::from(done[block] + call_size(body));
            }
        }
        outline
    }
}

pub fn call_size(callee: &Body) -> u32 {
    CALL_INSTRUCTIONS + callee.parameters.len() as u32
}

fn reachable(body: &Body, from: impl IntoIterator<Item = Block>) -> SecondaryMap<Block, bool> {
    let (mut seen, mut pending) = (SecondaryMap::new(), Vec::from_iter(from));
    while let Some(block) = pending.pop() {
        if !std::mem::replace(&mut seen[block], true) {
            pending.extend(body.graph.successors(block));
        }
    }
    seen
}
