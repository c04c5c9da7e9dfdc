//! From some code and its profile to offers, and from accepted offers to one plan.
//!
//! Each pass offers changes as an automaton would make them. The accepted ones are multiplied with
//! the graph together; the product is analysed, reduced, and folded.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph, Edge};

use crate::branches::{self, AnswerAutomaton, Correlation};
use crate::calls::Region;
use crate::code::{FunctionId, Program};
use crate::facts::{Baseline, Finding, Solution};
use crate::lanes::{self, HotPathAutomaton, InContext, Lane, Paths, Reduction, Strategy};
use crate::split::{
    Copy, Counts, Flaw, Folds, Keep, Plan, check_lanes, merge_equivalent, redirect_edges,
};
use crate::values::{self, AvailabilityAutomaton, Separation};
use crate::{Budget, Decline, Declined, Pass, PassReport, Report, Training, Worth};

/// A product may have this many copies for each block, which bounds the analysis's time and memory.
const MOST_COPIES_PER_BLOCK: usize = 8;

/// Small functions may always have this many copies.
const FEW_COPIES: usize = 2_000;

/// Stress makes loops irreducible, on which LLVM takes minutes if a function has many more copies.
const MOST_ADDED_UNDER_STRESS: usize = 200;

/// Changes that overlap multiply. Together they may add this many times what they offered to.
const OVERLAP_ALLOWANCE: u64 = 2;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub lanes: Option<Strategy>,
    pub branches: bool,
    pub values: Option<values::Options>,
    /// Make every legal change that fits, whether or not it pays.
    pub stress: bool,
}

impl Settings {
    /// No pass, so that a round only sets counts.
    pub const NONE: Self = Self { lanes: None, branches: false, values: None, stress: false };

    pub fn passes(&self) -> impl Iterator<Item = Pass> + use<> {
        let Self { lanes, branches, values, .. } = *self;
        let all = [
            (Pass::Lanes, lanes.is_some()),
            (Pass::Branches, branches),
            (Pass::Values, values.is_some()),
        ];
        all.into_iter().filter(|pass| pass.1).map(|pass| pass.0)
    }
}

/// What one round of planning works with.
pub struct Round<'a> {
    pub program: &'a dyn Program,
    /// The functions to plan, in a fixed order.
    pub functions: &'a [FunctionId],
    pub training: &'a Training,
    pub settings: Settings,
    pub budget: &'a mut Budget,
    pub report: &'a mut Report,
}

impl Round<'_> {
    pub(crate) fn report(&mut self, pass: Pass) -> &mut PassReport {
        self.report.entry(pass).or_default()
    }

    pub(crate) fn decline(
        &mut self,
        pass: Pass,
        (function, block): (FunctionId, Block),
        runs: f64,
        reason: Decline,
    ) {
        self.report(pass).declined.push(Declined {
            function,
            block,
            executions: runs as u64,
            reason,
        });
    }
}

/// A change that the budget takes or leaves whole.
pub(crate) struct Offer {
    pub worth: Worth,
    /// Where it begins, or what it decides.
    pub block: Block,
    change: Change,
}

enum Change {
    Lanes(Vec<Lane>),
    Branch(Correlation),
    Values(Separation),
}

impl Offer {
    pub fn pass(&self) -> Pass {
        match self.change {
            Change::Lanes(_) => Pass::Lanes,
            Change::Branch(_) => Pass::Branches,
            Change::Values(_) => Pass::Values,
        }
    }

    /// The edges along which it carries what it knows.
    pub fn edges(&self) -> Vec<Edge> {
        match &self.change {
            Change::Lanes(lanes) => lanes.concat(),
            Change::Branch(correlation) => correlation.edges().collect(),
            Change::Values(separation) => separation.edges.clone(),
        }
    }
}

/// A plan with its folds, before the checker has seen it.
pub(crate) struct Draft {
    pub plan: Plan,
    pub folds: SecondaryMap<Copy, Folds>,
    pub counts: Counts,
    /// The copies whose exit a query decided.
    answered: SecondaryMap<Copy, bool>,
    /// The code that each pass asked to add.
    asked: BTreeMap<Pass, u64>,
    /// The accepted offers that had to be left out.
    pub crowded: Vec<Offer>,
}

/// Plans one function, or one with some of its callees.
pub(crate) struct Planner<'a> {
    pub baseline: &'a Baseline<'a>,
    pub paths: Paths<'a>,
    /// The callees, if lanes are to keep those that they enter to themselves.
    pub contexts: Option<&'a Region<'a>>,
    pub settings: Settings,
    pub price: f64,
}

