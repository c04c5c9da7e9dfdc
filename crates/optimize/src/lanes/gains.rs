//! Finds the lanes that pay, and trims each to the stretch that its gain needs.
//!
//! A whole hot path mostly copies code that gains nothing. So this looks at every hot stretch that
//! begins by entering a merge, and analyses it as if it had no other way in. What it finds beyond
//! the same stretch begun one merge later is the gain of that first split. Stretches with the same
//! first edge form a tree, which is pruned to the branches that earn their size.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Edge};
use rustc_hash::FxHashMap;

use super::{Lane, Offer, Planner};
use crate::Worth;
use crate::code::{Body, Exit, Op};
use crate::facts::{Facts, Finding};

/// A longer lane than this, in instructions, hardly ever earns its size.
const LONGEST_LANE: u32 = 200;

/// The most that a lane is expected to save for each instruction in it. A stretch too cold to pay
/// even at this rate is not analysed.
const BEST_YIELD: f64 = 2.0;

/// What a decided switch saves: a range check, a table load and an indirect jump.
const SWITCH_INSTRUCTIONS: f64 = 4.0;

/// The executed instructions that a finding in `block` saves.
pub fn saving(body: &Body, block: Block, finding: Finding) -> f64 {
    match finding {
        Finding::Decided(_) => match body.blocks[block].exit {
            Exit::Switch { .. } => SWITCH_INSTRUCTIONS,
            _ => 1.0,
        },
        Finding::Constant(value, _) | Finding::Repeated(value) => match body.values[value].op {
            Op::Phi(_) => 0.0,
            _ => body.values[value].size.into(),
        },
    }
}

/// A place in a piece, and how often that piece ran.
type Occurrence<'a> = (&'a [Edge], u64);

/// A hot stretch, as a node of the tree of those with its first edge.
struct Stretch {
    edges: Lane,
    count: u64,
    children: Vec<Stretch>,
}

struct Search<'a> {
    planner: &'a Planner<'a>,
    price: f64,
    /// What one execution saves in the last block of each stretch.
    savings: FxHashMap<Lane, f64>,
}

/// One offer for each edge into a merge at which paying lanes begin.
pub fn offers(planner: &Planner<'_>, pieces: &[(Lane, u64)], price: f64) -> Vec<Offer> {
    let graph = &planner.analyzer.body.graph;
    let mut search = Search { planner, price, savings: FxHashMap::default() };
    let starts = pieces
        .iter()
        .flat_map(|(piece, count)| (0..piece.len()).map(|position| (&piece[position..], *count)));
    let starts: Vec<_> = starts.filter(|(rest, _)| search.enters_merge(rest[0])).collect();

    let mut exit_facts: SecondaryMap<Block, Option<Facts>> = SecondaryMap::new();
    let mut trees = Vec::new();
    for (edge, occurrences) in by_next_edge(&starts) {
        let source = graph.source(edge);
        let facts = exit_facts[source].get_or_insert_with(|| planner.unsplit_exit_facts(source));
        trees.extend(search.grow(vec![edge], 0, &occurrences, facts));
    }
    let offer = |tree| search.prune(tree).map(|(worth, lanes)| Offer { worth, lanes });
    trees.iter().filter_map(offer).collect()
}

/// Groups occurrences by their first edge, and moves them past it.
fn by_next_edge<'a>(occurrences: &[Occurrence<'a>]) -> BTreeMap<Edge, Vec<Occurrence<'a>>> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for &(edges, count) in occurrences {
        if let Some((&first, rest)) = edges.split_first() {
            groups.entry(first).or_default().push((rest, count));
        }
    }
    groups
}

impl Search<'_> {
    fn enters_merge(&self, edge: Edge) -> bool {
        let graph = &self.planner.analyzer.body.graph;
        graph.incoming(graph.target(edge)).len() > 1
    }

    /// Analyses the last block of `edges`, given the size and facts before it, and then the hot
    /// ways on from there.
    fn grow(
        &mut self,
        edges: Lane,
        size: u32,
        occurrences: &[Occurrence<'_>],
        facts: &Facts,
    ) -> Option<Stretch> {
        let analyzer = &self.planner.analyzer;
        let last = *edges.last()?;
        let block = analyzer.body.graph.target(last);
        let size = size + analyzer.body.blocks[block].size;
        let count = occurrences.iter().fold(0u64, |sum, (_, count)| sum.saturating_add(*count));
        if size > LONGEST_LANE || count as f64 * BEST_YIELD < self.price {
            return None;
        }
        let mut facts = analyzer.follow_edge(last, facts)?;
        let findings = analyzer.run_block(block, &mut facts);
        self.savings.insert(edges.clone(), self.planner.saving(block, &findings));
        let children = by_next_edge(occurrences)
            .into_iter()
            .filter_map(|(edge, rest)| {
                self.grow([&edges[..], &[edge]].concat(), size, &rest, &facts)
            })
            .collect();
        Some(Stretch { edges, count, children })
    }

    /// The lanes of the tree that earn their size, if any do.
    fn prune(&self, stretch: &Stretch) -> Option<(Worth, Vec<Lane>)> {
        let body = self.planner.analyzer.body;
        let edges = &stretch.edges[..];
        let later = (1..edges.len()).find(|&start| self.enters_merge(edges[start]));
        let without = later.and_then(|start| self.savings.get(&edges[start..])).unwrap_or(&0.0);
        let mut worth = Worth {
            saved: (self.savings[edges] - without).max(0.0) * stretch.count as f64,
            added: body.blocks[body.graph.target(*edges.last()?)].size.into(),
        };
        let mut lanes = Vec::new();
        for (child_worth, child_lanes) in stretch.children.iter().filter_map(|c| self.prune(c)) {
            worth += child_worth;
            lanes.extend(child_lanes);
        }
        if lanes.is_empty() {
            lanes.push(edges.to_vec());
        }
        (worth.saved > self.price * worth.added as f64).then_some((worth, lanes))
    }
}
