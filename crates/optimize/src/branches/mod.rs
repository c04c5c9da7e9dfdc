//! Branch elimination, after Bodík, Gupta and Soffa, "Interprocedural Conditional Branch
//! Elimination".
//!
//! A *query* asks for the outcome of a *conditional*: a branch, a switch or a select. It travels
//! backwards, rewritten by each instruction that it passes, until something *answers* it. Blocks
//! that several answers pass through are then split, one copy for each.
//!
//! 1. `summaries` finds the calls and returns that answers cross (section 3.1).
//! 2. `search` asks within one function, or one with those callees, and prices the result.
//! 3. `restructure` turns the answers into an automaton for the split engine (section 3.2).
//!
//! ```text
//!   c = empty ? -1 : *p++;         if (empty) stop();
//!   if (c == -1) stop();     =>    else c = *p++;
//! ```

mod resolve;
mod restructure;
mod search;
mod summaries;
mod term;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Edge};

use self::resolve::Query;
use self::restructure::AnswerAutomaton;
use self::search::Correlation;
use self::term::Term;
use crate::code::{Body, Distance, Op, Range, Value};
use crate::cost::{CostModel, Worth};
use crate::facts::{Baseline, Finding};
use crate::plan::{CopyId, Plan};
use crate::report::Decline;
use crate::round::{CallsOfInterest, Offer, Offers, Product, Round, Splitter, Subject, Windfall};
use crate::split::{Flaw, Folds};

/// A switch with no more targets left than this becomes a few comparisons.
const MOST_TARGETS: usize = 3;

/// What that saves over an indirect jump.
const NARROWED_SAVING: f64 = 2.0;

/// Besides the branch, its comparison goes, and what was computed only for that.
const CONDITION_SAVING: f64 = 1.0;

/// The cheaper form of a restructuring ignores the edges that carry less than this share of the
/// conditional's executions.
const COLD_SHARE: f64 = 0.02;

/// A block's exit, or a select in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Conditional {
    pub block: Block,
    pub select: Option<Value>,
}

/// The paper's TRUE and FALSE, made general. UNDEF is the lack of an answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Answer {
    /// The exit takes one of these, which are fewer than it has.
    Edges(Arc<[Edge]>),
    /// The value of the select's condition.
    Side(bool),
}

impl Conditional {
    /// The conditionals that run at least `least` times, and are not already decided.
    fn all(baseline: &Baseline<'_>, least: f64) -> Vec<Self> {
        let body = baseline.body;
        let mut conditionals = Vec::new();
        for &block in
            baseline.analyzer.order.nodes().iter().filter(|&&b| baseline.flow.blocks[b] >= least)
        {
            let findings = baseline.findings(block);
            let is_open = |&value: &Value| {
                let is_known = |it: &Finding| matches!(*it, Finding::Selected(v, _) | Finding::Constant(v, _) if v == value);
                matches!(body.values[value].op, Op::Select { .. }) && !findings.iter().any(is_known)
            };
            let selects = body.blocks[block].instructions.iter().copied().filter(is_open);
            conditionals.extend(selects.map(|select| Self { block, select: Some(select) }));
            let decided = findings.iter().any(|finding| matches!(finding, Finding::Decided(_)));
            if body.blocks[block].exit.selector().is_some() && !decided {
                conditionals.push(Self { block, select: None });
            }
        }
        conditionals
    }

    /// Its query, at the start of its block.
    fn query(self, baseline: &Baseline<'_>) -> Option<Query> {
        let (body, code) = (baseline.body, &baseline.body.blocks[self.block]);
        let subject = match self.select.map(|select| &body.values[select].op) {
            Some(&Op::Select { condition, .. }) => condition,
            _ => code.exit.selector()?,
        };
        Query { term: Term::of(body, subject), distance: Distance::Near }
            .before_block(baseline, self.block)
    }

