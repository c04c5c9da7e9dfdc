//! Function cloning: it makes the copies that the splitters offer across calls and returns.
//!
//! A *split entry* is a clone of the callee for the calls that know something; the original stays
//! for the others. A *split exit* lets the clone return to several copies of its return site. It
//! returns a *tag* for the caller to switch on, and where the clone is small enough to inline, that
//! switch folds away.
//!
//! 1. Each function is unfolded along its hot or correlated calls (`region`), and the splitters make
//!    their offers there. These add up to one bid for each of its own calls.
//! 2. It is unfolded again along the calls that the ledger accepted, and planned as one graph.
//! 3. The plan is folded back into the function and its clones (`clones`).

mod clones;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use cranelift_entity::SecondaryMap;
use laneway_flow::Block;

use crate::code::{Cloning, FunctionId};
use crate::cost::{Worth, bytes};
use crate::edit::Change;
use crate::facts::{Baseline, Finding};
use crate::planner::{Bid, Bids, Planner, Proposal};
use crate::profile::Flow;
use crate::region::{
    Boundary, Chain, Crossings, DEEPEST_CHAIN, Instance, InstanceId, Region, SMALLEST_CLONE,
};
use crate::report::{Counter, Report};
use crate::round::{CallsOfInterest, Offer, ProfiledPaths, Round, Splitter, Subject, Windfall};
use crate::split::{Flaw, Splitting};
use crate::view::Knowledge;

/// Calls that go to a clone, and those of them that can return to several places.
pub const ENTRIES_SPLIT: Counter = Counter::changes("entries_split");
pub const EXITS_SPLIT: Counter = Counter::statistic("exits_split");

/// A clone of up to this size is inlined for the call that it saves.
pub(super) const SMALL_CLONE: u64 = 120;

/// A clone of up to this size is inlined to make its split exits free.
const LARGEST_INLINED_CLONE: u64 = 600;

/// Setting a tag, testing it and branching on it.
const TAG_INSTRUCTIONS: f64 = 3.0;

/// The calls that splitting at one call of a function takes. That call itself comes first.
type CallBid = Bid<Vec<Chain>>;

pub struct FunctionCloning;

impl Planner for FunctionCloning {
    type Item = Vec<Chain>;
    const NEEDS_TO_KNOW: Knowledge = Knowledge::Memory;

    fn bids(round: &Round<'_>) -> Result<Bids<Vec<Chain>>, Flaw> {
        let round = &Round { splitters: &crossing_splitters(round), ..*round };
        let interests =
            Vec::from_iter(round.splitters.iter().map(|it| it.calls_of_interest(round)));
        let crossings = Crossings::new(&round.profile.trails, |_| true);
        let alone = &SavedAlone::default();
        let of_function = |root| {
            let bids = with_subject(
                round,
                &crossings,
                root,
                &candidates(round, root, &interests),
                |region, subject| {
                    let subject = &Subject { is_survey: true, ..*subject };
                    Ok(call_bids(region, subject, alone, &crossing_offers(region, subject)?))
                },
            )?;
            Ok(Bids::from(bids.unwrap_or_default()))
        };
        Ok(round.each_function(of_function)?.into_iter().collect())
    }

    fn propose(
        round: &Round<'_>,
        root: FunctionId,
        accepted: &[&CallBid],
    ) -> Result<Option<Proposal>, Flaw> {
        let round = &Round { splitters: &crossing_splitters(round), ..*round };
        let chains = accepted.iter().flat_map(|bid| bid.item.clone()).collect();
        let callers = callers_along(round, root, &chains);
        let crossings = Crossings::new(&round.profile.trails, |it| callers.contains(&it));
        with_subject(round, &crossings, root, &chains, |region, subject| {
            let offers = crossing_offers(region, subject)?;
            let carrying = offers.iter().filter(|offer| offer.carries_value);
            let carried: BTreeSet<_> = carrying.flat_map(|offer| crossed(region, offer)).collect();
            let draft = subject.draft(offers.iter().collect())?;
            let (rewrite, clones) = clones::fold(region, &draft, &|id, split| {
                inlines(region, round, id, split || carried.contains(&id))
            });
            let splitting = Splitting::checked(round.program, rewrite, clones)?;
            let (mut report, added) = (subject.tally(&draft), added(round, &splitting)?);
            tally(round, &splitting, accepted, &mut report)?;
            Proposal::new(round, root, Change::Split(splitting), added, report)
        })
    }
}

