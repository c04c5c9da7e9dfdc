//! The round that splits entries and exits, once for all passes.
//!
//! A *split entry* is a clone of the callee for the calls that know something; the original stays
//! for the others. A *split exit* lets the clone return to several copies of its return site. It
//! returns a *tag* for the caller to switch on, and where the clone is small enough to inline, that
//! switch folds away.
//!
//! 1. Each function is unfolded along its hot or correlated calls (`region`), and the passes make
//!    their offers there. These add up to one offer for each of its own calls.
//! 2. It is unfolded again along the calls that the budget accepted, and planned as one graph.
//! 3. The plan is folded back into the function and its clones (`clones`).

mod clones;
mod outline;
mod region;
#[cfg(test)]
mod tests;
mod trails;
mod unfold;

use std::collections::{BTreeMap, BTreeSet};

use cranelift_entity::SecondaryMap;
use laneway_flow::Block;
use rustc_hash::FxHashMap;

use self::region::InstanceId;
pub(crate) use self::region::{Boundary, Region};
use self::trails::Crossings;
use crate::code::{Cloning, FunctionId};
use crate::facts::{Baseline, Finding};
use crate::lanes::{Paths, Strategy};
use crate::planner::{Offer, Planner};
use crate::split::{Flaw, Splitting};
use crate::{Decline, Flow, Pass, Round, Settings, Worth, branches};

/// The blocks of the calls that lead from a function down to one of its callees.
pub(crate) type Chain = Vec<Block>;

/// After LLVM's inlining, a correlation seldom spans more calls than this.
pub(crate) const DEEPEST_CHAIN: usize = 3;

/// The callees of one function may have this many instructions, which bounds the time to plan it.
const MOST_UNFOLDED: u64 = 12_000;

/// Under stress every call is a candidate, so the bound is tighter.
const MOST_UNFOLDED_UNDER_STRESS: u64 = 600;

/// No clone is smaller than this, so a call that runs less often than its price cannot pay.
const SMALLEST_CLONE: f64 = 4.0;

/// A clone of up to this size is inlined for the call that it saves.
const SMALL_CLONE: u64 = 120;

/// A clone of up to this size is inlined to make its split exits free.
const LARGEST_INLINED_CLONE: u64 = 600;

/// Setting a tag, testing it and branching on it.
const TAG_INSTRUCTIONS: f64 = 3.0;

/// What splitting at one call of a function is worth, and which calls below it that takes.
struct CallOffer {
    root: FunctionId,
    pass: Pass,
    worth: Worth,
    runs: f64,
    /// The call itself comes first.
    chains: Vec<Chain>,
}

/// The rewrites of the functions that gain from clones of their callees.
pub fn across_calls(round: &mut Round<'_>) -> Result<Vec<Splitting>, Flaw> {
    let (crossings, correlated) = (Crossings::new(&round.training.trails), correlated_calls(round));
    let mut offers = Vec::new();
    // Whole hot paths have no worth of their own before they are reduced.
    let lanes =
        round.settings.lanes.map(|it| if round.settings.stress { it } else { Strategy::Gains });
    let appraising = Settings { lanes, ..round.settings };
    for &root in round.functions {
        let chains = candidates(round, root, &correlated[root]);
        let weigh = |_: &mut Round<'_>, region: &Region<'_>, planner: &Planner<'_>| {
            Ok(call_offers(region, planner, &crossing_offers(region, planner)?))
        };
        offers.extend(
            with_planner(round, &crossings, appraising, (root, &chains), weigh)?
                .into_iter()
                .flatten(),
        );
    }
    let verdicts = round.budget.spend(&Vec::from_iter(offers.iter().map(|offer| offer.worth)));
    let mut accepted: SecondaryMap<FunctionId, Vec<&CallOffer>> = SecondaryMap::new();
    for (offer, verdict) in offers.iter().zip(verdicts) {
        match verdict {
            true => accepted[offer.root].push(offer),
            false => round.decline(
                offer.pass,
                (offer.root, offer.chains[0][0]),
                offer.runs,
                Decline::OverBudget,
            ),
        }
    }

    let mut splittings = Vec::new();
    for (root, offers) in accepted.iter() {
        let chains = offers.iter().flat_map(|offer| offer.chains.clone()).collect();
        let plan = |round: &mut Round<'_>, region: &Region<'_>, planner: &Planner<'_>| {
            let offers = crossing_offers(region, planner)?;
            let carrying = offers.iter().filter(|offer| offer.pass() == Pass::Values);
            let carried: BTreeSet<_> = carrying.flat_map(|offer| crossed(region, offer)).collect();
            let draft = planner.draft(offers)?;
            planner.tally(&draft, round.report);
            let (rewrite, clones) = clones::fold(region, &draft, &|id, split| {
                inlines(region, planner.settings, id, split || carried.contains(&id))
            });
            Splitting::checked(round.program, rewrite, clones)
        };
        let splitting = with_planner(round, &crossings, round.settings, (root, &chains), plan)?;
        splitting.iter().for_each(|splitting| tally(round, splitting, offers));
        splittings.extend(splitting);
    }
    Ok(splittings)
}

