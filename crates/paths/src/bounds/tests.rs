use cranelift_entity::EntityRef;
use laneway_flow::{Block, Digraph, Graph, Order};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rustc_hash::FxHashMap;

use super::*;
use crate::loops::loop_blocks;
use crate::program::{Callee, Function};
use crate::testing::{self, Called, Run};
use crate::{Program, Step, Transfer};

fn overlap(degree: u32) -> Kind {
    Kind::Overlap { degree: Some(degree) }
}

fn flows(program: &Program, kind: Kind, runs: &[Run]) -> Vec<Flow> {
    estimate(&testing::profile(program.clone(), kind, runs), usize::MAX, |_| true)
}

/// The paper's three ways through its loop, in the blocks En, P1, B1, P2, B2, B3, P3 and Ex.
const ITERATIONS: [&[usize]; 3] = [&[1, 2, 6], &[1, 3, 4, 6], &[1, 3, 5, 6]];

/// The profile of the paper's loop, after each of `histories` ran 250 times.
fn loop_profile(kind: Kind, histories: [&[usize]; 2]) -> Profile {
    let edges = [(0, 1), (1, 2), (1, 3), (2, 6), (3, 4), (3, 5), (4, 6), (5, 6), (6, 1), (6, 7)];
    let program = testing::program([testing::function("f", Graph::new(8, edges), &[])]);
    let run = |history: &[usize]| {
        let inside = history.iter().flat_map(|&way| ITERATIONS[way - 1]).copied();
        vec![Run::new(0, &[vec![0], inside.collect(), vec![7]].concat(), []); 250]
    };
    testing::profile(program, kind, &histories.map(run).concat())
}

const TABLE_4: [&[usize]; 2] = [&[1, 1, 3], &[2, 2, 3]];

/// The rows of Table 5, from 1!1 to 3!3, then the definite, real and potential flow.
fn table_5(kind: Kind) -> ([(u64, u64); 9], [u128; 3]) {
    let flow = estimate(&loop_profile(kind, TABLE_4), usize::MAX, |_| true).remove(0);
    let way = |steps: &[Step]| {
        let blocks: Vec<_> = steps.iter().map(|step| step.block.index()).collect();
        ITERATIONS.iter().position(|way| *way == blocks).unwrap()
    };
    let mut rows = [(0, 0); 9];
    for (walk, bounds) in &flow.hottest {
        let (first, second) = walk.steps.split_at(walk.boundary);
        rows[3 * way(first) + way(second)] = (bounds.lower, bounds.upper);
    }
    (rows, [flow.definite, flow.real, flow.potential])
}

#[test]
fn table_5_at_degree_0() {
    let rows = [250, 250, 500, 250, 250, 500, 0, 0, 0].map(|upper| (0, upper));
    assert_eq!(table_5(Kind::BallLarus), (rows, [0, 1000, 2000]));
    assert_eq!(table_5(overlap(0)), (rows, [0, 1000, 2000]));
}

/// The paper prints 0 to 250 for 2!3, and so flows of 250 and 1250. Its own equations 7 and 8 give
/// 250 to 500, and the next test shows that 500 can happen.
#[test]
fn table_5_at_degree_1() {
    let (rows, flow) = table_5(overlap(1));
    let mut printed = [(0, 0); 9];
    printed[..6].copy_from_slice(&[(250, 250), (0, 250), (0, 250), (0, 0), (0, 250), (0, 250)]);
    printed[5] = (250, 500);
    assert_eq!((rows, flow), (printed, [500, 1000, 1500]));
}

#[test]
fn the_profile_behind_table_5_also_comes_from_a_run_that_takes_2_3_500_times() {
    let other = loop_profile(overlap(1), [&[1, 1, 2, 3], &[2, 3]]);
    assert_eq!(other.counts(), loop_profile(overlap(1), TABLE_4).counts());
}

#[test]
fn table_5_is_exact_at_degree_2() {
    let rows = [250, 0, 250, 0, 250, 250, 0, 0, 0].map(|count| (count, count));
    assert_eq!(table_5(overlap(2)), (rows, [1000; 3]));
}