fn crossing_splitters(round: &Round<'_>) -> Vec<&'static dyn Splitter> {
    round.splitters.iter().copied().filter(|it| it.crosses_calls(&round.options)).collect()
}

/// The functions whose calls the chains name.
fn callers_along(
    round: &Round<'_>,
    root: FunctionId,
    chains: &BTreeSet<Chain>,
) -> BTreeSet<FunctionId> {
    let callee = |caller, &block: &Block| {
        Some(round.program.function(caller)?.body().blocks[block].call.as_ref()?.callee)
    };
    chains
        .iter()
        .filter_map(|chain| chain[..chain.len() - 1].iter().try_fold(root, callee))
        .collect()
}

/// The hottest chains of calls from `root` that some splitter has an interest in, and that fit one
/// region.
fn candidates(
    round: &Round<'_>,
    root: FunctionId,
    interests: &[CallsOfInterest],
) -> BTreeSet<Chain> {
    let is_wanted = |chain: &Chain| {
        interests.iter().any(|interest| match interest {
            CallsOfInterest::AllHot => true,
            CallsOfInterest::Chains(all) => {
                let next = all.get(&root).and_then(|chains| chains.range(chain.clone()..).next());
                next.is_some_and(|it| it.starts_with(chain))
            }
        })
    };
    let (mut room, mut chosen) = (round.model.limits().unfolded_size, BTreeSet::new());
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
        let flow = &round.profile.of(function).flow;
        let share = (runs / flow.blocks[Block::from_u32(0)].max(1.0)).min(1.0);
        for (block, code) in body.blocks.iter().filter(|_| chain.len() < DEEPEST_CHAIN) {
            let Some(call) = &code.call else { continue };
            let (runs, chain) = (flow.blocks[block] * share, [&chain[..], &[block]].concat());
            if runs >= round.model.least_runs(SMALLEST_CLONE) && is_wanted(&chain) {
                pending.push((runs, chain, call.callee));
            }
        }
        pending.sort_by(|a, b| a.0.total_cmp(&b.0));
    }
    chosen
}

/// Runs `work` on the region, unless it has no callee.
fn with_subject<T>(
    round: &Round<'_>,
    crossings: &Crossings<'_>,
    root: FunctionId,
    chains: &BTreeSet<Chain>,
    work: impl FnOnce(&Region<'_>, &Subject<'_>) -> Result<T, Flaw>,
) -> Result<Option<T>, Flaw> {
    let unfold = || Region::new(round.program, round.profile, root, chains, round.model);
    let Some(region) =
        (!chains.is_empty()).then(unfold).flatten().filter(|it| it.instances.len() > 1)
    else {
        return Ok(None);
    };
    let baseline = &Baseline::new(&region, region.flow.clone());
    let (crossing, boundaries) = (&crossings.within(&region), &region.boundaries);
    let paths = ProfiledPaths {
        local: &[],
        local_runs: &[],
        crossing,
        crosses_back_edges: false,
        boundaries,
    };
    let contexts = round.profile.has_contexts.then_some(&region);
    work(&region, &Subject { round, baseline, paths, contexts, is_survey: false }).map(Some)
}

