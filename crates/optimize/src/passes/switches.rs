//! Chooses how a switch is lowered, from the counts of the copy that the splits have left.
//!
//! LLVM tests a likely *case* before it jumps through the table. A scanner's switch has a likely
//! *target*, which many cases share; an interpreter's has none, and never fails its range check.

use std::collections::BTreeMap;

use laneway_flow::{Block, Edge};

use crate::code::{Body, Exit, FunctionId};
use crate::cost::{Worth, cycles};
use crate::edit::{Change, FullTable, Guard, Test};
use crate::planner::{Bid, Bids, Planner, Proposal, all_items, paying_bids};
use crate::profile::Flow;
use crate::report::Counter;
use crate::round::Round;
use crate::split::Flaw;

/// Switches that got a test for their likely target, or lost their range check.
pub const SWITCHES_LOWERED: Counter = Counter::changes("switches_lowered");

/// With fewer targets besides the default, LLVM tests bits and makes no table.
const FEWEST_TARGETS: usize = 4;

/// A test that fails more often than this allows would be mispredicted as well as the jump.
const LIKELY_SHARE: f64 = 0.6;

/// A switch that only picks a value becomes a load, which is never mispredicted. A test is better
/// only if it nearly always holds, since what follows then need not wait for the load.
const CERTAIN_SHARE: f64 = 0.98;

/// A subtraction, a comparison, a test of a bit and two branches, in place of an indirect jump.
const SHORTCUT: Worth = Worth { saved: 2.0, added: 6 };

/// A default that is taken more often is reached sooner by the range check.
const RARE_SHARE: f64 = 0.02;

/// The range check's comparison and branch.
const RANGE_CHECK_INSTRUCTIONS: f64 = 2.0;

const LARGEST_TABLE: u64 = 256;

const LONGEST_CHAIN: usize = 6;

/// A comparison and its branch.
const TEST_CYCLES: f64 = 0.5;

/// The range check, the table's load and a jump that was predicted.
const JUMP_CYCLES: f64 = 2.5;

/// A jump learns that it was mispredicted this much later than a test, since it waits for the table.
const LATE_JUMP_CYCLES: f64 = 7.0;

/// Tests a switch's likely target first. It runs before LLVM turns switches into tables of values.
pub struct SwitchTests;

impl Planner for SwitchTests {
    type Item = Guard;

    fn bids(round: &Round<'_>) -> Result<Bids<Guard>, Flaw> {
        paying_bids(round, |body, flow| Switch::all(body, flow).filter_map(Switch::guard).collect())
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<Guard>],
    ) -> Result<Option<Proposal>, Flaw> {
        all_items(round, function, accepted, SWITCHES_LOWERED, Change::Guards)
    }
}

/// Fills a jump table, so that it needs no range check. It runs when the switches that remain will
/// be jumps.
pub struct SwitchTables;

impl Planner for SwitchTables {
    type Item = FullTable;

    fn bids(round: &Round<'_>) -> Result<Bids<FullTable>, Flaw> {
        paying_bids(round, |body, flow| {
            Switch::all(body, flow).filter_map(Switch::full_table).collect()
        })
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<FullTable>],
    ) -> Result<Option<Proposal>, Flaw> {
        all_items(round, function, accepted, SWITCHES_LOWERED, Change::FullTables)
    }
}

/// Tests for a switch's few hot targets in turn, where that beats its jump table. It runs last, since
/// LLVM would fold the tests into the switch again.
pub struct SwitchChains;

impl Planner for SwitchChains {
    type Item = Vec<Guard>;

    fn bids(round: &Round<'_>) -> Result<Bids<Vec<Guard>>, Flaw> {
        paying_bids(round, |body, flow| Switch::all(body, flow).filter_map(Switch::chain).collect())
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<Vec<Guard>>],
    ) -> Result<Option<Proposal>, Flaw> {
        all_items(round, function, accepted, SWITCHES_LOWERED, |it| Change::Guards(it.concat()))
    }
}

struct Switch<'a> {
    body: &'a Body,
    flow: &'a Flow,
    block: Block,
    cases: BTreeMap<u64, Edge>,
    default: Edge,
    largest: u64,
}

