//! What overlapping paths and flow bounds both mean by a loop.

use laneway_flow::{Block, Graph, Order};
use rustc_hash::FxHashSet;

/// The blocks after `header` from which one of its back edges can be reached, if it has any.
pub fn loop_blocks(graph: &Graph, order: &Order<Block>, header: Block) -> Option<FxHashSet<Block>> {
    let later_sources = |block: Block| {
        let sources = graph.incoming(block).iter().map(|&edge| graph.source(edge));
        sources.filter(move |&source| order.rank(source) >= order.rank(header))
    };
    let mut pending: Vec<Block> = later_sources(header).collect();
    let mut blocks = FxHashSet::from_iter(pending.first().map(|_| header));
    while let Some(block) = pending.pop() {
        if blocks.insert(block) {
            pending.extend(later_sources(block));
        }
    }
    (!blocks.is_empty()).then_some(blocks)
}
