//! How large a summary graph would be without its branch nodes (Table 4).

use cranelift_entity::{EntityRef, SecondaryMap};

use super::graph::{Kind, Node, SummaryGraph};

/// So many targets are followed at a time, one in each bit of a word.
const BATCH: usize = u128::BITS as usize;

/// The nodes and the edges that are left when each path through branch nodes becomes an edge.
pub fn size_without_branch_nodes(graph: &SummaryGraph) -> (usize, usize) {
    let edges_of = |node: Node| match graph.nodes[node] {
        Kind::Flow { first_edge, edge_count } => graph.edges(first_edge, edge_count),
        _ => &[],
    };
    // No edge leads to an entry or a return node, so one that is led to and leads on is a branch.
    let mut is_branch: SecondaryMap<Node, bool> = SecondaryMap::new();
    for edge in graph.nodes.keys().flat_map(edges_of) {
        is_branch[edge.target] = !edges_of(edge.target).is_empty();
    }
    let (targets, sources): (Vec<Node>, Vec<Node>) =
        graph.nodes.keys().partition(|&node| edges_of(node).is_empty());
    let kept = || sources.iter().filter(|&&node| !is_branch[node]);

    let mut edges = graph.nodes.values().filter(|it| matches!(it, Kind::Call { .. })).count();
    for batch in targets.chunks(BATCH) {
        let mut reached = vec![0u128; graph.nodes.len()];
        batch.iter().enumerate().for_each(|(bit, node)| reached[node.index()] = 1 << bit);
        let mut sweep = || {
            let mut changed = false;
            for &node in &sources {
                let all = edges_of(node).iter().fold(0, |all, it| all | reached[it.target.index()]);
                changed |= std::mem::replace(&mut reached[node.index()], all) != all;
            }
            changed
        };
        while sweep() && graph.has_loops {}
        edges += kept().map(|node| reached[node.index()].count_ones() as usize).sum::<usize>();
    }
    (targets.len() + kept().count(), edges)
}
