use cranelift_entity::{EntityRef, SecondaryMap};

use crate::Digraph;

/// The reachable nodes in reverse postorder.
///
/// Every cycle has an edge that does not advance in this order: a *back edge*. That holds in
/// irreducible graphs too, where the target of a back edge need not dominate its source.
#[derive(Clone)]
pub struct Order<N: EntityRef> {
    nodes: Vec<N>,
    ranks: SecondaryMap<N, Option<u32>>,
}

impl<N: EntityRef> Order<N> {
    pub fn new(graph: &impl Digraph<Node = N>) -> Self {
        let mut seen: SecondaryMap<N, bool> = SecondaryMap::with_capacity(graph.node_count());
        let mut nodes = Vec::new();
        let mut stack = vec![(graph.entry(), graph.successors(graph.entry()))];
        seen[graph.entry()] = true;
        while let Some((node, successors)) = stack.last_mut() {
            if let Some(next) = successors.find(|&next| !seen[next]) {
                seen[next] = true;
                stack.push((next, graph.successors(next)));
            } else {
                nodes.push(*node);
                stack.pop();
            }
        }
        nodes.reverse();
        let mut ranks = SecondaryMap::with_capacity(graph.node_count());
        for (rank, &node) in (0..).zip(&nodes) {
            ranks[node] = Some(rank);
        }
        Self { nodes, ranks }
    }

    pub fn nodes(&self) -> &[N] {
        &self.nodes
    }

    /// The node's place in [`Self::nodes`], if it is reachable.
    pub fn rank(&self, node: N) -> Option<u32> {
        self.ranks[node]
    }

    pub fn is_reachable(&self, node: N) -> bool {
        self.ranks[node].is_some()
    }

    pub fn is_back_edge(&self, source: N, target: N) -> bool {
        self.is_reachable(source) && self.ranks[target] <= self.ranks[source]
    }
}