fn correlated_calls(round: &Round<'_>) -> SecondaryMap<FunctionId, BTreeSet<Chain>> {
    let mut baselines = FxHashMap::default();
    let least = least_runs(round);
    for &function in round.functions.iter().filter(|_| round.settings.branches) {
        let Some(code) = round.program.function(function) else { continue };
        let flow = Flow::new(&code.body().graph, &round.training.paths[function]);
        if code.body().graph.blocks().any(|block| flow.blocks[block] >= least) {
            baselines.insert(function, Baseline::new(code, flow));
        }
    }
    branches::correlated_calls(&baselines, least)
}

fn least_runs(round: &Round<'_>) -> f64 {
    if round.settings.stress { 0.0 } else { (round.budget.price() * SMALLEST_CLONE).max(1.0) }
}

/// The hottest chains of calls from `root` that fit one region: for branches those that are
/// `correlated`, and for the other passes any.
fn candidates(
    round: &Round<'_>,
    root: FunctionId,
    correlated: &BTreeSet<Chain>,
) -> BTreeSet<Chain> {
    let mut room = if round.settings.stress { MOST_UNFOLDED_UNDER_STRESS } else { MOST_UNFOLDED };
    let mut chosen = BTreeSet::new();
    let mut pending = vec![(f64::INFINITY, Chain::new(), root)];
    while let Some((runs, chain, function)) = pending.pop() {
        let Some(body) = round.program.function(function).map(|code| code.body()) else { continue };
        if !chain.is_empty() {
            let Some(left) =
                room.checked_sub(body.size()).filter(|_| body.cloning != Cloning::Forbidden)
            else {
                continue;
            };
            room = left;
            chosen.insert(chain.clone());
        }
        let flow = Flow::new(&body.graph, &round.training.paths[function]);
        let share = (runs / flow.blocks[Block::from_u32(0)].max(1.0)).min(1.0);
        for (block, code) in body.blocks.iter().filter(|_| chain.len() < DEEPEST_CHAIN) {
            let Some(call) = &code.call else { continue };
            let (runs, chain) = (flow.blocks[block] * share, [&chain[..], &[block]].concat());
            let leads_to_answers =
                correlated.range(chain.clone()..).next().is_some_and(|it| it.starts_with(&chain));
            let is_wanted = |pass| pass != Pass::Branches || leads_to_answers;
            if runs >= least_runs(round) && round.settings.passes().any(is_wanted) {
                pending.push((runs, chain, call.callee));
            }
        }
        pending.sort_by(|a, b| a.0.total_cmp(&b.0));
    }
    chosen
}