impl Planner<'_> {
    pub fn lane_offers(&self) -> Result<Vec<Offer>, Flaw> {
        let Some(strategy) = self.settings.lanes else { return Ok(Vec::new()) };
        let mut offers = Vec::new();
        for (worth, lanes) in lanes::offers(self.baseline, &self.paths, strategy, self.price) {
            let Some(&first) = lanes.iter().flatten().next() else { continue };
            let block = self.baseline.body.graph.target(first);
            let mut offer = Offer { worth, block, change: Change::Lanes(lanes) };
            if let Strategy::Coverage { .. } = strategy {
                self.appraise(&mut offer)?;
            }
            offers.push(offer);
        }
        Ok(offers)
    }

    /// The offers, and the verdicts on the conditionals that have none.
    pub fn branch_offers(&self) -> (Vec<Offer>, Vec<(Block, Decline)>, u64) {
        let (mut offers, mut declined, mut cut_short) = (Vec::new(), Vec::new(), 0);
        if self.settings.branches {
            let price = (!self.settings.stress).then_some(self.price);
            for verdict in branches::verdicts(self.baseline, price) {
                let block = verdict.conditional.block;
                cut_short += u64::from(verdict.cut_short);
                match verdict.outcome {
                    Ok((worth, found)) => {
                        offers.push(Offer { worth, block, change: Change::Branch(found) })
                    }
                    Err(reason) => declined.push((block, reason)),
                }
            }
        }
        (offers, declined, cut_short)
    }

    /// The same for the regions that prevent the reuse of values.
    pub fn value_offers(&self) -> (Vec<Offer>, Vec<(Block, Decline)>) {
        let (mut offers, mut declined) = (Vec::new(), Vec::new());
        let Some(options) = self.settings.values.filter(|it| it.strategy.restructures()) else {
            return (offers, declined);
        };
        let (code, price) =
            (self.baseline.analyzer.code, (!self.settings.stress).then_some(self.price));
        for (block, outcome) in
            values::separations((code, &self.baseline.flow), &self.paths, options, price)
        {
            match outcome {
                Ok((worth, found)) => {
                    offers.push(Offer { worth, block, change: Change::Values(found) })
                }
                Err(reason) => declined.push((block, reason)),
            }
        }
        (offers, declined)
    }

    /// Sets the worth of whole hot paths from their reduced product, keeping the hottest that fit.
    fn appraise(&self, offer: &mut Offer) -> Result<(), Flaw> {
        let plan = loop {
            match (self.reduced_product(&[offer])?, &mut offer.change) {
                (Some(plan), _) => break plan,
                (None, Change::Lanes(lanes)) => lanes.truncate(lanes.len() / 2),
                (None, _) => unreachable!("only lanes are appraised"),
            }
        };
        let findings = Solution::new(&self.baseline.analyzer, &plan).findings;
        let counts = self.count(&plan, &SecondaryMap::new());
        let saved = |copy| {
            let block = plan.block(copy);
            let gained = self.baseline.gained(block, &findings[copy]);
            gained.map(|it| self.baseline.saving(block, it)).sum::<f64>()
                * counts.copies[copy] as f64
        };
        offer.worth = Worth { saved: plan.copies().map(saved).sum(), added: self.added(&plan) };
        Ok(())
    }

    fn added(&self, plan: &Plan) -> u64 {
        plan.size(self.baseline.body).saturating_sub(self.baseline.body.size())
    }

    /// Makes the accepted changes, or as many of the best as go together.
    pub fn draft(&self, mut accepted: Vec<Offer>) -> Result<Draft, Flaw> {
        let Baseline { analyzer, body, .. } = self.baseline;
        accepted.sort_by(|a, b| b.worth.saved_per_byte().total_cmp(&a.worth.saved_per_byte()));
        let allowed = OVERLAP_ALLOWANCE * accepted.iter().map(|it| it.worth.added).sum::<u64>();
        let mut crowded = Vec::new();
        let plan = loop {
            match self.reducible_product(&accepted)? {
                Some(plan) if self.added(&plan) <= allowed => break plan,
                _ => crowded.extend(accepted.drain(accepted.len() * 2 / 3..)),
            }
        };

        let queries = answer_automaton(&accepted);
        let answers = queries.over(&plan, &body.graph);
        let findings = Solution::new(analyzer, &plan).findings;
        let (mut folds, mut answered) = (SecondaryMap::<Copy, Folds>::new(), SecondaryMap::new());
        for copy in plan.copies() {
            findings[copy].iter().for_each(|&finding| folds[copy].add(finding));
            answered[copy] =
                answers[copy].as_ref().is_some_and(|it| queries.fold(it, &mut folds[copy]));
        }
        let mut asked = BTreeMap::new();
        accepted.iter().for_each(|it| *asked.entry(it.pass()).or_default() += it.worth.added);
        Ok(Draft { counts: self.count(&plan, &folds), plan, folds, answered, asked, crowded })
    }

    fn count(&self, plan: &Plan, folds: &SecondaryMap<Copy, Folds>) -> Counts {
        let Baseline { body, flow, .. } = self.baseline;
        let replayed = self
            .paths
            .crosses_back_edges
            .then(|| Counts::replay(plan, &body.graph, self.paths.local));
        replayed.flatten().unwrap_or_else(|| Counts::estimate(plan, folds, &body.graph, flow))
    }

    fn most_copies(&self) -> usize {
        match (self.settings.stress, self.baseline.body.graph.node_count()) {
            (true, blocks) => blocks + MOST_ADDED_UNDER_STRESS,
            (false, blocks) => FEW_COPIES.max(blocks * MOST_COPIES_PER_BLOCK),
        }
    }

    /// None if the product has too many copies.
    fn reduced_product(&self, offers: &[&Offer]) -> Result<Option<Plan>, Flaw> {
        let body = self.baseline.body;
        let lanes = offers.iter().flat_map(|offer| match &offer.change {
            Change::Lanes(lanes) => &lanes[..],
            Change::Values(separation) => &separation.peeled[..],
            Change::Branch(_) => &[],
        });
        let availability = AvailabilityAutomaton::new(offers.iter().filter_map(|offer| {
            if let Change::Values(separation) = &offer.change { Some(separation) } else { None }
        }));
        let unmarked = SecondaryMap::new();
        let boundaries = if self.contexts.is_some() { self.paths.boundaries } else { &unmarked };
        let hot_paths = InContext { lanes: HotPathAutomaton::new(lanes.clone()), boundaries };
        let queries = answer_automaton(offers.iter().copied());
        let automaton = (&hot_paths, &(&queries, &availability));
        let Some((product, states)) = Plan::product(body, &automaton, self.most_copies()) else {
            return Ok(None);
        };
        check_lanes(body, &product, lanes.map(Vec::as_slice), |edge| {
            self.contexts?.entered_by(edge)
        })?;

        let answered = |copy| {
            let (_, (answers, available)) = &states[copy];
            (Vec::from_iter(queries.answered(answers)), available)
        };
        Ok(Some(match self.settings.lanes.map_or(Reduction::None, Strategy::reduction) {
            Reduction::None => merge_equivalent(&product, |copy| (&states[copy].0, answered(copy))),
            reduction => {
                let (_, keep) = self.analyse(&product, reduction);
                let plan = merge_equivalent(&product, |copy| (&keep[copy], answered(copy)));
                self.redirected(plan, &queries, reduction)
            }
        }))
    }

    /// The reduced product, with no loop left that only separations gave a second entry.
    fn reducible_product(&self, offers: &[Offer]) -> Result<Option<Plan>, Flaw> {
        let Some(plan) = self.reduced_product(&Vec::from_iter(offers))? else { return Ok(None) };
        let others = Vec::from_iter(offers.iter().filter(|offer| offer.pass() != Pass::Values));
        let is_spoilt = others.len() < offers.len()
            && !plan.is_reducible()
            && self.reduced_product(&others)?.is_some_and(|plan| plan.is_reducible());
        Ok(if is_spoilt {
            plan.made_reducible(self.baseline.body, self.most_copies())
        } else {
            Some(plan)
        })
    }

    fn redirected(&self, plan: Plan, queries: &AnswerAutomaton, reduction: Reduction) -> Plan {
        if reduction == Reduction::PartitionForBranches {
            return plan;
        }
        let (solution, keep) = self.analyse(&plan, reduction);
        let plan = redirect_edges(&self.baseline.analyzer, &plan, solution, &keep);
        let (_, keep) = self.analyse(&plan, reduction);
        let answers = queries.over(&plan, &self.baseline.body.graph);
        let answered =
            |copy| Vec::from_iter(answers[copy].iter().flat_map(|it| queries.answered(it)));
        merge_equivalent(&plan, |copy| (&keep[copy], answered(copy)))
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

    /// Adds what `draft` does to the report. A branch that needs no lane counts for `branches`.
    pub fn tally(&self, draft: &Draft, report: &mut Report) {
        let branches = self.settings.branches;
        let Some(finder) = self.settings.passes().next() else { return };
        for copy in draft.plan.copies() {
            let folds = &draft.folds[copy];
            report.entry(finder).or_default().constants_replaced += folds.constants.len() as u64;
            let known = self.baseline.findings(draft.plan.block(copy));
            let needs_no_lane =
                draft.answered[copy] || known.iter().any(|it| matches!(it, Finding::Decided(_)));
            let pass = report
                .entry(if branches && needs_no_lane { Pass::Branches } else { finder })
                .or_default();
            let decided = u64::from(!folds.exits.is_empty());
            pass.branches_decided += decided + folds.selects.len() as u64;
            pass.executed_branches_removed += decided * draft.counts.copies[copy];
        }
        let blocks = self.baseline.analyzer.order.nodes().len();
        let copied = (draft.plan.node_count() - blocks) as f64;
        let bytes = Worth { saved: 0.0, added: self.added(&draft.plan) }.added_bytes() as f64;
        let all = draft.asked.values().sum::<u64>().max(1) as f64;
        for (&pass, &asked) in &draft.asked {
            let (pass, share) = (report.entry(pass).or_default(), asked as f64 / all);
            pass.blocks_copied += (copied * share).round() as u64;
            pass.bytes_added += (bytes * share).round() as u64;
        }
    }
}

fn answer_automaton<'a>(offers: impl IntoIterator<Item = &'a Offer>) -> AnswerAutomaton {
    AnswerAutomaton::new(offers.into_iter().filter_map(|offer| match &offer.change {
        Change::Branch(correlation) => Some(correlation),
        _ => None,
    }))
}
