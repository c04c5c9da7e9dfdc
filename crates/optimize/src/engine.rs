//! The split engine: from the accepted offers of all splitters to one plan.
//!
//! The graph is multiplied by each splitter's automaton in turn. The product is then reduced,
//! analysed, and folded.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use laneway_flow::Digraph;

use crate::code::LONGEST_FUNCTION;
use crate::cost::{Worth, bytes};
use crate::facts::{Baseline, Finding, Solution};
use crate::options::Reduction;
use crate::plan::{CopyId, Plan};
use crate::report::{Counter, Report};
use crate::round::{Offer, Product, Splitter, Subject, Windfall};
use crate::split::{Counts, Flaw, Folds, Keep, merge_equivalent, redirect_edges};

/// A product may have this many copies for each block, which bounds the analysis's time and memory.
const MOST_COPIES_PER_BLOCK: usize = 8;

/// Small functions may always have this many copies.
const FEW_COPIES: usize = 2_000;

/// Changes that overlap multiply. Together they may add this many times what they offered to.
const OVERLAP_ALLOWANCE: u64 = 2;

/// A plan with its folds, before the checker has seen it.
pub(crate) struct Draft<'a> {
    pub plan: Plan,
    pub folds: SecondaryMap<CopyId, Folds>,
    pub counts: Counts,
    /// For each copy whose exit a splitter decided, that splitter.
    decided_by: SecondaryMap<CopyId, Option<&'static str>>,
    /// The code that each splitter asked to add.
    asked: BTreeMap<&'static str, u64>,
    /// The accepted offers that had to be left out.
    pub crowded: Vec<&'a Offer>,
}

