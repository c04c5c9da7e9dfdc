//! Says which way a branch went, in terms of the source.
//!
//! The optimizer is free to reverse a condition, so "true" may mislead. Where a branch's ways lead
//! to different lines, those are named instead.

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Edge};
use laneway_paths::Program;
use laneway_paths::program::{Function, LocationId, Outcome, Sources};
use serde::{Deserialize, Serialize};

use crate::trail::outwards;

/// How many blocks in a row are searched for the line that a branch leads to.
const LOOKAHEAD: usize = 4;
const CASES_SHOWN: usize = 3;

/// One way out of a branch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Way {
    /// As compiled.
    outcome: String,
    to_line: Option<u32>,
    /// Where the other of two ways leads.
    other_line: Option<u32>,
}

pub struct Comparison {
    pub is_same: bool,
    /// How many lines speak for that.
    pub evidence: usize,
}

impl Way {
    pub fn new(sources: &Sources, function: &Function, edge: Edge) -> Self {
        let ways = function.graph.outgoing(function.graph.source(edge));
        let other = ways.iter().find(|&&way| way != edge && ways.len() == 2);
        Self {
            outcome: describe(function.outcome(edge)),
            to_line: line_after(sources, function, edge),
            other_line: other.and_then(|&other| line_after(sources, function, other)),
        }
    }

    /// With a way of a branch on the same line in another build, which may have reversed it.
    pub(crate) fn compare(&self, other: &Self) -> Comparison {
        let matches = |theirs: [Option<u32>; 2]| {
            let pairs = [self.to_line, self.other_line].into_iter().zip(theirs);
            pairs.filter(|(ours, theirs)| ours.is_some() && ours == theirs).count()
        };
        let alike = matches([other.to_line, other.other_line]);
        let reversed = matches([other.other_line, other.to_line]);
        let is_one_of =
            |outcomes: &[Outcome]| outcomes.iter().any(|it| describe(it) == self.outcome);
        let is_two_way = is_one_of(&[Outcome::True, Outcome::False]);
        let is_same = if is_two_way && alike != reversed || is_one_of(&[Outcome::Computed]) {
            alike > reversed
        } else {
            self.outcome == other.outcome
        };
        Comparison { is_same, evidence: alike.max(reversed) }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Branch {
    #[serde(flatten)]
    way: Way,
    /// Of all the times that any path took this branch, from 0 to 1.
    pub share: f64,
    #[serde(skip)]
    pub label: String,
}

impl Branch {
    pub fn new(
        program: &Program,
        function: &Function,
        edge: Edge,
        counts: &SecondaryMap<Edge, u128>,
    ) -> Self {
        let ways = function.graph.outgoing(function.graph.source(edge));
        let total: u128 = ways.iter().map(|&way| counts[way]).sum();
        let way = Way::new(&program.sources, function, edge);
        Self {
            share: counts[edge] as f64 / total.max(1) as f64,
            label: label(function.outcome(edge), way.to_line, way.other_line),
            way,
        }
    }
}

/// Where the branch that ends `block` stands. One that the optimizer merged from several has no line
/// of its own.
pub fn place(function: &Function, block: Block) -> Option<LocationId> {
    let body = &function.blocks[block];
    body.branch.or(body.parts.iter().flat_map(|part| &part.locations).next_back().copied())
}

fn label(outcome: &Outcome, to_line: Option<u32>, other_line: Option<u32>) -> String {
    let by_line = matches!(outcome, Outcome::True | Outcome::False | Outcome::Computed);
    match (to_line, other_line) {
        (Some(to), Some(other)) if by_line && to != other => format!("to {to}, not {other}"),
        (Some(to), None) if by_line => format!("to {to}"),
        _ => describe(outcome),
    }
}

fn describe(outcome: &Outcome) -> String {
    let word = match outcome {
        Outcome::Always => "no exception",
        Outcome::True => "true",
        Outcome::False => "false",
        Outcome::Default => "default",
        Outcome::Unwind => "exception",
        Outcome::Computed => "goto",
        Outcome::Cases(cases) => {
            let shown: Vec<String> = cases.iter().take(CASES_SHOWN).map(i64::to_string).collect();
            let more = if cases.len() > CASES_SHOWN { ", ..." } else { "" };
            return format!("case {}{more}", shown.join(", "));
        }
    };
    word.to_owned()
}

/// The first line after `edge` in the same inlined copy of the same function as the branch. It is
/// the branch's own line only if no other comes before the next branch.
fn line_after(sources: &Sources, function: &Function, edge: Edge) -> Option<u32> {
    let (graph, is_goto) = (&function.graph, *function.outcome(edge) == Outcome::Computed);
    let branch = place(function, graph.source(edge)).or(function.location.filter(|_| is_goto));
    let branch = &sources.locations[branch?];
    let only_successor = |&block: &Block| match graph.outgoing(block) {
        &[edge] => Some(graph.target(edge)),
        _ => None,
    };
    let lines = std::iter::successors(Some(graph.target(edge)), only_successor)
        .take(LOOKAHEAD)
        .flat_map(|block| &function.blocks[block].parts)
        .flat_map(|part| &part.locations)
        .flat_map(|&location| outwards(sources, location))
        .map(|location| &sources.locations[location])
        .filter(|next| (next.routine, next.inlined_at) == (branch.routine, branch.inlined_at))
        .map(|next| next.line);
    lines.min_by_key(|&line| line == branch.line)
}
