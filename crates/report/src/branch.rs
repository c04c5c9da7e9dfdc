//! Says which way a branch went, in terms of the source.
//!
//! The optimizer is free to reverse a condition, so "true" may mislead. Where a branch's ways lead
//! to different lines, those are named instead.

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Edge};
use laneway_paths::Program;
use laneway_paths::program::{Function, Outcome};
use serde::Serialize;

use crate::trail::outwards;

/// How many blocks in a row are searched for the line that a branch leads to.
const LOOKAHEAD: usize = 4;
const CASES_SHOWN: usize = 3;

#[derive(Clone, Debug, Serialize)]
pub struct Branch {
    /// As compiled.
    pub outcome: String,
    pub to_line: Option<u32>,
    /// Where the other of two ways leads.
    pub other_line: Option<u32>,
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
        let other = ways.iter().find(|&&way| way != edge && ways.len() == 2);
        let outcome = function.outcome(edge);
        let to_line = line_after(program, function, edge);
        let other_line = other.and_then(|&other| line_after(program, function, other));
        Self {
            outcome: describe(outcome),
            to_line,
            other_line,
            share: counts[edge] as f64 / total.max(1) as f64,
            label: label(outcome, to_line, other_line),
        }
    }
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
fn line_after(program: &Program, function: &Function, edge: Edge) -> Option<u32> {
    let (graph, sources) = (&function.graph, &program.sources);
    let body = &function.blocks[graph.source(edge)];
    let is_goto = *function.outcome(edge) == Outcome::Computed;
    // A branch that the optimizer merged from several has no line of its own.
    let before = body.parts.iter().flat_map(|part| &part.locations).next_back().copied();
    let branch =
        &sources.locations[body.branch.or(before).or(function.location.filter(|_| is_goto))?];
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
