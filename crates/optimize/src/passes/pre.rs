//! Partial redundancy elimination (PRE): the code motion of [`crate::values`], on the graph that
//! the copying has left.

use laneway_flow::Block;

use crate::code::{Body, FunctionId, Op, Value};
use crate::cost::Worth;
use crate::edit::{Carrier, Change, Formula, Patch};
use crate::planner::{Bid, Bids, Planner, Proposal};
use crate::profile::Flow;
use crate::report::{Counter, Report};
use crate::round::Round;
use crate::split::Flaw;
use crate::values;
use crate::view::Knowledge;

pub const LOADS_REMOVED: Counter = Counter::changes("loads_removed");
/// How often those ran in training, less the loads inserted for them.
pub const EXECUTED_LOADS_REMOVED: Counter = Counter::statistic("executed_loads_removed");
pub const COMPUTATIONS_REMOVED: Counter = Counter::changes("computations_removed");
/// Stores after which a test of addresses decides whether to load again.
pub const STORES_GUARDED: Counter = Counter::statistic("stores_guarded");

/// A subtraction, a comparison, a branch, and the jump back from the reloads.
const GUARD_INSTRUCTIONS: u64 = 4;

pub struct Pre;

impl Planner for Pre {
    type Item = Patch;
    const NEEDS_TO_KNOW: Knowledge = Knowledge::Memory;

    /// One for each function, since its values compete for registers.
    fn bids(round: &Round<'_>) -> Result<Bids<Patch>, Flaw> {
        let of_function = |function| {
            let (code, flow) = (round.code(function)?, &round.profile.of(function).flow);
            let (patch, cut_short) = values::patch(code, flow, round.options, round.model);
            let hottest = patch.reused.first().map(|&(user, _)| home(code.body(), user));
            let (pass, worth) = (round.pass, worth(&patch, code.body(), flow));
            let bid = hottest.map(|block| Bid { pass, function, block, worth, item: patch });
            let mut bids = Bids::from(Vec::from_iter(bid));
            bids.report.add(pass, Counter::SEARCHES_CUT_SHORT, cut_short.into());
            Ok(bids)
        };
        Ok(round.each_function(of_function)?.into_iter().collect())
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<Patch>],
    ) -> Result<Option<Proposal>, Flaw> {
        let Bid { item: patch, worth, pass, .. } = accepted[0];
        let (body, flow) = (round.code(function)?.body(), &round.profile.of(function).flow);
        let users = patch.reused.iter().map(|reuse| reuse.0);
        let (loads, others): (Vec<_>, Vec<_>) =
            users.partition(|&it| matches!(body.values[it].op, Op::Load(_)));
        let inserted = patch.carriers.values().map(|(carrier, _)| match carrier {
            Carrier::Computed(edge, Formula::Load(..)) => flow.edges[*edge],
            _ => 0.0,
        });
        let removed: f64 = loads.iter().map(|&load| flow.blocks[home(body, load)]).sum();
        let mut report = Report::default();
        report.add(pass, LOADS_REMOVED, loads.len() as u64);
        report.add(pass, EXECUTED_LOADS_REMOVED, (removed - inserted.sum::<f64>()) as u64);
        report.add(pass, COMPUTATIONS_REMOVED, others.len() as u64);
        report.add(pass, STORES_GUARDED, patch.guards.len() as u64);
        report.add(pass, Counter::BYTES_ADDED, worth.added_bytes());
        Proposal::new(round, function, Change::Reuse(patch.clone()), worth.added, report).map(Some)
    }
}

fn home(body: &Body, user: Value) -> Block {
    body.values[user].block.expect("a user is an instruction")
}

fn worth(patch: &Patch, body: &Body, flow: &Flow) -> Worth {
    let work = |like: Value| f64::from(body.values[like].traits.work);
    let saved =
        patch.reused.iter().map(|&(user, _)| flow.blocks[home(body, user)] * work(user)).sum();
    let mut worth = Worth { saved, added: GUARD_INSTRUCTIONS * patch.guards.len() as u64 };
    for (carrier, like) in patch.carriers.values() {
        worth += match carrier {
            Carrier::Computed(edge, _) => {
                Worth { saved: -flow.edges[*edge] * work(*like), added: 1 }
            }
            Carrier::Select(..) | Carrier::Guarded(..) => Worth { saved: 0.0, added: 1 },
            _ => Worth::default(),
        };
    }
    Worth {
        saved: worth.saved.max(0.0),
        added: worth.added.saturating_sub(patch.reused.len() as u64),
    }
}
