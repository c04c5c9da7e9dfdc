//! Trades branches that the processor cannot predict for selects, and keeps such selects as they are.

use laneway_flow::Block;

use crate::code::{Body, FunctionId, Op, Value};
use crate::cost::{Worth, cycles};
use crate::edit::{Change, Conversion, Selection};
use crate::planner::{Bid, Bids, Planner, Proposal, all_items, paying_bids};
use crate::profile::Flow;
use crate::report::Counter;
use crate::round::Round;
use crate::split::Flaw;

pub const BRANCHES_AVOIDED: Counter = Counter::changes("branches_avoided");

/// What follows a select waits for it, and for a share of its condition's latency. Other work hides
/// the rest.
const SELECT_LATENCY: f64 = 1.0;
const EXPOSED_SHARE: f64 = 0.25;
const LATENCY_DEPTH: u32 = 4;

/// Every other one needs a move too.
const SELECT_INSTRUCTIONS: f64 = 1.5;

/// An access without a partner has its address selected, and later accesses wait for that. At a price
/// of one select, a compressor took a tenth longer.
const SELECTS_PER_LONE_ACCESS: usize = 3;

pub struct Selects;

impl Planner for Selects {
    type Item = Selection;

    fn bids(round: &Round<'_>) -> Result<Bids<Selection>, Flaw> {
        paying_bids(round, |body, flow| {
            // Under stress, half of the branches are left to the passes that copy them.
            let heads =
                body.blocks.keys().filter(|it| round.model.prefers(true, it.as_u32().into()));
            let converted = heads.filter_map(|head| {
                let conversion = Conversion::at(body, head)?;
                Some((head, worth(body, flow, &conversion), Selection::Convert(conversion)))
            });
            let probed = body.findings.keys().filter(|_| !round.is_repeat);
            converted.chain(probed.filter_map(|&it| keep(body, it))).collect()
        })
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<Selection>],
    ) -> Result<Option<Proposal>, Flaw> {
        all_items(round, function, accepted, BRANCHES_AVOIDED, Change::Selections)
    }
}

/// What one run gains by not being predicted, in instructions.
fn gain_of_waiting(body: &Body, place: Value, condition: Value) -> f64 {
    let wait = SELECT_LATENCY + EXPOSED_SHARE * latency(body, condition, LATENCY_DEPTH);
    cycles::as_instructions(body.findings(place).miss_rate() * cycles::MISPREDICTION - wait)
}

/// The cycles that its own block takes to compute a value, up to `depth` instructions back.
fn latency(body: &Body, value: Value, depth: u32) -> f64 {
    let definition = &body.values[value];
    let is_near = |it: &Value| depth > 0 && body.values[*it].block == definition.block;
    let operands = definition.op.operands().into_iter().filter(is_near);
    let own = match definition.op {
        Op::Load(_) => cycles::LOAD_LATENCY,
        Op::Phi(_) | Op::Offset { .. } | Op::Element { .. } => 0.0,
        _ => definition.traits.work.into(),
    };
    own + operands.map(|it| latency(body, it, depth - 1)).fold(0.0, f64::max)
}

fn worth(body: &Body, flow: &Flow, conversion: &Conversion) -> Worth {
    let &Conversion { head, arrivals, ref steps } = conversion;
    let (branch, condition) = (body.exit_instruction(head), body.blocks[head].exit.selector());
    let shares = arrivals.map(|edge| flow.edges[edge] / flow.blocks[head].max(1.0));
    let (mut selects, mut in_vain) = (conversion.selected(body).count(), 0.0);
    for step in steps {
        match step.map(|it| it.map(|value| &body.values[value])) {
            [Some(first), Some(second)] => {
                let operands = first.op.operands().into_iter().zip(second.op.operands());
                selects += operands.filter(|(a, b)| a != b).count();
            }
            [first, second] => {
                let only = first.or(second).expect("a step has an instruction");
                in_vain += f64::from(only.traits.work) * shares[usize::from(first.is_some())];
                let is_access = matches!(only.op, Op::Load(_) | Op::Store(..));
                selects += if is_access { SELECTS_PER_LONE_ACCESS } else { 0 };
            }
        }
    }
    let gain = gain_of_waiting(body, branch, condition.expect("it is a branch"));
    let saved =
        body.findings(branch).runs() * (gain - in_vain - SELECT_INSTRUCTIONS * selects as f64);
    Worth { saved, added: selects as u64 }
}

/// LLVM judges by how often a condition holds, and makes branches that cannot be predicted.
fn keep(body: &Body, place: Value) -> Option<(Block, Worth, Selection)> {
    let Op::Select { condition, .. } = body.values[place].op else { return None };
    // It is seldom known whether LLVM would have, so this claims the least that still pays.
    let saved = gain_of_waiting(body, place, condition).min(1.0);
    Some((body.values[place].block?, Worth { saved, added: 0 }, Selection::Keep(place)))
}
