//! The reuse through a region, from paths that correlate its entries with its exits (section 5.7).

use laneway_flow::{Block, Edge, Path};
use rustc_hash::FxHashMap;

use super::estimate::{Bounds, CmpRegion};
use super::lattice::Certainty;
use super::threads::PointId;

/// A point, and whether an edge brings it the value, or else the point whose state it takes over.
type Move = (PointId, Result<bool, PointId>);

/// Exact, unless the region holds the header of a loop: a path that starts there cannot know how
/// the region was entered.
pub fn correlate(region: &CmpRegion<'_>, paths: &[Path]) -> Bounds {
    let threads = region.threads;
    let mut moves: FxHashMap<Edge, Vec<Move>> = FxHashMap::default();
    for &(link, brings) in &region.entries {
        moves.entry(link.edge).or_default().push((link.to, Ok(brings)));
    }
    for &(from, link) in &region.inner {
        moves.entry(link.edge).or_default().push((link.to, Err(from)));
    }
    let mut exits: FxHashMap<(Block, Option<Edge>), Vec<PointId>> = FxHashMap::default();
    for &(point, link) in &region.exits {
        let place = (threads.points[point].block, link.map(|link| link.edge));
        exits.entry(place).or_default().push(point);
    }

    let of_path = |path: &Path| {
        let mut known: FxHashMap<PointId, Certainty> = FxHashMap::default();
        let (mut block, mut reuse) = (path.start, Bounds::default());
        for edge in path.edges.iter().copied().map(Some).chain([path.exit]) {
            let state = |point| known.get(&point).copied().unwrap_or(Certainty::May);
            let places = [None].into_iter().chain(edge.map(Some));
            for &point in places.filter_map(|edge| exits.get(&(block, edge))).flatten() {
                reuse.lower +=
                    if state(point) == Certainty::Must { path.count as f64 } else { 0.0 };
                reuse.upper += if state(point) == Certainty::No { 0.0 } else { path.count as f64 };
            }
            let Some(edge) = edge else { break };
            let next = |&(to, from): &Move| {
                (
                    to,
                    from.map_or_else(
                        state,
                        |brings| if brings { Certainty::Must } else { Certainty::No },
                    ),
                )
            };
            known = moves.get(&edge).into_iter().flatten().map(next).collect();
            block = threads.body.graph.target(edge);
        }
        reuse
    };
    paths.iter().map(of_path).sum()
}
