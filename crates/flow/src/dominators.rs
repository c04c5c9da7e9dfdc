use cranelift_entity::EntityRef;

use crate::{Digraph, Order};

/// The dominator tree, found by iterating over reverse postorder.
pub struct Dominators<N: EntityRef> {
    order: Order<N>,
    /// The rank of each rank's immediate dominator; the entry has itself.
    parents: Vec<u32>,
}

impl<N: EntityRef> Dominators<N> {
    pub fn new(graph: &impl Digraph<Node = N>) -> Self {
        let order = Order::new(graph);
        let mut parents = vec![u32::MAX; order.nodes().len()];
        parents[0] = 0;
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (source, &node) in (0..).zip(order.nodes()) {
                for target in graph.successors(node).filter_map(|next| order.rank(next)) {
                    let old = parents[target as usize];
                    let new = match old {
                        u32::MAX => source,
                        _ => common_ancestor(&parents, old, source),
                    };
                    changed |= new != old;
                    parents[target as usize] = new;
                }
            }
        }
        Self { order, parents }
    }

    /// Whether every way from the entry to `node` passes `dominator`. False if there is no way.
    pub fn dominates(&self, dominator: N, node: N) -> bool {
        match (self.order.rank(dominator), self.order.rank(node)) {
            (Some(above), Some(below)) => common_ancestor(&self.parents, above, below) == above,
            _ => false,
        }
    }
}

fn common_ancestor(parents: &[u32], mut left: u32, mut right: u32) -> u32 {
    while left != right {
        let later = if left > right { &mut left } else { &mut right };
        *later = parents[*later as usize];
    }
    left
}
