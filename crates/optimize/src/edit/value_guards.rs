//! The edit that tests whether a value is a certain constant, and goes on in the same way whether or
//! not it is.

use laneway_flow::Digraph;

use crate::code::{Body, Op, Type, Value};

#[derive(Clone, Copy, Debug)]
pub struct ValueGuard {
    pub value: Value,
    /// The instruction that the test comes before.
    pub before: Value,
    pub constant: u64,
    /// How often it held in training, and how often not.
    pub weights: [u64; 2],
}

impl ValueGuard {
    /// Whether an integer is at hand before an instruction, and its block can be cut there.
    pub fn fits(body: &Body, value: Value, before: Value) -> bool {
        let (Some(tested), Some(block)) =
            (body.values.get(value), body.values.get(before).and_then(|it| it.block))
        else {
            return false;
        };
        let code = &body.blocks[block].instructions;
        let (earlier, later) = code.split_at(code.partition_point(|&it| it < before));
        let is_at_hand = body.parameters.contains(&value)
            || earlier.contains(&value)
            || tested.block.is_some() && body.values[before].op.operands().contains(&value);
        // A return may have to follow its call at once, and a landing pad comes first in its block.
        let is_after_call =
            earlier.last().is_some_and(|&it| matches!(body.values[it].op, Op::Call(_)));
        matches!(tested.ty, Type::Integer(_))
            && is_at_hand
            && !(is_after_call && body.graph.successors(block).next().is_none())
            && !matches!(body.values[before].op, Op::Phi(_) | Op::Barrier)
            && !later.iter().any(|&it| body.values[it].traits.is_slot)
    }
}
