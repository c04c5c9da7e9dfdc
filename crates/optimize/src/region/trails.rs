//! Follows profiled paths across calls through a region.

use laneway_flow::{Block, Edge};
use rustc_hash::FxHashMap;

use super::{Boundary, Region};
use crate::code::{Code, FunctionId};
use crate::plan::Lane;
use crate::profile::{Move, Trail};
use crate::runs::Runs;

/// The places in all trails at which each call is entered or returned from.
pub struct Crossings<'a>(FxHashMap<(FunctionId, Block), Vec<(&'a Trail, usize)>>);

impl<'a> Crossings<'a> {
    /// Has only the calls in the functions that are `wanted`.
    pub fn new(trails: &'a [Trail], wanted: impl Fn(FunctionId) -> bool) -> Self {
        let mut crossings: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for trail in trails {
            for (place, step) in trail.moves.iter().enumerate() {
                let site = match *step {
                    Move::Call(function, block) | Move::Return { to: (function, block), .. } => {
                        (function, block)
                    }
                    Move::Edge(..) => continue,
                };
                if wanted(site.0) {
                    crossings.entry(site).or_default().push((trail, place));
                }
            }
        }
        Self(crossings)
    }

    /// The longest stretches of trails that lie in the region and cross a call of it, with counts.
    pub fn within(&self, region: &Region<'_>) -> Vec<(Lane, Runs)> {
        let graph = &region.body().graph;
        let mut stretches = Vec::new();
        for crossing in graph.edges() {
            let Some(callee) = region.crossed_by(crossing).map(|id| &region.instances[id]) else {
                continue;
            };
            let caller = &region.instances[callee.parent.expect("a callee has a caller")];
            let site = (caller.function, callee.chain[callee.chain.len() - 1]);
            let places = self.0.get(&site).into_iter().flatten();
            for &(trail, place) in
                places.filter(|(trail, place)| is(region, crossing, trail.moves[*place]))
            {
                let pick = |edges: &[Edge], step| {
                    edges.iter().copied().find(|&edge| is(region, edge, step))
                };
                let mut edges = vec![crossing];
                for &step in trail.moves[..place].iter().rev() {
                    let Some(edge) =
                        pick(graph.incoming(graph.source(edges[edges.len() - 1])), step)
                    else {
                        break;
                    };
                    edges.push(edge);
                }
                // A stretch that crosses several times is taken at its first crossing.
                if edges[1..].iter().any(|&edge| region.boundaries[edge].is_some()) {
                    continue;
                }
                edges.reverse();
                for &step in &trail.moves[place + 1..] {
                    let Some(edge) =
                        pick(graph.outgoing(graph.target(edges[edges.len() - 1])), step)
                    else {
                        break;
                    };
                    edges.push(edge);
                }
                stretches.push((edges, trail.count * caller.share));
            }
        }
        stretches
    }
}

/// Whether the region's edge stands for `step`.
fn is(region: &Region<'_>, edge: Edge, step: Move) -> bool {
    let graph = &region.body().graph;
    let (from, to) = (region.origins[graph.source(edge)], region.origins[graph.target(edge)]);
    let (source, target) = (&region.instances[from.instance], &region.instances[to.instance]);
    match (region.boundaries[edge], step) {
        (Boundary::None, Move::Edge(function, local)) => {
            source.function == function
                && source.code.body().graph.edge_between(from.block, to.block) == Some(local)
        }
        (Boundary::Call, Move::Call(function, block)) => {
            (source.function, from.block) == (function, block)
        }
        (Boundary::Return, Move::Return { from: exit, to: (function, block) }) => {
            from.block == exit && target.function == function && source.chain.last() == Some(&block)
        }
        _ => false,
    }
}
