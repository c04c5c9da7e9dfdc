//! The round that splits each function by itself.

use cranelift_entity::{PrimaryMap, SecondaryMap};

use crate::code::FunctionId;
use crate::facts::Baseline;
use crate::lanes::Paths;
use crate::planner::{Offer, Planner};
use crate::split::{Counts, Flaw, Plan, Rewrite, Splitting};
use crate::{Decline, Flow, Pass, Round};

/// A rewrite for each of the round's functions. With no pass in the settings, these only set counts.
pub fn within_functions(round: &mut Round<'_>) -> Result<Vec<Splitting>, Flaw> {
    if round.settings.passes().next().is_none() {
        return round.functions.iter().map(|&function| recount(round, function)).collect();
    }
    // Each function is analysed twice, so that only one's facts are in memory at a time.
    let mut offers = Vec::new();
    for &function in round.functions {
        offers.push(with_planner(round, function, |round, planner| {
            gather(round, planner, function)
        })?);
    }
    let worths: Vec<_> = offers.iter().flatten().map(|offer| offer.worth).collect();
    let mut verdicts = round.budget.spend(&worths).into_iter();

    let mut splittings = Vec::new();
    for (&function, offers) in round.functions.iter().zip(offers) {
        let (accepted, refused): (_, Vec<_>) =
            offers.into_iter().partition(|_| verdicts.next() == Some(true));
        let root = with_planner(round, function, |round, planner| {
            let draft = planner.draft(accepted)?;
            planner.tally(&draft, round.report);
            for (offers, reason) in
                [(&refused, Decline::OverBudget), (&draft.crowded, Decline::Crowded)]
            {
                for offer in offers {
                    let runs = planner.baseline.flow.blocks[offer.block];
                    round.decline(offer.pass(), (function, offer.block), runs, reason);
                }
            }
            Ok(Rewrite { function, plan: draft.plan, folds: draft.folds, counts: draft.counts })
        })?;
        splittings.push(Splitting::checked(round.program, root, PrimaryMap::new())?);
    }
    Ok(splittings)
}

fn gather(
    round: &mut Round<'_>,
    planner: &Planner<'_>,
    function: FunctionId,
) -> Result<Vec<Offer>, Flaw> {
    let (mut offers, declined, cut_short) = planner.branch_offers();
    if round.settings.branches {
        round.report(Pass::Branches).searches_cut_short += cut_short;
    }
    let (separations, not_separated) = planner.value_offers();
    for (pass, declined) in [(Pass::Branches, declined), (Pass::Values, not_separated)] {
        for (block, reason) in declined {
            round.decline(pass, (function, block), planner.baseline.flow.blocks[block], reason);
        }
    }
    offers.extend(separations);
    offers.extend(planner.lane_offers()?);
    Ok(offers)
}

fn with_planner<T>(
    round: &mut Round<'_>,
    function: FunctionId,
    work: impl FnOnce(&mut Round<'_>, &Planner<'_>) -> Result<T, Flaw>,
) -> Result<T, Flaw> {
    let (program, training) = (round.program, round.training);
    let code = program.function(function).ok_or(Flaw::Untouchable(function))?;
    let local = &training.paths[function];
    let baseline = Baseline::new(code, Flow::new(&code.body().graph, local));
    let boundaries = &SecondaryMap::new();
    let paths =
        Paths { local, crossing: &training.loops[function], crosses_back_edges: true, boundaries };
    let (settings, price) = (round.settings, round.budget.price());
    work(round, &Planner { baseline: &baseline, paths, contexts: None, settings, price })
}

fn recount(round: &Round<'_>, function: FunctionId) -> Result<Splitting, Flaw> {
    let graph = &round.program.function(function).ok_or(Flaw::Untouchable(function))?.body().graph;
    let (plan, folds, paths) =
        (Plan::unsplit(graph), SecondaryMap::new(), &round.training.paths[function]);
    let counts = Counts::replay(&plan, graph, paths)
        .unwrap_or_else(|| Counts::estimate(&plan, &folds, graph, &Flow::new(graph, paths)));
    Splitting::checked(round.program, Rewrite { function, plan, folds, counts }, PrimaryMap::new())
}
