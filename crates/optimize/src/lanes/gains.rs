//! Finds the lanes that pay, and trims each to the stretch that its gain needs.
//!
//! A whole hot path mostly copies code that gains nothing. So this looks at every hot stretch that
//! begins by entering a merge, and analyses it as if it had no other way in. What it finds beyond
//! the same stretch begun one merge later is the gain of that first split. Stretches with the same
//! first edge form a tree, which is pruned to the branches that earn their size.
//!
//! Gains and costs are kept for each part of the training run, and a lane earns only what holds
//! across the parts in which it was entered.

use std::collections::BTreeMap;

use laneway_flow::{Block, Edge};
use rustc_hash::FxHashMap;

use super::pieces::Pieces;
use crate::code::Exit;
use crate::cost::Worth;
use crate::facts::{Baseline, Facts, Finding};
use crate::plan::Lane;
use crate::round::ProfiledPaths;
use crate::runs::Runs;

/// A longer lane than this, in instructions, hardly ever earns its size.
const LONGEST_LANE: u32 = 200;

/// The most that a lane is expected to save for each instruction in it. A stretch too cold to pay
/// even at this rate is not analysed.
const BEST_YIELD: f64 = 2.0;

/// A function may have this many stretches, and so many more for each block. Where thousands of
/// equally warm paths would make more, only the hotter ones are analysed.
const MOST_STRETCHES: usize = 100_000;
const MORE_STRETCHES_PER_BLOCK: usize = 10;

/// A dispatch is tested for its likely target first if, on a lane, it goes there this often. Less
/// skewed pairs of opcodes do not hold on other inputs.
const PREDICTABLE: f64 = 0.99;

/// What testing for the likely target saves over an indirect jump.
const DISPATCH_SAVING: f64 = 1.0;

/// How often a pair of opcodes that held in training is expected to hold on another input.
const TRUST_IN_PAIRS: f64 = 0.5;

/// Loading a label's address, comparing and branching.
const GOTO_TEST_INSTRUCTIONS: f64 = 3.0;

/// The rest of a piece, from some place in it.
#[derive(Clone, Copy)]
struct Occurrence<'a> {
    edges: &'a [Edge],
    count: &'a Runs,
    is_crossing: bool,
}

/// Occurrences by the edge that they have just taken.
type Ways<'a> = BTreeMap<Edge, Vec<Occurrence<'a>>>;

/// A hot stretch, as a node of the tree of those with its first edge.
struct Candidate {
    edges: Lane,
    count: Runs,
    /// The same, for the busiest edge out of its last block.
    busiest: Runs,
    decided: bool,
    children: Vec<Candidate>,
}

/// Some lanes with one beginning, and their worth from some block on.
struct Choice {
    saved: Runs,
    added: u64,
    lanes: Vec<Lane>,
}

impl Choice {
    /// For lanes that were entered so often.
    fn worth(&self, entries: &Runs) -> Worth {
        Worth { saved: self.saved.held(entries), added: self.added }
    }
}

struct Search<'a> {
    baseline: &'a Baseline<'a>,
    paths: &'a ProfiledPaths<'a>,
    price: f64,
    /// How often a stretch has to run to be analysed.
    least_count: f64,
    /// In how many parts of the run the code ran.
    spread: usize,
    /// What one execution saves in the last block of each stretch.
    savings: FxHashMap<Lane, f64>,
}

/// One offer for each edge into a merge at which paying lanes begin.
pub fn offers(
    baseline: &Baseline<'_>,
    paths: &ProfiledPaths<'_>,
    price: f64,
) -> Vec<(Worth, Vec<Lane>)> {
    let (least_count, savings) = (price / BEST_YIELD, FxHashMap::default());
    let pieces = Pieces::new(baseline, paths);
    let spread = pieces.crossing.iter().map(|it| it.1).sum::<Runs>().spread();
    let mut search = Search { baseline, paths, price, least_count, spread, savings };
    let mut starts = Vec::new();
    for (pieces, is_crossing) in [(&pieces.local, false), (&pieces.crossing, true)] {
        for (piece, count) in pieces {
            let end = piece.iter().rposition(|&edge| !is_crossing || search.crosses(edge));
            let places =
                (0..end.map_or(0, |last| last + 1)).filter(|&at| search.enters_merge(piece[at]));
            starts.extend(places.map(|at| Occurrence { edges: &piece[at..], count, is_crossing }));
        }
    }
    let starts = by_next_edge(&starts);
    let most = MOST_STRETCHES + MORE_STRETCHES_PER_BLOCK * baseline.body.blocks.len();
    while search.room_after(&starts, 0, most).is_none() {
        search.least_count = 2.0 * search.least_count.max(1.0);
    }
    let mut trees = Vec::new();
    for (edge, occurrences) in starts {
        if let Some(facts) = baseline.exit_facts(baseline.body.graph.source(edge)) {
            let entries = runs(&occurrences, false).max(runs(&occurrences, true));
            trees.extend(search.grow(vec![edge], 0, &occurrences, facts).map(|it| (it, entries)));
        }
    }
    let offer = |(tree, entries): &(Candidate, Runs)| {
        let mut best = search.prune(tree, entries)?;
        if paths.crosses_back_edges && search.jumps(tree.edges[0]) {
            best.saved += tree.count;
        }
        let worth = best.worth(entries);
        (worth.net(price) > 0.0).then_some((worth, best.lanes))
    };
    trees.iter().filter_map(offer).collect()
}

