use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn graphs() -> impl Strategy<Value = Graph> {
    prop::collection::vec((0..8usize, 1..8usize), 0..16).prop_map(|edges| Graph::new(8, edges))
}

fn reaches(graph: &Graph, goal: Block, open: impl Fn(Block, Block) -> bool) -> bool {
    let mut reached = vec![graph.entry()];
    for _ in graph.blocks() {
        for (from, to) in graph.edges().map(|edge| (graph.source(edge), graph.target(edge))) {
            if reached.contains(&from) && !reached.contains(&to) && open(from, to) {
                reached.push(to);
            }
        }
    }
    reached.contains(&goal)
}

/// The blocks that every way to a block has passed, as bits.
struct Passed<'a>(&'a Graph);

impl Analysis for Passed<'_> {
    type Node = Block;
    type State = u32;

    fn priority(&self, block: Block) -> u32 {
        block.as_u32()
    }

    fn transfer(&self, block: Block, passed: &u32) -> Vec<(Block, u32)> {
        self.0.successors(block).map(|next| (next, passed | 1 << next.as_u32())).collect()
    }

    fn join(&self, _: Block, passed: &mut u32, incoming: u32) -> bool {
        std::mem::replace(passed, *passed & incoming) != *passed
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_way_avoids_a_dominator(graph in graphs()) {
        let dominators = Dominators::new(&graph);
        let passed = solve(&Passed(&graph), [(graph.entry(), 1)]);
        for (above, below) in graph.blocks().flat_map(|a| graph.blocks().map(move |b| (a, b))) {
            let avoidable = above != graph.entry() && reaches(&graph, below, |_, to| to != above);
            let expected = reaches(&graph, below, |_, _| true) && !avoidable;
            prop_assert_eq!(dominators.dominates(above, below), expected);
            let solved = passed[below].is_some_and(|bits| bits >> above.as_u32() & 1 == 1);
            prop_assert_eq!(solved, expected);
        }
    }

    #[test]
    fn back_edges_are_never_needed_to_reach_a_block(graph in graphs()) {
        let order = Order::new(&graph);
        for block in graph.blocks() {
            let forwards = reaches(&graph, block, |from, to| !order.is_back_edge(from, to));
            prop_assert_eq!(forwards, reaches(&graph, block, |_, _| true));
            prop_assert_eq!(forwards, order.is_reachable(block));
        }
    }
}

#[test]
fn of_two_minimum_cuts_the_later_is_found() {
    let mut network = crate::Network::default();
    network.supply('a', 3.0);
    network.supply('b', f64::INFINITY);
    network.connect('a', 'c', 3.0);
    network.connect('b', 'c', 1.0);
    network.drain('c', 9.0);
    network.drain('b', 2.0);
    let cut = network.cut();
    assert_eq!(cut.flow, 6.0);
    assert_eq!(['a', 'b', 'c'].map(|node| cut.is_on_sink_side(node)), [false, false, true]);
}
