//! The loops that LLVM may vectorize, which copying a part of them would spoil.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph, Order};

use crate::code::{Body, Definition, Value};

/// LLVM turns the branches of a loop into selections only if there are few.
const MOST_BLOCKS: usize = 8;

/// The blocks of the small innermost loops with one exit and nothing that only scalar code can do.
pub fn blocks(body: &Body, order: &Order<Block>) -> SecondaryMap<Block, bool> {
    let graph = &body.graph;
    let mut vectorizing = SecondaryMap::new();
    let ends = graph.edges().map(|edge| (graph.source(edge), graph.target(edge)));
    for (latch, header) in ends.filter(|&(source, target)| order.is_back_edge(source, target)) {
        let (mut blocks, mut pending) = (BTreeSet::from([header]), vec![latch]);
        while let Some(block) = pending.pop().filter(|_| blocks.len() <= MOST_BLOCKS) {
            if blocks.insert(block) {
                pending.extend(graph.incoming(block).iter().map(|&edge| graph.source(edge)));
            }
        }
        let edges =
            || blocks.iter().flat_map(|&from| graph.successors(from).map(move |to| (from, to)));
        let mut code = blocks.iter().flat_map(|&block| &body.blocks[block].instructions);
        if blocks.len() <= MOST_BLOCKS
            && edges().filter(|&(from, to)| order.is_back_edge(from, to)).count() == 1
            && edges().filter(|(_, to)| !blocks.contains(to)).count() == 1
            && !code.any(|&it| is_scalar(body, it))
        {
            blocks.iter().for_each(|&block| vectorizing[block] = true);
        }
    }
    vectorizing
}

/// x86 has no vector division of integers, unless the divisor is a constant.
fn is_scalar(body: &Body, instruction: Value) -> bool {
    let Definition { op, traits, .. } = &body.values[instruction];
    traits.calls || traits.may_trap || op.synchronizes()
}