impl<'a> Switch<'a> {
    fn all(body: &'a Body, flow: &'a Flow) -> impl Iterator<Item = Self> {
        body.blocks.iter().filter_map(move |(block, code)| {
            let Exit::Switch { ref cases, default, largest, .. } = code.exit else { return None };
            Some(Self {
                body,
                flow,
                block,
                cases: cases.iter().copied().collect(),
                default,
                largest,
            })
        })
    }

    /// None if the cases that it has to tell apart span more than a word's bits.
    fn test_for(&self, edge: Edge) -> Option<Guard> {
        let is_listed = |to| (to == edge) != (edge == self.default);
        let listed = || self.cases.iter().filter(|it| is_listed(*it.1)).map(|it| *it.0);
        let low = listed().min()?;
        let span = Some(listed().max()? - low).filter(|&span| span < u64::BITS.into())?;
        let hits =
            (0..=span).filter(|bit| *self.cases.get(&(low + bit)).unwrap_or(&self.default) == edge);
        let mask: u64 = hits.map(|bit| 1 << bit).sum();
        Some(Guard { block: self.block, edge, test: Test::Bit { low, span, mask } })
    }

    /// The tests that gain most. Each of them can be mispredicted, where the jump is so at most once.
    fn chain(self) -> Option<(Block, Worth, Vec<Guard>)> {
        let found = self.body.findings(self.body.exit_instruction(self.block));
        let share = |edge: Edge| self.flow.edges[edge] / self.total().max(1.0);
        let mut edges =
            Vec::from_iter(self.edges().iter().copied().filter(|&it| it != self.default));
        edges.sort_by(|&a, &b| share(b).total_cmp(&share(a)));
        let guards =
            Vec::from_iter(edges.iter().take(LONGEST_CHAIN).map_while(|&it| self.test_for(it)));
        let jump = JUMP_CYCLES + found.miss_rate() * LATE_JUMP_CYCLES;
        // Without a history, each test would miss its rarer outcome. A history spares both alike.
        let unforeseen =
            (found.miss_rate() / (1.0 - share(*edges.first()?)).max(RARE_SHARE)).min(1.0);
        let (mut left, mut gain, mut misses, mut best) = (1.0, 0.0, 0.0, (0.0, 0));
        for (length, guard) in (1..).zip(&guards) {
            let hits = share(guard.edge);
            gain += hits * jump
                - left * if guard.is_one_range() { TEST_CYCLES } else { 2.0 * TEST_CYCLES };
            left -= hits;
            misses += hits.min(left) * unforeseen;
            let at_table =
                (left - edges.get(length).map_or(0.0, |&it| share(it))).max(0.0) * unforeseen;
            let net =
                gain - (misses + at_table - found.miss_rate()).max(0.0) * cycles::MISPREDICTION;
            if net > best.0 {
                best = (net, length);
            }
        }
        let worth = Worth {
            saved: cycles::as_instructions(best.0 * found.runs().min(self.total())),
            added: 3 * best.1.max(1) as u64,
        };
        let guards = Vec::from_iter(guards.into_iter().take(best.1.max(1)));
        (self.has_table() && !guards.is_empty()).then_some((self.block, worth, guards))
    }

    fn guard(self) -> Option<(Block, Worth, Guard)> {
        let runs = |edge: Edge| self.flow.edges[edge];
        let edge = *self.edges().iter().max_by(|&&a, &&b| runs(a).total_cmp(&runs(b)))?;
        let guard = self.test_for(edge)?;
        let is_likely = if self.only_picks_values() && edge != self.default {
            runs(edge) > CERTAIN_SHARE * (self.total() - runs(self.default))
        } else {
            runs(edge) > LIKELY_SHARE * self.total()
        };
        let saved = if self.has_table() && is_likely { SHORTCUT.saved * runs(edge) } else { 0.0 };
        (!guard.is_one_range()).then_some((self.block, Worth { saved, ..SHORTCUT }, guard))
    }

