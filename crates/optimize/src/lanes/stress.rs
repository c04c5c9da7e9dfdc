//! Lanes for testing: as many as fit, of every legal shape, whether or not they pay.

use cranelift_entity::EntityRef;
use laneway_flow::Edge;

use crate::code::Body;
use crate::cost::Worth;
use crate::plan::Lane;

/// Long enough to pass a few merges and go around a small loop.
const WALK_LENGTH: usize = 5;

/// More of a function's paths add time, and no new shapes.
const MOST_PATHS: usize = 8;

/// The hottest paths whole, into loops and through computed gotos, and a short walk from every
/// edge into a merge, in cold code and across back edges too.
pub fn offers(body: &Body, paths: &[(Lane, u64)]) -> Vec<(Worth, Vec<Lane>)> {
    let graph = &body.graph;
    let offer = |lane: Lane, count: u64| {
        let added = lane.iter().map(|&e| u64::from(body.blocks[graph.target(e)].size)).sum();
        (Worth { saved: 1.0 + count as f64, added }, vec![lane])
    };
    let walk = |first: Edge| {
        // Any fixed choice will do, if it varies from walk to walk.
        let onwards = |&edge: &Edge| {
            let choices = graph.outgoing(graph.target(edge));
            choices.get((first.index() + edge.index() / 2).checked_rem(choices.len())?).copied()
        };
        std::iter::successors(Some(first), onwards).take(WALK_LENGTH).collect()
    };
    let mut hottest: Vec<_> = paths.iter().collect();
    hottest.sort_by_key(|path| std::cmp::Reverse(path.1));
    let hot = hottest.into_iter().take(MOST_PATHS).map(|p| offer(p.0.clone(), p.1));
    let merging = graph.edges().filter(|&edge| graph.incoming(graph.target(edge)).len() > 1);
    hot.chain(merging.map(|edge| offer(walk(edge), 0))).collect()
}