#[test]
fn only_the_hottest_paths_of_wanted_functions_are_listed() {
    let profile = loop_profile(Kind::BallLarus, TABLE_4);
    let uppers = |wanted: bool| -> Vec<u64> {
        estimate(&profile, 3, |_| wanted)[0].hottest.iter().map(|path| path.1.upper).collect()
    };
    assert_eq!((uppers(true), uppers(false)), (vec![500, 500, 250], vec![]));
}

#[test]
fn the_definite_flow_lengthens_paths_and_loses_no_count() {
    let mut walks = Vec::new();
    definite_walks(&loop_profile(overlap(1), TABLE_4), |walk, count| {
        walks.push((Vec::from_iter(walk.steps.iter().map(|step| step.block.index())), count));
    });
    walks.sort();
    let expected = [
        (vec![1, 2, 6, 1, 2, 6], 250),
        (vec![1, 2, 6, 1, 3], 250),
        (vec![1, 3, 4, 6, 1, 3], 250),
        (vec![1, 3, 4, 6, 1, 3, 5, 6], 250),
    ];
    assert_eq!(walks, expected);
}

const FUNCTIONS: usize = 3;
const BLOCKS: usize = 7;

/// A chain of blocks with more edges at random, so often irreducible. Calls go to later functions.
fn random_function(id: usize) -> impl Strategy<Value = Function> {
    let edges = prop::collection::vec((0..BLOCKS - 1, 1..BLOCKS), 0..7);
    let calls = prop::collection::vec((0..BLOCKS, id + 1..=FUNCTIONS), 0..3);
    (edges, calls).prop_map(move |(edges, calls)| {
        let graph = Graph::new(BLOCKS, (1..BLOCKS).map(|block| (block - 1, block)).chain(edges));
        let callee = |to| match to {
            FUNCTIONS => Callee::Indirect,
            _ => Callee::Direct(FunctionId::new(to)),
        };
        let calls = calls.into_iter().filter(|_| id + 1 < FUNCTIONS);
        let calls: Vec<_> = calls.map(|(block, to)| (block, callee(to))).collect();
        testing::function("f", graph, &calls)
    })
}

/// Follows the chain once `choices` run out. Indirect calls go to any later function.
fn random_run(program: &Program, id: FunctionId, choices: &mut Vec<usize>) -> Run {
    let function = &program.functions[id];
    let mut run = Run { function: id, blocks: Vec::new(), calls: Vec::new() };
    let mut next = Some(function.graph.entry());
    while let Some(block) = next {
        run.blocks.push(block);
        for &callee in &function.blocks[block].calls {
            let later = FUNCTIONS - 1 - id.index();
            let callee = match callee {
                Callee::Direct(callee) => callee,
                Callee::Indirect => FunctionId::new(id.index() + 1 + choices.len() % later),
            };
            run.calls.push(Called::Function(random_run(program, callee, choices)));
        }
        let successors: Vec<Block> = function.graph.successors(block).collect();
        next = successors.get(choices.pop().unwrap_or(0) % successors.len().max(1)).copied();
    }
    run
}

/// A half as its function, its first and last parts, its blocks, and the block after it if that
/// tells it from other halves.
type Half = (FunctionId, usize, usize, Vec<Block>, Option<Block>);

/// Counts the longer paths of a trace, straight from their definitions.
struct Tracer<'a> {
    program: &'a Program,
    follows_pointers: bool,
    counts: FxHashMap<(Role, Half, Half), u64>,
}