/// The offers that cross a call or a return, less the cost of their tags. The others are left to
/// tail duplication.
fn crossing_offers(region: &Region<'_>, subject: &Subject<'_>) -> Result<Vec<Offer>, Flaw> {
    let mut offers = Vec::new();
    for splitter in subject.round.splitters {
        offers.extend(splitter.offers(subject)?.made);
    }
    let is_inlined = |id| inlines(region, subject.round, id, true);
    offers.retain_mut(|offer| {
        let returns =
            offer.edges.iter().filter(|&&edge| region.boundaries[edge] == Boundary::Return);
        let left = BTreeSet::from_iter(returns.filter_map(|&edge| region.crossed_by(edge)));
        let tagged = Vec::from_iter(left.into_iter().filter(|&id| !is_inlined(id)));
        offer.worth.saved -=
            tagged.iter().map(|&id| region.instances[id].runs() * TAG_INSTRUCTIONS).sum::<f64>();
        let crossed = crossed(region, offer);
        // A second round would only trade the test of the first one's tag for that of another.
        (tagged.is_empty() || !subject.round.is_repeat)
            && !crossed.is_empty()
            && (!offer.carries_value || crossed.into_iter().all(is_inlined))
            && subject.round.model.pays(Worth { added: 0, ..offer.worth })
    });
    Ok(offers)
}

fn crossed(region: &Region<'_>, offer: &Offer) -> BTreeSet<InstanceId> {
    offer.edges.iter().filter_map(|&edge| region.crossed_by(edge)).collect()
}

/// The choice between pulling a clone into its caller and calling it.
fn inlines(region: &Region<'_>, round: &Round<'_>, id: InstanceId, exits_are_split: bool) -> bool {
    let (cloning, size) =
        (region.instances[id].code.body().cloning, region.instances[id].outline.size);
    let may_inline = matches!(cloning, Cloning::InlinedForExits | Cloning::Inlined)
        && region.call_of(id).is_some_and(|call| call.suits_caller)
        && (exits_are_split || !region.is_recursive(id));
    let is_better = match cloning {
        _ if exits_are_split => size <= LARGEST_INLINED_CLONE,
        Cloning::Inlined => size <= SMALL_CLONE && round.claimant(Windfall::SavedCall).is_some(),
        _ => false,
    };
    may_inline && round.model.prefers(is_better, size)
}

/// What one run of a block saves by the findings that need no copy.
fn folded(baseline: &Baseline<'_>, block: Block) -> f64 {
    let findings = baseline.findings(block).iter().filter(|it| !matches!(it, Finding::Repeated(_)));
    findings.map(|&it| baseline.saving(block, it)).sum()
}

/// The same for each block of a function that is analysed alone, for which no clone gets the credit.
#[derive(Default)]
struct SavedAlone(Mutex<BTreeMap<FunctionId, Arc<SecondaryMap<Block, f64>>>>);

impl SavedAlone {
    fn of(&self, instance: &Instance<'_>) -> Arc<SecondaryMap<Block, f64>> {
        let known = || self.0.lock().expect("no planner panics");
        let earlier = known().get(&instance.function).cloned();
        earlier.unwrap_or_else(|| {
            let baseline = &Baseline::new(instance.code, Flow::default());
            let saved = baseline.body.blocks.keys().map(|block| (block, folded(baseline, block)));
            let saved = Arc::new(saved.collect());
            Arc::clone(known().entry(instance.function).or_insert(saved))
        })
    }
}