    /// What follows if its subject lies in one of `ranges`.
    fn answer(self, body: &Body, ranges: &[Range]) -> Option<Answer> {
        if self.select.is_some() {
            return Some(Answer::Side(
                ranges.iter().copied().reduce(Range::union)?.constant()? == 1,
            ));
        }
        let exit = &body.blocks[self.block].exit;
        let mut edges: Vec<_> = ranges.iter().flat_map(|&range| exit.edges_for(range)).collect();
        edges.sort_unstable();
        edges.dedup();
        // Only a switch with many targets is a table, and gains from losing some.
        let most =
            if body.graph.outgoing(self.block).len() > MOST_TARGETS + 1 { MOST_TARGETS } else { 1 };
        (1..=most).contains(&edges.len()).then(|| Answer::Edges(edges.into()))
    }

    /// The instructions that one execution with this answer saves.
    fn saving(self, baseline: &Baseline<'_>, answer: &Answer) -> f64 {
        match answer {
            Answer::Side(_) => 1.0,
            Answer::Edges(edges) if edges.len() > 1 => NARROWED_SAVING,
            Answer::Edges(edges) => {
                baseline.saving(self.block, Finding::Decided(edges[0])) + CONDITION_SAVING
            }
        }
    }
}

pub struct Branches;

impl Splitter for Branches {
    fn name(&self) -> &'static str {
        "branches"
    }

    /// Asks about every conditional that is hot enough to pay.
    fn offers(&self, subject: &Subject<'_>) -> Result<Offers, Flaw> {
        let (baseline, model, mut offers) =
            (subject.baseline, subject.round.model, Offers::default());
        for conditional in Conditional::all(baseline, model.price()) {
            let block = conditional.block;
            let found = Correlation::search(baseline, conditional, model.price());
            offers.searches_cut_short += u64::from(found.as_ref().is_some_and(|it| it.cut_short));
            match found.ok_or(Decline::Unanalysable).and_then(|it| best_form(baseline, it, model)) {
                Ok((worth, form)) => {
                    let (edges, change) = (form.edges().collect(), Box::new(form));
                    offers.made.push(Offer {
                        splitter: &Self,
                        worth,
                        block,
                        edges,
                        carries_value: false,
                        change,
                    });
                }
                Err(reason) => offers.declined.push((block, reason)),
            }
        }
        Ok(offers)
    }

    fn split(
        &self,
        subject: &Subject<'_>,
        offers: &[&Offer],
        product: Product,
    ) -> Result<Option<Product>, Flaw> {
        let queries = automaton(offers);
        Ok(product.times(subject.baseline.body, &queries, |answers| {
            Vec::from_iter(queries.answered(&answers).map(|(asked, it)| (asked, it.clone())))
        }))
    }

    fn decisions(
        &self,
        subject: &Subject<'_>,
        offers: &[&Offer],
        plan: &Plan,
    ) -> SecondaryMap<CopyId, Folds> {
        let (queries, mut decisions) = (automaton(offers), SecondaryMap::new());
        for (copy, answers) in queries.over(plan, &subject.baseline.body.graph).iter() {
            answers.iter().for_each(|answers| queries.fold(answers, &mut decisions[copy]));
        }
        decisions
    }

    fn calls_of_interest(&self, round: &Round<'_>) -> CallsOfInterest {
        CallsOfInterest::Chains(summaries::correlated_calls(round))
    }

    fn claims(&self, windfall: Windfall) -> bool {
        windfall == Windfall::KnownBranch
    }
}

fn automaton(offers: &[&Offer]) -> AnswerAutomaton {
    AnswerAutomaton::new(offers.iter().map(|offer| offer.change::<Correlation>()))
}

/// The whole restructuring, or its hot part.
fn best_form(
    baseline: &Baseline<'_>,
    whole: Correlation,
    model: &dyn CostModel,
) -> Result<(Worth, Correlation), Decline> {
    if whole.edges().next().is_none() {
        return Err(if whole.cut_short { Decline::SearchTooLong } else { Decline::Uncorrelated });
    }
    let least = COLD_SHARE * baseline.flow.blocks[whole.conditional.block];
    let mut forms = vec![whole.without_cold_edges(baseline, least), whole];
    let worths = Vec::from_iter(forms.iter().map(|form| form.worth(baseline)));
    let best = model.best(&worths).ok_or(Decline::TooMuchCode)?;
    Ok((worths[best], forms.swap_remove(best)))
}
