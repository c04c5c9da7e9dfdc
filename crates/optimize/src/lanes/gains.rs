//! Finds the lanes that pay, and trims each to the stretch that its gain needs.
//!
//! A whole hot path mostly copies code that gains nothing. So this looks at every hot stretch that
//! begins by entering a merge, and analyses it as if it had no other way in. What it finds beyond
//! the same stretch begun one merge later is the gain of that first split. Stretches with the same
//! first edge form a tree, which is pruned to the branches that earn their size.

use std::collections::BTreeMap;

use laneway_flow::{Block, Edge};
use rustc_hash::FxHashMap;

use super::pieces::Pieces;
use crate::code::Exit;
use crate::cost::Worth;
use crate::facts::{Baseline, Facts, Finding};
use crate::plan::Lane;
use crate::round::ProfiledPaths;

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
    count: u64,
    is_crossing: bool,
}

/// Occurrences by the edge that they have just taken.
type Ways<'a> = BTreeMap<Edge, Vec<Occurrence<'a>>>;

/// A hot stretch, as a node of the tree of those with its first edge.
struct Candidate {
    edges: Lane,
    count: f64,
    /// The same, for the busiest edge out of its last block.
    busiest: f64,
    decided: bool,
    children: Vec<Candidate>,
}

struct Search<'a> {
    baseline: &'a Baseline<'a>,
    paths: &'a ProfiledPaths<'a>,
    price: f64,
    /// How often a stretch has to run to be analysed.
    least_count: f64,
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
    let mut search = Search { baseline, paths, price, least_count, savings };
    let pieces = Pieces::new(baseline, paths);
    let mut starts = Vec::new();
    for (pieces, is_crossing) in [(&pieces.local, false), (&pieces.crossing, true)] {
        for (piece, count) in pieces {
            let end = piece.iter().rposition(|&edge| !is_crossing || search.crosses(edge));
            let places =
                (0..end.map_or(0, |last| last + 1)).filter(|&at| search.enters_merge(piece[at]));
            starts.extend(places.map(|at| Occurrence {
                edges: &piece[at..],
                count: *count,
                is_crossing,
            }));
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
            trees.extend(search.grow(vec![edge], 0, &occurrences, facts));
        }
    }
    let offer = |tree: &Candidate| {
        let (mut worth, lanes) = search.prune(tree);
        if paths.crosses_back_edges && search.jumps(tree.edges[0]) {
            worth.saved += tree.count;
        }
        (worth.net(price) > 0.0).then_some((worth, lanes))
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
    occurrences.iter().filter(|it| it.is_crossing == is_crossing).map(|it| it.count as f64).sum()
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
        let busiest = groups.values().map(|rest| total(rest, crossed)).fold(0.0, f64::max);
        // Each way on from a computed goto costs a test on all the others, so there is one at most.
        let count = total(occurrences, crossed);
        let is_open =
            |rest: &[_]| !self.is_goto(block) || total(rest, crossed) > PREDICTABLE * count;
        let open = Vec::from_iter(groups.iter().filter(|(_, rest)| is_open(rest)));
        let children = (open.into_iter())
            .filter_map(|(&edge, rest)| {
                self.grow([&edges[..], &[edge]].concat(), size, rest, &facts)
            })
            .collect();
        let decided = findings.iter().any(|finding| matches!(finding, Finding::Decided(_)));
        Some(Candidate { edges, count, busiest, decided, children })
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

    /// The jumps back to the original code, if the lane ends after the stretch.
    fn exit_cost(&self, stretch: &Candidate, block: Block) -> f64 {
        let body = self.baseline.body;
        match body.blocks[block].exit {
            // A copy of a computed goto that leads to no lane only hinders the code generator.
            Exit::Indirect(_) if !stretch.decided => f64::INFINITY,
            _ if body.graph.outgoing(block).iter().any(|&edge| self.is_free_to_reach(edge)) => 0.0,
            Exit::Jump if self.jumps(body.graph.outgoing(block)[0]) => 0.0,
            Exit::Jump => stretch.count,
            _ if stretch.decided => stretch.count,
            Exit::Branch { .. } => stretch.busiest.min(stretch.count - stretch.busiest),
            _ => 0.0,
        }
    }

    /// What one run of the stretch saves if, after it, the last block's dispatch is predictable as
    /// it is not in general.
    fn dispatch_saving(&self, stretch: &Candidate, block: Block) -> f64 {
        let Baseline { body, flow, .. } = self.baseline;
        let outgoing = body.graph.outgoing(block);
        let usual = outgoing.iter().map(|&edge| flow.edges[edge]).fold(0.0, f64::max);
        let helps = outgoing.len() > 2
            && !stretch.decided
            && stretch.busiest > PREDICTABLE * stretch.count
            && usual < flow.blocks[block] / 2.0;
        let has_just_crossed = stretch.edges.last().is_some_and(|&edge| self.crosses(edge));
        if helps && has_just_crossed { DISPATCH_SAVING } else { 0.0 }
    }

    /// The best lanes that begin with the stretch, and the worth of their part from its last block.
    fn prune(&self, stretch: &Candidate) -> (Worth, Vec<Lane>) {
        let body = self.baseline.body;
        let edges = &stretch.edges[..];
        let block = body.graph.target(edges[edges.len() - 1]);
        let later = (1..edges.len()).find(|&start| self.enters_merge(edges[start]));
        let without = later.and_then(|start| self.savings.get(&edges[start..])).unwrap_or(&0.0);
        let own = Worth {
            saved: ((self.savings[edges] - without).max(0.0) - self.moves(edges)) * stretch.count,
            added: body.blocks[block].size.into(),
        };
        let dispatch = self.dispatch_saving(stretch, block) * stretch.count;
        let ending = Worth { saved: own.saved - self.exit_cost(stretch, block), ..own };

        // Going on needs one child to fall through to, and takes the others that pay.
        let mut children: Vec<_> = stretch.children.iter().map(|child| self.prune(child)).collect();
        children.sort_by(|a, b| b.0.net(self.price).total_cmp(&a.0.net(self.price)));
        let (mut going_on, mut lanes) = (Worth { saved: own.saved + dispatch, ..own }, Vec::new());
        for (worth, child_lanes) in children {
            if lanes.is_empty() || worth.net(self.price) > 0.0 {
                going_on += worth;
                lanes.extend(child_lanes);
            }
        }
        if self.is_goto(block) && !stretch.decided {
            going_on.saved =
                going_on.saved * TRUST_IN_PAIRS - GOTO_TEST_INSTRUCTIONS * stretch.count;
        }
        if !lanes.is_empty() && going_on.net(self.price) > ending.net(self.price) {
            (going_on, lanes)
        } else {
            (ending, vec![edges.to_vec()])
        }
    }
}
