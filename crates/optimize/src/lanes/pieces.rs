//! Cuts profiled paths into the pieces that a lane may follow.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Edge, Path};

use super::Lane;
use crate::code::Exit;
use crate::facts::Analyzer;

/// The stretches of `paths` between restart blocks, each with how often it ran.
///
/// A *restart block* keeps a single copy, and lanes begin afresh there. Loop headers are such
/// blocks, since a lane into a loop would give it a second entry, and LLVM's loop passes skip
/// those. So are the starts of paths, which keeps the counts exact, and the targets of computed
/// gotos, which keeps dispatch free of tests.
pub fn pieces(analyzer: &Analyzer<'_>, paths: &[Path]) -> Vec<(Lane, u64)> {
    let body = analyzer.body;
    let graph = &body.graph;
    let mut restarts: SecondaryMap<Block, bool> = SecondaryMap::new();
    for edge in graph.edges() {
        let target = graph.target(edge);
        restarts[target] |= analyzer.is_back_edge(edge)
            || !body.blocks[target].copyable
            || matches!(body.blocks[graph.source(edge)].exit, Exit::Indirect);
    }
    paths.iter().for_each(|path| restarts[path.start] = true);

    let mut pieces: BTreeMap<&[Edge], u64> = BTreeMap::new();
    for path in paths {
        for piece in path.edges.split(|&edge| restarts[graph.target(edge)]) {
            let count = pieces.entry(piece).or_default();
            *count = count.saturating_add(path.count);
        }
    }
    let pieces = pieces.into_iter().filter(|(piece, _)| !piece.is_empty());
    pieces.map(|(piece, count)| (piece.to_vec(), count)).collect()
}
