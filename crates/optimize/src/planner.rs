//! What every pass that changes code has in common: it bids for room, and then writes its edits.

use std::collections::BTreeMap;

use laneway_flow::Block;
use rayon::prelude::*;

use crate::code::{Body, FunctionId};
use crate::cost::{Worth, bytes, cycles};
use crate::edit::{Change, Edit};
use crate::ledger::Ledger;
use crate::profile::Flow;
use crate::report::{Counter, Decline, Declined, Report};
use crate::round::Round;
use crate::split::Flaw;
use crate::view::Knowledge;

/// A pass, as its own file writes it. Both steps may run for many functions at once.
pub trait Planner {
    /// What it remembers of one change between the two steps.
    type Item: Send + Sync;

    /// Whether it has an edit for a function even if no bid there was accepted.
    const EDITS_EVERY_FUNCTION: bool = false;

    const NEEDS_TO_KNOW: Knowledge = Knowledge::Local;

    fn bids(round: &Round<'_>) -> Result<Bids<Self::Item>, Flaw>;

    /// What it expects to bid, before the passes ahead of it have run.
    fn forecast(round: &Round<'_>) -> Result<Vec<Worth>, Flaw> {
        Ok(Self::bids(round)?.all.iter().map(|bid| bid.worth).collect())
    }

    /// Makes the accepted changes in one function.
    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<Self::Item>],
    ) -> Result<Option<Proposal>, Flaw>;
}

/// A change that the ledger takes or leaves whole.
pub struct Bid<Item> {
    /// The pass or splitter that gets the credit.
    pub pass: &'static str,
    pub function: FunctionId,
    pub block: Block,
    pub worth: Worth,
    pub item: Item,
}

pub struct Bids<Item> {
    pub all: Vec<Bid<Item>>,
    /// What was declined before bidding.
    pub report: Report,
}

impl<Item> FromIterator<Self> for Bids<Item> {
    fn from_iter<I: IntoIterator<Item = Self>>(parts: I) -> Self {
        let mut whole = Self::from(Vec::new());
        for part in parts {
            whole.all.extend(part.all);
            whole.report.merge(part.report);
        }
        whole
    }
}

impl<Item> From<Vec<Bid<Item>>> for Bids<Item> {
    fn from(all: Vec<Bid<Item>>) -> Self {
        Self { all, report: Report::default() }
    }
}

impl<Item> Bid<Item> {
    pub(crate) fn declined(&self, round: &Round<'_>, reason: Decline) -> Declined {
        declined(round, self.function, self.block, reason)
    }
}

pub(crate) fn declined(
    round: &Round<'_>,
    function: FunctionId,
    block: Block,
    reason: Decline,
) -> Declined {
    let executions = round.profile.of(function).flow.blocks[block] as u64;
    Declined { function, block, executions, reason }
}

/// An edit, and what to report if it is applied.
pub struct Proposal {
    pub edit: Edit,
    /// Instructions, by the edit itself and not by its bids.
    pub added: u64,
    pub report: Report,
}

impl Proposal {
    /// Has the change checked.
    pub fn new(
        round: &Round<'_>,
        function: FunctionId,
        change: Change,
        added: u64,
        report: Report,
    ) -> Result<Self, Flaw> {
        Ok(Self { edit: Edit::checked(round.program, function, change)?, added, report })
    }
}

/// For a pass whose changes are independent: what `find` sees in each function, as a block, a worth
/// and an item for each change. Those that pay become bids.
pub fn paying_bids<Item: Send>(
    round: &Round<'_>,
    find: impl Fn(&Body, &Flow) -> Vec<(Block, Worth, Item)> + Sync,
) -> Result<Bids<Item>, Flaw> {
    let of_function = |function| {
        let found =
            find(round.code(function)?.body(), &round.profile.of(function).flow).into_iter();
        let bids = found.map(|(block, worth, item)| Bid {
            pass: round.pass,
            function,
            block,
            worth,
            item,
        });
        Ok(Bids::from(Vec::from_iter(bids.filter(|bid| round.model.pays(bid.worth)))))
    };
    Ok(round.each_function(of_function)?.into_iter().collect())
}

