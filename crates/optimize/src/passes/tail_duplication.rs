//! Tail duplication: within each function, it makes the copies that the splitters offer.

use cranelift_entity::{PrimaryMap, SecondaryMap};

use super::recount::Recount;
use crate::code::FunctionId;
use crate::edit::Change;
use crate::facts::Baseline;
use crate::planner::{Bid, Bids, Planner, Proposal, declined};
use crate::report::{Counter, Decline};
use crate::round::{Offer, ProfiledPaths, Round, Subject};
use crate::split::{Flaw, Rewrite, Splitting};
use crate::view::Knowledge;

pub struct TailDuplication;

impl Planner for TailDuplication {
    type Item = Offer;
    /// Each function gets its exact counts.
    const EDITS_EVERY_FUNCTION: bool = true;
    const NEEDS_TO_KNOW: Knowledge = Knowledge::Ranges;

    fn bids(round: &Round<'_>) -> Result<Bids<Offer>, Flaw> {
        if round.splitters.is_empty() {
            return Ok(Vec::new().into());
        }
        let of_function = |function| with_subject(round, function, |it| gather(it, function));
        Ok(round.each_function(of_function)?.into_iter().collect())
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<Offer>],
    ) -> Result<Option<Proposal>, Flaw> {
        if round.splitters.is_empty() {
            return Recount::propose(round, function, &[]);
        }
        with_subject(round, function, |subject| {
            let draft = subject.draft(accepted.iter().map(|bid| &bid.item).collect())?;
            let (mut report, added) = (subject.tally(&draft), subject.added(&draft.plan));
            for offer in &draft.crowded {
                report.decline(
                    offer.splitter.name(),
                    declined(round, function, offer.block, Decline::Crowded),
                );
            }
            let root =
                Rewrite { function, plan: draft.plan, folds: draft.folds, counts: draft.counts };
            let change = Change::Split(Splitting::checked(round.program, root, PrimaryMap::new())?);
            Proposal::new(round, function, change, added, report).map(Some)
        })
    }
}

fn gather(subject: &Subject<'_>, function: FunctionId) -> Result<Bids<Offer>, Flaw> {
    let mut bids = Bids::from(Vec::new());
    for splitter in subject.round.splitters {
        let (pass, offers) = (splitter.name(), splitter.offers(subject)?);
        bids.report.add(pass, Counter::SEARCHES_CUT_SHORT, offers.searches_cut_short);
        for (block, reason) in offers.declined {
            bids.report.decline(pass, declined(subject.round, function, block, reason));
        }
        let bid = |item: Offer| Bid { pass, function, block: item.block, worth: item.worth, item };
        bids.all.extend(offers.made.into_iter().map(bid));
    }
    Ok(bids)
}

/// Each step analyses the function afresh, so that only a few functions' facts are in memory.
fn with_subject<T>(
    round: &Round<'_>,
    function: FunctionId,
    work: impl FnOnce(&Subject<'_>) -> Result<T, Flaw>,
) -> Result<T, Flaw> {
    let profile = round.profile.of(function);
    let baseline = &Baseline::new(round.code(function)?, profile.flow.clone());
    let (local, crossing, boundaries) = (&profile.paths, &profile.loops, &SecondaryMap::new());
    let local_runs = &profile.path_runs;
    let paths = ProfiledPaths { local, local_runs, crossing, crosses_back_edges: true, boundaries };
    work(&Subject { round, baseline, paths, contexts: None, is_survey: false })
}
