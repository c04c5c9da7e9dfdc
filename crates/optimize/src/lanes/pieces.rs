//! Cuts profiled paths into the pieces that a lane may follow.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Edge};

use crate::code::Exit;
use crate::facts::Baseline;
use crate::plan::Lane;
use crate::round::ProfiledPaths;
use crate::runs::Runs;

/// Stretches of paths, each with how often it ran.
pub struct Pieces {
    /// From Ball-Larus paths.
    pub local: Vec<(Lane, Runs)>,
    /// From paths across a back edge, a call or a return. They overlap, so they count a stretch
    /// only once it has crossed.
    pub crossing: Vec<(Lane, Runs)>,
}

impl Pieces {
    /// Cuts `paths` at *restart blocks*, where lanes begin afresh.
    ///
    /// Loop headers are such blocks, since a lane into a loop would give it a second entry, and
    /// LLVM's loop passes skip those. So are the starts of paths, which keeps the counts exact, and
    /// the targets of computed gotos, which keeps dispatch free of tests. Only a path that was
    /// profiled around a loop may pass its header, and then a computed goto.
    pub fn new(baseline: &Baseline<'_>, paths: &ProfiledPaths<'_>) -> Self {
        let (body, graph) = (baseline.body, &baseline.body.graph);
        let is_goto = |edge| matches!(body.blocks[graph.source(edge)].exit, Exit::Indirect(_));
        let mut restarts: SecondaryMap<Block, bool> = SecondaryMap::new();
        for edge in graph.edges() {
            let target = graph.target(edge);
            restarts[target] |= baseline.analyzer.is_back_edge(edge)
                || !body.blocks[target].copyable
                || is_goto(edge);
        }
        paths.local.iter().for_each(|path| restarts[path.start] = true);

        let local = paths.local.iter().enumerate().map(|(index, path)| {
            let runs = paths.local_runs.get(index).copied();
            (&path.edges[..], runs.unwrap_or(Runs::undivided(path.count)))
        });
        let crossing = paths.crossing.iter().map(|(edges, count)| (&edges[..], *count));
        let passes = |edge| {
            let around = baseline.analyzer.is_back_edge(edge) || is_goto(edge);
            paths.crosses_back_edges && around && body.blocks[graph.target(edge)].copyable
        };
        Self {
            local: cut(local, |edge| restarts[graph.target(edge)]),
            crossing: cut(crossing, |edge| restarts[graph.target(edge)] && !passes(edge)),
        }
    }
}

fn cut<'a>(
    paths: impl Iterator<Item = (&'a [Edge], Runs)>,
    at: impl Fn(Edge) -> bool,
) -> Vec<(Lane, Runs)> {
    let mut pieces: BTreeMap<&[Edge], Runs> = BTreeMap::new();
    for (edges, count) in paths {
        for piece in edges.split(|&edge| at(edge)).filter(|piece| !piece.is_empty()) {
            *pieces.entry(piece).or_default() += count;
        }
    }
    pieces.into_iter().map(|(piece, count)| (piece.to_vec(), count)).collect()
}
