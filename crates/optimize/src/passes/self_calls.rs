//! Inlines a small recursive function into its own hot calls, one level deep.
//!
//! Half of the calls then save no registers, the leaves of the recursion often need no call, and each
//! level's branches get a history of their own.

use laneway_flow::Digraph;

use crate::code::{FunctionId, Value};
use crate::cost::Worth;
use crate::edit::Change;
use crate::planner::{Bid, Bids, Planner, Proposal, all_items, paying_bids};
use crate::report::Counter;
use crate::round::Round;
use crate::split::Flaw;

pub const SELF_CALLS_INLINED: Counter = Counter::changes("self_calls_inlined");

/// A call, its arguments, its return, and the saving and restoring of registers.
const CALL_INSTRUCTIONS: f64 = 16.0;

/// The calls within the copies remain.
const REMOVED_SHARE: f64 = 0.5;

/// In a larger function, the copies spill more than the calls did.
const LARGEST_BODY: u64 = 400;

/// Each copy has every call again, so only those that make this share of all entries are inlined.
const LEAST_SHARE: f64 = 0.1;

pub struct SelfCalls;

impl Planner for SelfCalls {
    type Item = Value;

    fn bids(round: &Round<'_>) -> Result<Bids<Value>, Flaw> {
        paying_bids(round, |body, flow| {
            let (added, entries) = (body.size(), flow.blocks[body.graph.entry()]);
            let calls = body.values.iter().filter(|it| it.1.traits.is_self_call);
            let bid = |(call, block)| {
                let runs = flow.blocks[block];
                let worth = Worth { saved: runs * CALL_INSTRUCTIONS * REMOVED_SHARE, added };
                (added <= LARGEST_BODY && runs >= LEAST_SHARE * entries)
                    .then_some((block, worth, call))
            };
            calls.filter_map(|(call, it)| Some((call, it.block?))).filter_map(bid).collect()
        })
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<Value>],
    ) -> Result<Option<Proposal>, Flaw> {
        all_items(round, function, accepted, SELF_CALLS_INLINED, Change::SelfCalls)
    }
}