/// Runs `work` on the region, unless it has no callee.
fn with_planner<T>(
    round: &mut Round<'_>,
    crossings: &Crossings<'_>,
    settings: Settings,
    (root, chains): (FunctionId, &BTreeSet<Chain>),
    work: impl FnOnce(&mut Round<'_>, &Region<'_>, &Planner<'_>) -> Result<T, Flaw>,
) -> Result<Option<T>, Flaw> {
    let (program, training, price) = (round.program, round.training, round.budget.price());
    let unfold =
        || Region::new(program, training, root, chains, (!settings.stress).then_some(price));
    let Some(region) =
        (!chains.is_empty()).then(unfold).flatten().filter(|it| it.instances.len() > 1)
    else {
        return Ok(None);
    };
    let baseline = &Baseline::new(&region, region.flow.clone());
    let crossing = &crossings.within(&region);
    let paths =
        Paths { local: &[], crossing, crosses_back_edges: false, boundaries: &region.boundaries };
    let contexts = training.has_contexts.then_some(&region);
    work(round, &region, &Planner { baseline, paths, contexts, settings, price }).map(Some)
}

/// The offers that cross a call or a return, less the cost of their tags. The others are left to
/// the next round.
fn crossing_offers(region: &Region<'_>, planner: &Planner<'_>) -> Result<Vec<Offer>, Flaw> {
    let mut offers = planner.branch_offers().0;
    offers.extend(planner.lane_offers()?);
    // A value gets across a call in a register only if the clone is inlined.
    let is_inlined = |id| inlines(region, planner.settings, id, true);
    let separations = planner.value_offers().0.into_iter();
    offers.extend(separations.filter(|offer| crossed(region, offer).into_iter().all(is_inlined)));
    offers.retain_mut(|offer| {
        let edges = offer.edges();
        let left: BTreeSet<_> = (edges.iter())
            .filter(|&&edge| region.boundaries[edge] == Boundary::Return)
            .filter_map(|&edge| region.crossed_by(edge))
            .collect();
        let tagged = left.into_iter().filter(|&id| !is_inlined(id));
        offer.worth.saved -=
            tagged.map(|id| region.instances[id].runs() * TAG_INSTRUCTIONS).sum::<f64>();
        edges.iter().any(|&edge| region.boundaries[edge].is_some())
            && (planner.settings.stress || offer.worth.saved > 0.0)
    });
    Ok(offers)
}

fn crossed(region: &Region<'_>, offer: &Offer) -> BTreeSet<InstanceId> {
    offer.edges().into_iter().filter_map(|edge| region.crossed_by(edge)).collect()
}

/// The cost model's choice between pulling a clone into its caller and calling it.
fn inlines(region: &Region<'_>, settings: Settings, id: InstanceId, exits_are_split: bool) -> bool {
    let instance = &region.instances[id];
    let size = instance.outline.size;
    match instance.code.body().cloning {
        _ if region.is_recursive(id) && !exits_are_split => false,
        Cloning::Forbidden | Cloning::Called => false,
        _ if settings.stress => size.is_multiple_of(2),
        _ if exits_are_split => size <= LARGEST_INLINED_CLONE,
        Cloning::InlinedForExits => false,
        Cloning::Inlined => size <= SMALL_CLONE && settings.lanes.is_some(),
    }
}

/// Adds up, for each of the root's calls, the instances below it that pay.
fn call_offers(region: &Region<'_>, planner: &Planner<'_>, offers: &[Offer]) -> Vec<CallOffer> {
    let Planner { baseline, settings, price, .. } = *planner;
    let mut worths: SecondaryMap<InstanceId, Worth> = SecondaryMap::new();
    let mut savers: SecondaryMap<InstanceId, BTreeMap<Pass, f64>> = SecondaryMap::new();
    // What the call alone tells the callee, with no path told apart from another.
    for (block, origin) in &region.origins {
        let findings =
            baseline.findings(block).iter().filter(|it| !matches!(it, Finding::Repeated(_)));
        let saved =
            findings.map(|&it| baseline.saving(block, it)).sum::<f64>() * region.flow.blocks[block];
        worths[origin.instance].saved += saved;
        *savers[origin.instance].entry(Pass::Branches).or_default() += saved;
    }
    for offer in offers {
        let crossed = crossed(region, offer);
        let part = Worth {
            saved: offer.worth.saved / crossed.len() as f64,
            added: offer.worth.added / crossed.len() as u64,
        };
        for id in crossed {
            worths[id] += part;
            *savers[id].entry(offer.pass()).or_default() += part.saved;
        }
    }

    let mut chains: SecondaryMap<InstanceId, Vec<Chain>> = SecondaryMap::new();
    let mut call_offers = Vec::new();
    for (id, instance) in region.instances.iter().rev() {
        let Some(parent) = instance.parent else { continue };
        let calls_saved = if inlines(region, settings, id, false) { instance.runs() } else { 0.0 };
        let mut worth = worths[id];
        *savers[id].entry(Pass::Lanes).or_default() +=
            calls_saved * f64::from(instance.call_size());
        worth += Worth {
            saved: calls_saved * f64::from(instance.call_size()) - instance.outline.wasted,
            added: instance.outline.size,
        };
        if !settings.stress && worth.net(price) <= 0.0 {
            continue;
        }
        let below = [vec![instance.chain.clone()], std::mem::take(&mut chains[id])].concat();
        if region.instances[parent].parent.is_some() {
            worths[parent] += worth;
            for (pass, saved) in std::mem::take(&mut savers[id]) {
                *savers[parent].entry(pass).or_default() += saved;
            }
            chains[parent].extend(below);
        } else {
            let saved = |pass: &Pass| savers[id].get(pass).copied().unwrap_or(0.0);
            let pass = settings.passes().max_by(|a, b| saved(a).total_cmp(&saved(b)));
            let pass = pass.expect("the round has a pass");
            worth.saved = worth.saved.max(1.0);
            let root = region.instances[parent].function;
            call_offers.push(CallOffer { root, pass, worth, runs: instance.runs(), chains: below });
        }
    }
    call_offers
}

/// Credits each clone to the pass that asked most for the root's call to it.
fn tally(round: &mut Round<'_>, splitting: &Splitting, offers: &[&CallOffer]) {
    let (root, program) = (splitting.root(), round.program);
    let mut counted = BTreeSet::new();
    for offer in offers {
        let copies = root.plan.copies().filter(|&copy| root.plan.block(copy) == offer.chains[0][0]);
        let mut pending: Vec<_> =
            copies.filter_map(|copy| root.folds[copy].binding.as_ref()).collect();
        let report = round.report(offer.pass);
        while let Some(binding) = pending.pop() {
            report.entries_split += 1;
            report.exits_split += u64::from(binding.returns.len() > 1);
            let clone = &splitting.clones()[binding.clone];
            if let Some(code) =
                program.function(clone.function).filter(|_| counted.insert(binding.clone))
            {
                let kept = clone.plan.copies().filter(|&copy| !clone.folds[copy].starts_over);
                let blocks: BTreeSet<_> = kept.map(|copy| clone.plan.block(copy)).collect();
                let added =
                    blocks.iter().map(|&block| u64::from(code.body().blocks[block].size)).sum();
                report.bytes_added += Worth { saved: 0.0, added }.added_bytes();
                pending.extend(
                    clone.plan.copies().filter_map(|copy| clone.folds[copy].binding.as_ref()),
                );
            }
        }
    }
}