/// Adds up, for each of the root's calls, the instances below it that pay.
fn call_bids(
    region: &Region<'_>,
    subject: &Subject<'_>,
    alone: &SavedAlone,
    offers: &[Offer],
) -> Vec<CallBid> {
    let Subject { round, baseline, .. } = *subject;
    let mut worths: SecondaryMap<InstanceId, Worth> = SecondaryMap::new();
    let mut savers: SecondaryMap<InstanceId, BTreeMap<Option<&str>, f64>> = SecondaryMap::new();
    // What the call alone tells the callee, with no path told apart from another.
    for (block, origin) in &region.origins {
        let saved = folded(baseline, block);
        if saved == 0.0 || region.instances[origin.instance].parent.is_none() {
            continue;
        }
        let anyway = alone.of(&region.instances[origin.instance])[origin.block];
        let saved = (saved - anyway).max(0.0) * region.flow.blocks[block];
        worths[origin.instance].saved += saved;
        *savers[origin.instance].entry(round.claimant(Windfall::KnownBranch)).or_default() += saved;
    }
    for offer in offers {
        let crossed = crossed(region, offer);
        let part = Worth {
            saved: offer.worth.saved / crossed.len() as f64,
            added: offer.worth.added / crossed.len() as u64,
        };
        for id in crossed {
            worths[id] += part;
            *savers[id].entry(Some(offer.splitter.name())).or_default() += part.saved;
        }
    }

    let mut chains: SecondaryMap<InstanceId, Vec<Chain>> = SecondaryMap::new();
    let mut bids = Vec::new();
    for (id, instance) in region.instances.iter().rev() {
        let Some(parent) = instance.parent else { continue };
        let calls_saved = if inlines(region, round, id, false) { instance.runs() } else { 0.0 };
        let (mut worth, saved) = (worths[id], calls_saved * f64::from(instance.call_size()));
        *savers[id].entry(round.claimant(Windfall::SavedCall)).or_default() += saved;
        worth += Worth { saved: saved - instance.outline.wasted, added: instance.outline.size };
        if !round.model.pays(worth) {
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
            let saved = |pass: &'static str| savers[id].get(&Some(pass)).copied().unwrap_or(0.0);
            let names = round.splitters.iter().map(|splitter| splitter.name());
            let pass = names
                .max_by(|&a, &b| saved(a).total_cmp(&saved(b)))
                .expect("a splitter chose the call");
            worth.saved = worth.saved.max(1.0);
            let (function, block) = (region.instances[parent].function, instance.chain[0]);
            bids.push(Bid { pass, function, block, worth, item: below });
        }
    }
    bids
}

/// The root's new copies, and each clone once for every place that will hold its code.
fn added(round: &Round<'_>, splitting: &Splitting) -> Result<u64, Flaw> {
    let (mut sizes, mut called) = (Vec::new(), BTreeSet::new());
    for rewrite in splitting.rewrites() {
        let body = round.code(rewrite.function)?.body();
        let mut size = 0;
        for copy in rewrite.plan.copies().filter(|&copy| !rewrite.folds[copy].starts_over) {
            size += u64::from(body.blocks[rewrite.plan.block(copy)].size);
            match &rewrite.folds[copy].binding {
                Some(binding) if binding.inline => size += sizes[binding.clone.as_u32() as usize],
                binding => called.extend(binding.iter().map(|it| it.clone.as_u32() as usize)),
            }
        }
        sizes.push(size);
    }
    let whole = called.into_iter().map(|clone| sizes[clone]).sum::<u64>() + sizes[sizes.len() - 1];
    Ok(whole.saturating_sub(round.code(splitting.root().function)?.body().size()))
}

/// Credits each clone to the splitter that asked most for the root's call to it.
fn tally(
    round: &Round<'_>,
    splitting: &Splitting,
    bids: &[&CallBid],
    report: &mut Report,
) -> Result<(), Flaw> {
    let (root, mut counted) = (splitting.root(), BTreeSet::new());
    for bid in bids {
        let copies = root.plan.copies().filter(|&copy| root.plan.block(copy) == bid.block);
        let mut pending: Vec<_> =
            copies.filter_map(|copy| root.folds[copy].binding.as_ref()).collect();
        while let Some(binding) = pending.pop() {
            report.add(bid.pass, ENTRIES_SPLIT, 1);
            report.add(bid.pass, EXITS_SPLIT, (binding.returns.len() > 1).into());
            if counted.insert(binding.clone) {
                let clone = &splitting.clones()[binding.clone];
                let body = round.code(clone.function)?.body();
                let kept = clone.plan.copies().filter(|&copy| !clone.folds[copy].starts_over);
                let blocks: BTreeSet<_> = kept.map(|copy| clone.plan.block(copy)).collect();
                let added = blocks.iter().map(|&block| u64::from(body.blocks[block].size)).sum();
                report.add(bid.pass, Counter::BYTES_ADDED, bytes(added));
                pending.extend(
                    clone.plan.copies().filter_map(|copy| clone.folds[copy].binding.as_ref()),
                );
            }
        }
    }
    Ok(())
}