/// For such a pass: one `change` of all accepted items, which `counter` counts.
pub fn all_items<Item: Clone>(
    round: &Round<'_>,
    function: FunctionId,
    accepted: &[&Bid<Item>],
    counter: Counter,
    change: impl FnOnce(Vec<Item>) -> Change,
) -> Result<Option<Proposal>, Flaw> {
    let (mut report, added) = (Report::default(), accepted.iter().map(|bid| bid.worth.added).sum());
    report.add(round.pass, counter, accepted.len() as u64);
    report.add(round.pass, Counter::BYTES_ADDED, bytes(added));
    let saved: f64 = accepted.iter().map(|bid| bid.worth.saved).sum();
    report.add(round.pass, Counter::CYCLES_SAVED, (saved / cycles::as_instructions(1.0)) as u64);
    let items = accepted.iter().map(|bid| bid.item.clone()).collect();
    Proposal::new(round, function, change(items), added, report).map(Some)
}

/// The result of a round.
pub struct Proposals {
    /// At most one for each function, in the order of the round's.
    pub all: Vec<Proposal>,
    /// What was declined.
    pub report: Report,
}

/// Any [`Planner`], as the table of passes holds it.
#[derive(Clone, Copy)]
pub struct Pass {
    /// What it would bid for, so that the ledger can hold room for that.
    pub forecast: fn(&Round<'_>) -> Result<Vec<Worth>, Flaw>,
    pub plan: fn(&Round<'_>, &Ledger) -> Result<Proposals, Flaw>,
    pub needs_to_know: Knowledge,
}

impl Pass {
    pub const fn of<P: Planner>() -> Self {
        Self { forecast: P::forecast, plan: plan::<P>, needs_to_know: P::NEEDS_TO_KNOW }
    }
}

fn plan<P: Planner>(round: &Round<'_>, ledger: &Ledger) -> Result<Proposals, Flaw> {
    let Bids { all: bids, mut report } = P::bids(round)?;
    let grant = ledger.grant(&Vec::from_iter(bids.iter().map(|bid| bid.worth)), round.model);
    let mut accepted: BTreeMap<FunctionId, Vec<_>> = BTreeMap::new();
    for (bid, is_accepted) in bids.iter().zip(grant.accepted) {
        match is_accepted {
            true => accepted.entry(bid.function).or_default().push(bid),
            false => report.decline(bid.pass, bid.declined(round, Decline::OverBudget)),
        }
    }
    let propose =
        |function, bids: &[&Bid<P::Item>]| match P::EDITS_EVERY_FUNCTION || !bids.is_empty() {
            true => P::propose(round, function, bids),
            false => Ok(None),
        };
    let mut chosen =
        Vec::from_iter(round.functions.iter().map(|it| accepted.remove(it).unwrap_or_default()));
    let work = round.functions.par_iter().zip(&chosen).with_max_len(1);
    let proposals: Vec<_> = work.map(|(&function, bids)| propose(function, bids)).collect();
    let mut proposals: Vec<_> = proposals.into_iter().collect::<Result<_, _>>()?;

    // Changes that overlap add more than their bids did. The functions that gain least make way.
    let added = |proposal: &Option<Proposal>| proposal.as_ref().map_or(0, |it| it.added);
    let gain = |index: usize| {
        let saved = chosen[index].iter().map(|bid| bid.worth.saved).sum();
        Worth { saved, added: added(&proposals[index]) }.saved_per_byte()
    };
    let mut ranking = Vec::from_iter((0..proposals.len()).map(|index| (index, gain(index))));
    ranking.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut room = grant.room;
    for (index, _) in ranking {
        let (bids, proposal) = (&mut chosen[index], &mut proposals[index]);
        while bytes(added(proposal)) > room && !bids.is_empty() {
            bids.sort_by(|a, b| b.worth.saved_per_byte().total_cmp(&a.worth.saved_per_byte()));
            for bid in bids.drain(bids.len() * 2 / 3..) {
                report.decline(bid.pass, bid.declined(round, Decline::OverBudget));
            }
            *proposal = propose(round.functions[index], bids)?;
        }
        room = room.saturating_sub(bytes(added(proposal)));
    }
    Ok(Proposals { all: proposals.into_iter().flatten().collect(), report })
}
