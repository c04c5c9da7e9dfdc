use cranelift_entity::EntityRef;
use laneway_flow::{Block, Edge, Path};
use proptest::prelude::*;

use super::*;
use crate::runs::Runs;

/// Two diamonds in a row.
const DIAMONDS: [(usize, usize); 8] =
    [(0, 1), (0, 2), (1, 3), (2, 3), (3, 4), (3, 5), (4, 6), (5, 6)];

fn id() -> FunctionId {
    FunctionId::of("f")
}

fn path(graph: &Graph, blocks: &[usize], count: u64) -> Path {
    let edge =
        |pair: &[usize]| graph.edge_between(Block::new(pair[0]), Block::new(pair[1])).unwrap();
    Path {
        start: Block::new(blocks[0]),
        edges: blocks.windows(2).map(edge).collect(),
        exit: None,
        count,
    }
}

/// The second branch goes the other way than the first, which no counts of edges show.
fn correlated() -> Ancestry {
    let (graph, mut profile) = (Graph::new(7, DIAMONDS), ProfileStore::default());
    let paths = vec![path(&graph, &[0, 1, 3, 5, 6], 500), path(&graph, &[0, 2, 3, 4, 6], 500)];
    profile.record(id(), &graph, paths);
    profile.entry(id()).loops.push((vec![Edge::new(0), Edge::new(2)], Runs::undivided(500)));
    Ancestry::new([(id(), graph)], profile)
}

/// `sources` are blocks of the profiled function, and -1 stands for new code.
fn descendant(name: &str, graph: &Graph, sources: &[i32]) -> Descendant {
    let source =
        |&it: &i32| Vec::from_iter(usize::try_from(it).ok().map(|it| (id(), Block::new(it))));
    Descendant {
        id: FunctionId::of(name),
        graph: graph.clone(),
        ancestor: (name == "f").then(id),
        sources: graph.blocks().zip(sources.iter().map(source)).collect(),
    }
}

fn derived(function: Descendant, flow: &[Path]) -> FunctionProfile {
    let (id, flow) = (function.id, Flow::new(&function.graph, flow));
    correlated().hand_down(&[(function, flow)]).of(id).clone()
}

fn hot(profile: &FunctionProfile, graph: &Graph) -> Vec<Vec<usize>> {
    let hot = profile.paths.iter().filter(|it| it.count > 10);
    let mut all =
        Vec::from_iter(hot.map(|it| Vec::from_iter(it.blocks(graph).map(|it| it.index()))));
    all.sort();
    all
}

#[test]
fn correlation_survives_a_reversed_branch_and_new_code() {
    // The second diamond's arms have changed places, and one of them starts with a new block.
    let graph =
        Graph::new(8, [(0, 1), (0, 2), (1, 3), (2, 3), (3, 7), (3, 5), (7, 4), (4, 6), (5, 6)]);
    let flow = [path(&graph, &[0, 1, 3, 5, 6], 500), path(&graph, &[0, 2, 3, 7, 4, 6], 500)];
    let profile = derived(descendant("f", &graph, &[0, 1, 2, 3, 5, 4, 6, -1]), &flow);
    assert_eq!(hot(&profile, &graph), [vec![0, 1, 3, 7, 4, 6], vec![0, 2, 3, 5, 6]]);
    assert_eq!(profile.loops[0].0, [Edge::new(0), Edge::new(2)]);
}

#[test]
fn two_inlined_copies_are_each_correlated_and_independent_of_one_another() {
    let second = DIAMONDS.map(|(a, b)| (a + 7, b + 7));
    let graph = Graph::new(14, DIAMONDS.into_iter().chain([(6, 7)]).chain(second));
    let flow = [[0, 1, 3, 4, 6, 7, 8, 10, 11, 13], [0, 2, 3, 5, 6, 7, 9, 10, 12, 13]];
    let sources = [0, 1, 2, 3, 4, 5, 6, 0, 1, 2, 3, 4, 5, 6];
    let profile =
        derived(descendant("caller", &graph, &sources), &flow.map(|it| path(&graph, &it, 400)));
    let paths = hot(&profile, &graph);
    assert_eq!(paths.len(), 4);
    assert!(paths.iter().all(|it| it[1] + it[3] == 6 && it[6] + it[8] == 20), "{paths:?}");
}

#[test]
fn an_unchanged_function_keeps_its_very_paths() {
    let (graph, known) = (Graph::new(7, DIAMONDS), correlated().profile.of(id()).clone());
    let flow = [path(&graph, &[0, 1, 3, 4, 6], 990)];
    assert_eq!(derived(descendant("f", &graph, &[0, 1, 2, 3, 4, 5, 6]), &flow).paths, known.paths);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn the_paths_add_up_to_the_counts_of_edges_whatever_the_sources(
        counts in prop::array::uniform4(0..5000_u64),
        sources in prop::array::uniform7(-1..7),
    ) {
        let graph = Graph::new(7, DIAMONDS);
        let ways = [[1, 4], [1, 5], [2, 4], [2, 5]].map(|[a, b]| [0, a, 3, b, 6]);
        let flow = Vec::from_iter(ways.iter().zip(counts).map(|(it, count)| path(&graph, it, count)));
        let profile = derived(descendant("copy", &graph, &sources), &flow);
        let wanted = Flow::new(&graph, &flow);
        prop_assert!(graph.edges().all(|it| profile.flow.edges[it] == wanted.edges[it]));
    }
}