impl Subject<'_> {
    /// Makes the accepted changes, or as many of the best as go together.
    pub(crate) fn draft<'a>(&self, mut accepted: Vec<&'a Offer>) -> Result<Draft<'a>, Flaw> {
        accepted.sort_by(|a, b| b.worth.saved_per_byte().total_cmp(&a.worth.saved_per_byte()));
        let allowed = OVERLAP_ALLOWANCE * accepted.iter().map(|it| it.worth.added).sum::<u64>();
        let mut crowded = Vec::new();
        let plan = loop {
            match self.reducible_product(&accepted)? {
                Some(plan) if self.added(&plan) <= allowed => break plan,
                _ => crowded.extend(accepted.drain(accepted.len() * 2 / 3..)),
            }
        };

        let findings = Solution::new(&self.baseline.analyzer, &plan).findings;
        let (mut folds, mut decided_by) =
            (SecondaryMap::<CopyId, Folds>::new(), SecondaryMap::new());
        for copy in plan.copies() {
            findings[copy].iter().for_each(|&finding| folds[copy].add(finding));
        }
        for (splitter, offers) in self.by_splitter(&accepted) {
            for (copy, decisions) in splitter.decisions(self, &offers, &plan).iter() {
                folds[copy].absorb(decisions);
                if !decisions.exits.is_empty() {
                    decided_by[copy] = Some(splitter.name());
                }
            }
        }
        let mut asked = BTreeMap::new();
        accepted
            .iter()
            .for_each(|it| *asked.entry(it.splitter.name()).or_default() += it.worth.added);
        Ok(Draft { counts: self.count(&plan, &folds), plan, folds, decided_by, asked, crowded })
    }

    /// What the reduced product of one offer saves and adds. None if it has too many copies.
    pub(crate) fn appraise(&self, offer: &Offer) -> Result<Option<Worth>, Flaw> {
        let Some(plan) = self.reduced_product(&[offer])? else { return Ok(None) };
        let findings = Solution::new(&self.baseline.analyzer, &plan).findings;
        let counts = self.count(&plan, &SecondaryMap::new());
        let saved = |copy| {
            let block = plan.block(copy);
            let gained = self.baseline.gained(block, &findings[copy]);
            gained.map(|it| self.baseline.saving(block, it)).sum::<f64>()
                * counts.copies[copy] as f64
        };
        Ok(Some(Worth { saved: plan.copies().map(saved).sum(), added: self.added(&plan) }))
    }

    pub(crate) fn added(&self, plan: &Plan) -> u64 {
        plan.size(self.baseline.body).saturating_sub(self.baseline.body.size())
    }

    fn by_splitter<'a>(
        &self,
        offers: &[&'a Offer],
    ) -> Vec<(&'static dyn Splitter, Vec<&'a Offer>)> {
        let own = |&splitter: &&'static dyn Splitter| {
            let is_own = |offer: &&Offer| offer.splitter.name() == splitter.name();
            (splitter, Vec::from_iter(offers.iter().copied().filter(is_own)))
        };
        self.round.splitters.iter().map(own).filter(|(_, offers)| !offers.is_empty()).collect()
    }

    fn count(&self, plan: &Plan, folds: &SecondaryMap<CopyId, Folds>) -> Counts {
        let Baseline { body, flow, .. } = self.baseline;
        let replayed = self
            .paths
            .crosses_back_edges
            .then(|| Counts::replay(plan, &body.graph, self.paths.local));
        replayed.flatten().unwrap_or_else(|| Counts::estimate(plan, folds, &body.graph, flow))
    }

    fn most_copies(&self) -> usize {
        let blocks = self.baseline.body.graph.node_count();
        let allowed = blocks.saturating_add(self.round.model.limits().added_copies);
        allowed
            .min(FEW_COPIES.max(blocks * MOST_COPIES_PER_BLOCK))
            .min(LONGEST_FUNCTION)
            .max(blocks)
    }

    /// None if the product has too many copies.
    fn reduced_product(&self, offers: &[&Offer]) -> Result<Option<Plan>, Flaw> {
        let mut product = Product::new(self.baseline.body, self.most_copies());
        for (splitter, offers) in self.by_splitter(offers) {
            let Some(next) = splitter.split(self, &offers, product)? else { return Ok(None) };
            product = next;
        }
        Ok(Some(match self.round.options.lanes.reduction() {
            Reduction::None => merge_equivalent(&product.plan, |copy| product.label(copy)),
            reduction => {
                let (_, keep) = self.analyse(&product.plan, reduction);
                let plan =
                    merge_equivalent(&product.plan, |copy| (&keep[copy], product.label(copy)));
                self.redirected(plan, offers, reduction)
            }
        }))
    }

    /// The reduced product, with no loop left that only a carried value gave a second entry.
    fn reducible_product(&self, offers: &[&Offer]) -> Result<Option<Plan>, Flaw> {
        let Some(plan) = self.reduced_product(offers)? else { return Ok(None) };
        let others = Vec::from_iter(offers.iter().copied().filter(|offer| !offer.carries_value));
        let is_spoilt = others.len() < offers.len()
            && !plan.is_reducible()
            && self.reduced_product(&others)?.is_some_and(|plan| plan.is_reducible());
        Ok(if is_spoilt {
            plan.made_reducible(self.baseline.body, self.most_copies())
        } else {
            Some(plan)
        })
    }

    fn redirected(&self, plan: Plan, offers: &[&Offer], reduction: Reduction) -> Plan {
        if reduction == Reduction::PartitionForBranches {
            return plan;
        }
        let (solution, keep) = self.analyse(&plan, reduction);
        let plan = redirect_edges(&self.baseline.analyzer, &plan, solution, &keep);
        let (_, keep) = self.analyse(&plan, reduction);
        let groups = self.by_splitter(offers).into_iter();
        let decisions = Vec::from_iter(groups.map(|(it, own)| it.decisions(self, &own, &plan)));
        let decided = |copy| Vec::from_iter(decisions.iter().map(|of_splitter| &of_splitter[copy]));
        merge_equivalent(&plan, |copy| (&keep[copy], decided(copy)))
    }

    /// The analysis of a plan, and the findings in it that `reduction` has to keep.
    fn analyse(&self, plan: &Plan, reduction: Reduction) -> (Solution, Keep) {
        let solution = Solution::new(&self.baseline.analyzer, plan);
        let valued = |finding: &Finding| {
            reduction == Reduction::RedirectForAll || matches!(finding, Finding::Decided(_))
        };
        let mut keep = Keep::new();
        for copy in plan.copies() {
            let gained = self.baseline.gained(plan.block(copy), &solution.findings[copy]);
            keep[copy] = gained.filter(valued).collect();
        }
        (solution, keep)
    }

    /// What `draft` does. The first splitter gets the credit that no other has a claim to.
    pub(crate) fn tally(&self, draft: &Draft<'_>) -> Report {
        let mut report = Report::default();
        let Some(first) = self.round.splitters.first().map(|it| it.name()) else { return report };
        let claimant = self.round.claimant(Windfall::KnownBranch);
        for copy in draft.plan.copies() {
            let folds = &draft.folds[copy];
            report.add(first, Counter::CONSTANTS_REPLACED, folds.constants.len() as u64);
            report.add(first, Counter::CALLS_MADE_DIRECT, folds.targets.len() as u64);
            let known = self.baseline.findings(draft.plan.block(copy));
            let was_known = known.iter().any(|it| matches!(it, Finding::Decided(_)));
            let pass = draft.decided_by[copy].or(claimant.filter(|_| was_known)).unwrap_or(first);
            let decided = u64::from(!folds.exits.is_empty());
            report.add(pass, Counter::BRANCHES_DECIDED, decided + folds.selects.len() as u64);
            report.add(
                pass,
                Counter::EXECUTED_BRANCHES_REMOVED,
                decided * draft.counts.copies[copy],
            );
        }
        let copied = draft.plan.node_count() - self.baseline.analyzer.order.nodes().len();
        let all = draft.asked.values().sum::<u64>().max(1) as f64;
        for (&pass, &asked) in &draft.asked {
            let share = |whole: u64| (whole as f64 * asked as f64 / all).round() as u64;
            report.add(pass, Counter::BLOCKS_COPIED, share(copied as u64));
            report.add(pass, Counter::BYTES_ADDED, share(bytes(self.added(&draft.plan))));
        }
        report
    }
}