impl Tracer<'_> {
    /// Returns the first and the last Ball-Larus path of `run`.
    fn trace(&mut self, run: &Run) -> [Half; 2] {
        let function = &self.program.functions[run.function];
        let (graph, order) = (&function.graph, Order::new(&function.graph));
        let paths: Vec<&[Block]> =
            run.blocks.chunk_by(|&a, &b| !order.is_back_edge(a, b)).collect();
        let parts = |block: Block| function.blocks[block].parts.len();
        let half = |blocks: &[Block], next| -> Half {
            (run.function, 0, parts(blocks[blocks.len() - 1]), blocks.to_vec(), next)
        };
        let after = |path: usize| paths.get(path + 1).map(|next| next[0]);
        let mut calls = run.calls.iter();
        for (index, &path) in paths.iter().enumerate() {
            if index > 0 {
                let (header, before) = (path[0], paths[index - 1]);
                let start = before.iter().position(|&block| block == header).unwrap_or(0);
                let body = loop_blocks(graph, &order, header).unwrap();
                let inside = path.iter().take_while(|block| body.contains(block)).count();
                let last = path[inside - 1];
                let onward = |next| body.contains(&next) && !order.is_back_edge(last, next);
                let next = path.get(inside).copied().or(after(index));
                let second =
                    half(&path[..inside], next.filter(|_| graph.successors(last).any(onward)));
                self.count(Role::Loop, half(&before[start..], Some(header)), second);
            }
            for (place, &block) in path.iter().enumerate() {
                for site in function.sites(block) {
                    let Some(Called::Function(callee)) = calls.next() else { unreachable!() };
                    let [entering, returning] = self.trace(callee);
                    if function.callee(site) == Callee::Indirect && !self.follows_pointers {
                        continue;
                    }
                    let before = (run.function, 0, site.call + 1, path[..=place].to_vec(), None);
                    self.count(Role::Call, before, entering);
                    let rest = &path[place..];
                    let done = |at| if at == 0 { site.call + 1 } else { 0 };
                    let stop = (0..rest.len()).find(|&at| done(at) + 1 < parts(rest[at]));
                    let last = stop.unwrap_or(rest.len() - 1);
                    let next = after(index).filter(|_| stop.is_none());
                    let second =
                        (run.function, done(0), done(last) + 1, rest[..=last].to_vec(), next);
                    self.count(Role::Return, returning, second);
                }
            }
        }
        [half(paths[0], after(0)), half(paths[paths.len() - 1], None)]
    }

    fn count(&mut self, role: Role, first: Half, second: Half) {
        *self.counts.entry((role, first, second)).or_default() += 1;
    }
}

fn half_of(program: &Program, steps: &[Step]) -> Half {
    let (first, last) = (&steps[0], &steps[steps.len() - 1]);
    let next = match last.next {
        Transfer::Edge(edge) => Some(program.functions[last.function].graph.target(edge)),
        _ => None,
    };
    let blocks = steps.iter().map(|step| step.block).collect();
    (first.function, first.parts.start, last.parts.end, blocks, next)
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_bounds_contain_the_true_flow(
        functions in [random_function(0), random_function(1), random_function(2)],
        starts in prop::collection::vec((0..FUNCTIONS, prop::collection::vec(0..6_usize, 0..60)), 1..8),
    ) {
        let program = &testing::program(functions);
        let run = |(id, mut choices)| random_run(program, FunctionId::new(id), &mut choices);
        let runs: Vec<Run> = starts.into_iter().map(run).collect();
        let whole = overlap(BLOCKS as u32);
        for kind in [Kind::BallLarus, overlap(0), overlap(1), Kind::Overlap { degree: None }, whole] {
            let follows_pointers = kind != Kind::BallLarus;
            let mut tracer = Tracer { program, follows_pointers, counts: FxHashMap::default() };
            runs.iter().for_each(|run| _ = tracer.trace(run));
            for flow in flows(program, kind, &runs) {
                let mut sums = [0; 3];
                for (walk, Bounds { lower, upper }) in flow.hottest {
                    let (first, second) = walk.steps.split_at(walk.boundary);
                    let path = (flow.role, half_of(program, first), half_of(program, second));
                    let count = tracer.counts.remove(&path).unwrap_or(0);
                    prop_assert!(lower <= count && count <= upper, "{kind}: {path:?} ran {count} times");
                    prop_assert!(kind != whole || lower == upper, "{path:?} is not exact");
                    sums = [sums[0] + lower, sums[1] + count, sums[2] + upper];
                }
                prop_assert_eq!(sums.map(u128::from), [flow.definite, flow.real, flow.potential]);
            }
            prop_assert!(tracer.counts.is_empty(), "{kind} rules out {:?}", tracer.counts);
        }
    }
}