    fn full_table(self) -> Option<(Block, Worth, FullTable)> {
        let fallback = &self.body.blocks[self.body.graph.target(self.default)];
        let has_default =
            fallback.instructions.len() > 1 || !matches!(fallback.exit, Exit::Unreachable);
        let all = (has_default && self.largest < LARGEST_TABLE).then_some(0..=self.largest)?;
        let values = Vec::from_iter(all.filter(|value| !self.cases.contains_key(value)));
        let is_rare = self.flow.edges[self.default] < RARE_SHARE * self.total();
        let saved =
            if self.has_table() && is_rare { RANGE_CHECK_INSTRUCTIONS * self.total() } else { 0.0 };
        let worth = Worth { saved, added: values.len() as u64 };
        (!values.is_empty()).then_some((self.block, worth, FullTable { block: self.block, values }))
    }

    /// Whether its cases differ in nothing but the values that they give to phis.
    fn only_picks_values(&self) -> bool {
        let graph = &self.body.graph;
        let end = |&edge: &Edge| match graph.outgoing(graph.target(edge)) {
            &[next] if self.body.blocks[graph.target(edge)].instructions.len() == 1 => {
                graph.target(next)
            }
            _ => graph.target(edge),
        };
        let first = self.cases.values().map(end).next();
        self.cases.values().all(|edge| Some(end(edge)) == first)
    }

    fn edges(&self) -> &[Edge] {
        self.body.graph.outgoing(self.block)
    }

    fn total(&self) -> f64 {
        self.edges().iter().map(|&edge| self.flow.edges[edge]).sum()
    }

    fn has_table(&self) -> bool {
        self.edges().len() > FEWEST_TARGETS
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::code::Type;
    use crate::edit::Edit;
    use crate::testing::{Builder, Functions, function, seeded};

    /// Edge 0 is the default, and each edge has a target of its own.
    fn switch(cases: impl IntoIterator<Item = (u64, u32)>, runs: &[f64]) -> (Functions, Flow) {
        let mut builder =
            Builder::new(1 + runs.len(), &Vec::from_iter((1..=runs.len()).map(|it| (0, it))));
        let value = builder.parameter(Type::Integer(64));
        let cases = cases.into_iter().map(|(value, to)| (value, Edge::from_u32(to))).collect();
        builder.exit(0, Exit::Switch { value, cases, default: Edge::from_u32(0), largest: 255 });
        let edges = (0..).map(Edge::from_u32).zip(runs.iter().copied()).collect();
        (builder.program(), Flow { edges, ..Flow::default() })
    }

    fn only((program, flow): &(Functions, Flow)) -> Switch<'_> {
        Switch::all(&program.0[0].body, flow).next().unwrap()
    }

    const SCANNER: [(u64, u32); 6] = [(5, 1), (6, 2), (7, 3), (22, 4), (24, 4), (25, 4)];

    #[test]
    fn only_a_likely_target_is_tested_first() {
        let guard = |runs| only(&switch(SCANNER, runs)).guard().unwrap();
        let (_, worth, likely) = guard(&[10.0, 10.0, 0.0, 0.0, 80.0]);
        let test = Test::Bit { low: 22, span: 3, mask: 0b1101 };
        assert_eq!((worth.saved, likely.edge, likely.test), (160.0, Edge::from_u32(4), test));
        assert_eq!(guard(&[20.0, 20.0, 10.0, 10.0, 40.0]).1.saved, 0.0);
    }

    #[test]
    fn only_a_range_check_that_seldom_fails_is_dropped() {
        let table =
            |default| only(&switch(SCANNER, &[default, 1e3, 1e3, 0.0, 0.0])).full_table().unwrap();
        assert_eq!(
            (table(1.0).1, table(1.0).2.values.len()),
            (Worth { saved: 4002.0, added: 250 }, 250)
        );
        assert_eq!(table(500.0).1.saved, 0.0);
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn the_checker_accepts_every_guard(
            cases in prop::collection::btree_map(0..80_u64, 0..4_u32, 1..12),
            runs in prop::array::uniform4(0.0..9.0),
            base in prop::sample::select(vec![0, u64::MAX - 79]),
        ) {
            let subject = switch(cases.into_iter().map(|(value, to)| (base + value, to)), &runs);
            let guards = Vec::from_iter(only(&subject).guard().map(|bid| bid.2));
            prop_assert!(Edit::checked(&subject.0.linked(), function(0), Change::Guards(guards)).is_ok());
        }
    }
}
