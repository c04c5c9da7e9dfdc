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

use std::rc::Rc;

use laneway_flow::{Block, Edge};

use self::resolve::Query;
pub(crate) use self::restructure::AnswerAutomaton;
pub(crate) use self::search::Correlation;
pub(crate) use self::summaries::correlated_calls;
use self::term::Term;
use crate::code::{Body, Distance, Op, Value};
use crate::facts::{Baseline, Finding, Range};
use crate::{Decline, Worth};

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
    Edges(Rc<[Edge]>),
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

/// What came of asking about one conditional.
pub(crate) struct Verdict {
    pub conditional: Conditional,
    pub outcome: Result<(Worth, Correlation), Decline>,
    pub cut_short: bool,
}

/// Asks about every conditional that is hot enough to pay. With no `price`, asks about all, and
/// accepts any answer.
pub(crate) fn verdicts(baseline: &Baseline<'_>, price: Option<f64>) -> Vec<Verdict> {
    let verdict = |conditional: Conditional| {
        let Some(whole) = Correlation::search(baseline, conditional) else {
            return Verdict { conditional, outcome: Err(Decline::Unanalysable), cut_short: false };
        };
        let cut_short = whole.cut_short;
        let outcome = match price {
            _ if whole.edges().next().is_none() => {
                Err(if cut_short { Decline::SearchTooLong } else { Decline::Uncorrelated })
            }
            None => Ok((Worth { saved: 1.0, ..whole.worth(baseline) }, whole)),
            Some(price) => {
                let least = COLD_SHARE * baseline.flow.blocks[conditional.block];
                let forms = [whole.without_cold_edges(baseline, least), whole];
                let priced = forms.into_iter().map(|form| (form.worth(baseline), form));
                let best = priced.max_by(|a, b| a.0.net(price).total_cmp(&b.0.net(price)));
                best.filter(|(worth, _)| worth.net(price) > 0.0).ok_or(Decline::TooMuchCode)
            }
        };
        Verdict { conditional, outcome, cut_short }
    };
    Conditional::all(baseline, price.unwrap_or(0.0)).into_iter().map(verdict).collect()
}