/// Groups occurrences by their first edge, and moves them past it.
fn by_next_edge<'a>(occurrences: &[Occurrence<'a>]) -> Ways<'a> {
    let mut groups = Ways::new();
    for &occurrence in occurrences {
        if let Some((&first, edges)) = occurrence.edges.split_first() {
            groups.entry(first).or_default().push(Occurrence { edges, ..occurrence });
        }
    }
    groups
}

fn total(occurrences: &[Occurrence<'_>], is_crossing: bool) -> f64 {
    occurrences.iter().filter(|it| it.is_crossing == is_crossing).map(|it| it.count.total).sum()
}

fn runs(occurrences: &[Occurrence<'_>], is_crossing: bool) -> Runs {
    occurrences.iter().filter(|it| it.is_crossing == is_crossing).map(|it| *it.count).sum()
}

impl Search<'_> {
    fn enters_merge(&self, edge: Edge) -> bool {
        let graph = &self.baseline.body.graph;
        graph.incoming(graph.target(edge)).len() > 1 && !self.is_goto(graph.source(edge))
    }

    fn crosses(&self, edge: Edge) -> bool {
        self.baseline.analyzer.is_back_edge(edge) || self.paths.boundaries[edge].is_some()
    }

    /// The size of a stretch that goes on along `edge`, unless it is then too long or too cold.
    fn extended(&self, size: u32, edge: Edge, occurrences: &[Occurrence<'_>]) -> Option<u32> {
        let body = self.baseline.body;
        let size = size + body.blocks[body.graph.target(edge)].size;
        let most = total(occurrences, false).max(total(occurrences, true));
        (size <= LONGEST_LANE && most >= self.least_count).then_some(size)
    }

    /// What is left of `room` once every stretch that goes on in these ways has taken one.
    fn room_after(&self, ways: &Ways<'_>, size: u32, room: usize) -> Option<usize> {
        ways.iter().try_fold(room, |room, (&edge, rest)| match self.extended(size, edge, rest) {
            Some(size) => self.room_after(&by_next_edge(rest), size, room.checked_sub(1)?),
            None => Some(room),
        })
    }

    /// Analyses the last block of `edges`, given the size and facts before it, and then the hot
    /// ways on from there.
    fn grow(
        &mut self,
        edges: Lane,
        size: u32,
        occurrences: &[Occurrence<'_>],
        facts: &Facts,
    ) -> Option<Candidate> {
        let Baseline { analyzer, body, .. } = self.baseline;
        let last = *edges.last()?;
        let block = body.graph.target(last);
        let size = self.extended(size, last, occurrences)?;
        let mut facts = analyzer.follow_edge(last, facts)?;
        let findings = analyzer.run_block(block, &mut facts);
        // LLVM does not see a value repeated on the other side of a call.
        let counted = |finding: &Finding| {
            self.paths.crosses_back_edges || !matches!(finding, Finding::Repeated(_))
        };
        let gained = self.baseline.gained(block, &findings).filter(counted);
        self.savings.insert(edges.clone(), gained.map(|it| self.baseline.saving(block, it)).sum());

        let crossed = edges.iter().any(|&edge| self.crosses(edge));
        let groups = by_next_edge(occurrences);
        let ways_on = groups.values().map(|rest| runs(rest, crossed));
        let busiest = ways_on.max_by(|a, b| a.total.total_cmp(&b.total)).unwrap_or_default();
        // Each way on from a computed goto costs a test on all the others, so there is one at most.
        let count = runs(occurrences, crossed);
        let is_open =
            |rest: &[_]| !self.is_goto(block) || self.is_habit(&runs(rest, crossed), &count);
        let open = Vec::from_iter(groups.iter().filter(|(_, rest)| is_open(rest)));
        let children = (open.into_iter())
            .filter_map(|(&edge, rest)| {
                self.grow([&edges[..], &[edge]].concat(), size, rest, &facts)
            })
            .collect();
        let decided = findings.iter().any(|finding| matches!(finding, Finding::Decided(_)));
        Some(Candidate { edges, count, busiest, decided, children })
    }

    /// Whether a dispatch can be expected to go one `way` on other inputs too. What happens in only
    /// a few parts of the run is likely to come from one place in the input.
    fn is_habit(&self, way: &Runs, all: &Runs) -> bool {
        way.total > PREDICTABLE * all.total && 2 * way.spread() >= self.spread
    }

    /// A merge follows one of its predecessors in memory, and the others have to jump to it.
    fn jumps(&self, edge: Edge) -> bool {
        let Baseline { body, flow, .. } = self.baseline;
        let rivals = body.graph.incoming(body.graph.target(edge)).iter();
        let follows =
            rivals.max_by(|&&a, &&b| flow.edges[a].total_cmp(&flow.edges[b])) == Some(&edge);
        matches!(body.blocks[body.graph.source(edge)].exit, Exit::Jump)
            && !follows
            && !self.is_free_to_reach(edge)
    }

    fn is_goto(&self, block: Block) -> bool {
        matches!(self.baseline.body.blocks[block].exit, Exit::Indirect(_))
    }

    /// The code generator copies a computed goto into its predecessors.
    fn is_free_to_reach(&self, edge: Edge) -> bool {
        self.is_goto(self.baseline.body.graph.target(edge))
    }

    /// A second copy of a loop's header tends to cost a move for each value that the loop carries.
    fn moves(&self, edges: &[Edge]) -> f64 {
        let Baseline { analyzer, body, .. } = self.baseline;
        let back_edge = edges.last().filter(|&&edge| analyzer.is_back_edge(edge));
        back_edge.map_or(0.0, |&edge| body.phi_moves(edge).count() as f64)
    }

    /// The jumps back to the original code, if the lane ends after the stretch. None if it may not.
    fn exit_cost(&self, stretch: &Candidate, block: Block) -> Option<Runs> {
        let (body, free) = (self.baseline.body, Runs::default());
        Some(match body.blocks[block].exit {
            // A copy of a computed goto that leads to no lane only hinders the code generator.
            Exit::Indirect(_) if !stretch.decided => return None,
            _ if body.graph.outgoing(block).iter().any(|&edge| self.is_free_to_reach(edge)) => free,
            Exit::Jump if self.jumps(body.graph.outgoing(block)[0]) => free,
            Exit::Jump => stretch.count,
            _ if stretch.decided => stretch.count,
            Exit::Branch { .. } => stretch.busiest.min(stretch.count - stretch.busiest),
            _ => free,
        })
    }

    /// What one run of the stretch saves if, after it, the last block's dispatch is predictable as
    /// it is not in general.
    fn dispatch_saving(&self, stretch: &Candidate, block: Block) -> f64 {
        let Baseline { body, flow, .. } = self.baseline;
        let outgoing = body.graph.outgoing(block);
        let usual = outgoing.iter().map(|&edge| flow.edges[edge]).fold(0.0, f64::max);
        let helps = outgoing.len() > 2
            && !stretch.decided
            && self.is_habit(&stretch.busiest, &stretch.count)
            && usual < flow.blocks[block] / 2.0;
        let has_just_crossed = stretch.edges.last().is_some_and(|&edge| self.crosses(edge));
        if helps && has_just_crossed { DISPATCH_SAVING } else { 0.0 }
    }

    /// The best lanes that begin with the stretch, in a tree that has so many `entries`. None if
    /// they have nowhere to end.
    fn prune(&self, stretch: &Candidate, entries: &Runs) -> Option<Choice> {
        let body = self.baseline.body;
        let edges = &stretch.edges[..];
        let block = body.graph.target(edges[edges.len() - 1]);
        let later = (1..edges.len()).find(|&start| self.enters_merge(edges[start]));
        let without = later.and_then(|start| self.savings.get(&edges[start..])).unwrap_or(&0.0);
        let saved = stretch.count * ((self.savings[edges] - without).max(0.0) - self.moves(edges));
        let added = body.blocks[block].size.into();
        let net = |choice: &Choice| choice.worth(entries).net(self.price);
        let ending = self.exit_cost(stretch, block).map(|cost| Choice {
            saved: saved - cost,
            added,
            lanes: vec![edges.to_vec()],
        });

        // Going on needs one child to fall through to, and takes the others that pay.
        let mut children =
            Vec::from_iter(stretch.children.iter().filter_map(|it| self.prune(it, entries)));
        children.sort_by(|a, b| net(b).total_cmp(&net(a)));
        let dispatch = stretch.count * self.dispatch_saving(stretch, block);
        let mut going_on = Choice { saved: saved + dispatch, added, lanes: Vec::new() };
        for child in children {
            let (saved, added) = (going_on.saved + child.saved, going_on.added + child.added);
            // Two ways on can each gain in the parts where the other does not.
            if going_on.lanes.is_empty()
                || net(&Choice { saved, added, lanes: Vec::new() }) > net(&going_on)
            {
                (going_on.saved, going_on.added) = (saved, added);
                going_on.lanes.extend(child.lanes);
            }
        }
        if self.is_goto(block) && !stretch.decided {
            going_on.saved =
                going_on.saved * TRUST_IN_PAIRS - stretch.count * GOTO_TEST_INSTRUCTIONS;
        }
        let going_on = (!going_on.lanes.is_empty()).then_some(going_on);
        // Of equals, the last is taken.
        going_on.into_iter().chain(ending).max_by(|a, b| net(a).total_cmp(&net(b)))
    }
}
