//! Partially dead stores (Bodík, section 9.3): a store that some paths overwrite unread is delayed to
//! the other paths. No path gets a store that it did not have.
//!
//! ```text
//!   p->state = IDLE;                       if (more) p->state = BUSY;
//!   if (more) p->state = BUSY;      =>     else p->state = IDLE;
//! ```

use std::collections::{BTreeMap, BTreeSet};

use laneway_flow::{Block, Order};

use crate::code::{Code, Distance, FunctionId, Op, Value};
use crate::cost::Worth;
use crate::edit::{Change, Sinking, SunkStore};
use crate::planner::{Bid, Bids, Planner, Proposal, all_items};
use crate::profile::Flow;
use crate::report::Counter;
use crate::round::Round;
use crate::split::Flaw;
use crate::view::Knowledge;

pub const STORES_DELAYED: Counter = Counter::changes("stores_delayed");

/// A store is followed through so many blocks, since its operands take registers on the way.
const MOST_BLOCKS: usize = 16;

/// What each of those blocks costs, for that reason.
const HOLDING_COST: f64 = 0.1;

pub struct DeadStores;

impl Planner for DeadStores {
    type Item = SunkStore;
    const NEEDS_TO_KNOW: Knowledge = Knowledge::Memory;

    fn bids(round: &Round<'_>) -> Result<Bids<SunkStore>, Flaw> {
        let of_function = |function| {
            let (code, flow) = (round.code(function)?, &round.profile.of(function).flow);
            let (order, mut bids) = (Order::new(&code.body().graph), Vec::new());
            for &block in
                order.nodes().iter().filter(|&&it| flow.blocks[it] >= round.model.least_runs(1))
            {
                for index in 0..code.body().blocks[block].instructions.len() {
                    let found = delayed(code, flow, &order, block, index);
                    let paying = found.filter(|it| round.model.pays(it.0));
                    bids.extend(paying.map(|(worth, item)| Bid {
                        pass: round.pass,
                        function,
                        block,
                        worth,
                        item,
                    }));
                }
            }
            Ok(Bids::from(bids))
        };
        Ok(round.each_function(of_function)?.into_iter().collect())
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<SunkStore>],
    ) -> Result<Option<Proposal>, Flaw> {
        let quiet_calls = round.code(function)?.body().quiet_calls();
        all_items(round, function, accepted, STORES_DELAYED, |mut stores| {
            stores.sort_by_key(|it| it.store);
            Change::Sink(Sinking { stores, quiet_calls })
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Passes,
    Overwritten,
    Needed,
}

/// What becomes of a store that is still to be made while these instructions run.
fn fate(code: &dyn Code, store: Value, block: Block, from: usize) -> Fate {
    let body = code.body();
    let Op::Store(ours, _) = body.values[store].op else { return Fate::Needed };
    for &value in &body.blocks[block].instructions[from..] {
        let definition = &body.values[value];
        match definition.op {
            Op::Store(theirs, _)
                if body.split_offset(theirs.address) == body.split_offset(ours.address)
                    && theirs.bytes >= ours.bytes =>
            {
                return Fate::Overwritten;
            }
            // Only its own instructions may start or end the life of a slot that it may lie in.
            Op::Call(_) if definition.traits.is_marker => return Fate::Needed,
            _ if definition.traits.may_not_return || definition.may_free() => return Fate::Needed,
            ref op if op.writes() && code.may_clobber(value, store, Distance::Near) => {
                return Fate::Needed;
            }
            Op::Load(_) | Op::Call(_) if code.may_read(value, store) => return Fate::Needed,
            _ => {}
        }
    }
    if Sinking::can_leave(&body.blocks[block].exit) { Fate::Passes } else { Fate::Needed }
}

/// Delays the instruction at this place, if it is a store that some path overwrites.
fn delayed(
    code: &dyn Code,
    flow: &Flow,
    order: &Order<Block>,
    home: Block,
    index: usize,
) -> Option<(Worth, SunkStore)> {
    let (body, graph) = (code.body(), &code.body().graph);
    let store = body.blocks[home].instructions[index];
    let Op::Store(access, stored) = body.values[store].op else { return None };
    let is_plain = |it: Value| {
        body.values[it].ty.bits().is_some() && !matches!(body.values[it].op, Op::Undefined)
    };
    if !is_plain(stored)
        || !is_plain(access.address)
        || fate(code, store, home, index + 1) != Fate::Passes
    {
        return None;
    }
    // The blocks that are entered only with the store still to be made, in order.
    let mut fates = BTreeMap::from([((order.rank(home), home), Fate::Passes)]);
    let mut pending = BTreeSet::from_iter(
        graph.outgoing(home).iter().map(|&it| graph.target(it)).map(|it| (order.rank(it), it)),
    );
    while let Some(key @ (_, block)) = pending.pop_first().filter(|_| fates.len() < MOST_BLOCKS) {
        let mut sources = graph.incoming(block).iter().map(|&edge| graph.source(edge));
        if !fates.contains_key(&key)
            && sources.all(|it| fates.get(&(order.rank(it), it)) == Some(&Fate::Passes))
        {
            let own = *fates.entry(key).or_insert(fate(code, store, block, 0));
            let next = graph
                .outgoing(block)
                .iter()
                .map(|&it| graph.target(it))
                .filter(|_| own == Fate::Passes);
            pending.extend(next.map(|it| (order.rank(it), it)));
        }
    }
    let (mut useful, mut edges, mut worth) = (BTreeSet::new(), Vec::new(), Worth::default());
    for (&(_, block), &fate) in fates.iter().rev() {
        let (inner, outer): (Vec<_>, Vec<_>) =
            graph.outgoing(block).iter().partition(|&&edge| useful.contains(&graph.target(edge)));
        match fate {
            Fate::Overwritten => worth.saved += flow.blocks[block],
            Fate::Passes if !inner.is_empty() => {
                // An edge from a branch into a merge needs a block of its own, and so a jump.
                let critical =
                    outer.iter().filter(|&&it| graph.incoming(graph.target(it)).len() > 1);
                worth.saved -= critical.map(|&it| flow.edges[it]).sum::<f64>()
                    + HOLDING_COST * flow.blocks[block];
                edges.extend(outer);
            }
            _ => continue,
        }
        useful.insert(block);
    }
    worth.added = edges.len() as u64;
    useful.contains(&home).then_some((worth, SunkStore { store, edges }))
}
