//! The probes of every kind against full traces, on random programs.

use std::collections::BTreeMap;

use cranelift_entity::EntityRef;
use fastrand::Rng;
use laneway_flow::{Edge, Graph};
use rustc_hash::FxHashMap;

use super::checker::Checker;
use super::{KINDS, random, seeds};
use crate::program::{Callee, Ending};
use crate::testing::{self, Run};
use crate::{Cut, FunctionId, Kind, Numbering, Profile, Program};

/// Returns whether any path was cut for overflow.
fn check(seed: u64, kind: Kind, is_selective: bool) -> bool {
    let rng = &mut Rng::with_seed(seed);
    let program = random::program(rng);
    let runs = random::runs(&program, 6, rng);
    let selection = is_selective.then(|| random::selection(&program, rng));
    let numbering = match rng.u8(..3) {
        0 => Numbering::with_limit(program.clone(), kind, selection, 1 << rng.u32(6..13)),
        _ => Numbering::selective(program.clone(), kind, selection),
    };
    let mut checker = Checker::new(&numbering);
    runs.iter().for_each(|run| checker.add(run));

    let mut signals_left = 8;
    let mut signal = || {
        let arrives = signals_left > 0 && rng.u8(..16) == 0;
        let handler =
            arrives.then(|| random::returning_run(&program, random::HANDLER, &mut 30, rng))??;
        signals_left -= 1;
        checker.add(&handler);
        Some(handler)
    };
    let weight = |edge: Edge| Rng::with_seed(seed + edge.index() as u64).u64(..4);
    let profile = testing::interpret(numbering, weight, &runs, &mut signal);

    let counted: FxHashMap<_, _> = profile.walks().collect();
    assert_eq!(counted.len(), profile.counts().len(), "two ids for one path: seed {seed}, {kind}");
    assert_eq!(counted, checker.counts, "seed {seed}, {kind}");
    !profile.cuts().is_empty()
}

fn check_many(kind: impl Fn(u64) -> Kind) {
    let with_cuts = seeds(400).filter(|&seed| check(seed, kind(seed), false)).count();
    assert!(with_cuts > 20, "too few programs overflowed to test the cuts");
}

#[test]
fn ball_larus_counts_equal_the_trace() {
    check_many(|_| Kind::BallLarus);
}

#[test]
fn overlap_counts_equal_the_trace() {
    check_many(|seed| Kind::Overlap { degree: Some(seed as u32 % 5) });
}

#[test]
fn selected_overlap_counts_equal_the_trace() {
    for seed in seeds(1000) {
        check(seed, Kind::Overlap { degree: Some(seed as u32 % 12) }, true);
    }
}

#[test]
fn piecewise_counts_equal_the_trace() {
    check_many(|_| Kind::Piecewise);
}

#[test]
fn context_counts_equal_the_trace() {
    check_many(|_| Kind::Context);
}

fn edge_counts(profile: &Profile) -> BTreeMap<(FunctionId, Edge), u64> {
    let mut counts = BTreeMap::new();
    for (function, paths) in profile.acyclic_paths() {
        for path in paths {
            for &edge in path.edges.iter().chain(&path.exit) {
                *counts.entry((function, edge)).or_default() += path.count;
            }
        }
    }
    counts
}

#[test]
fn every_kind_projects_to_the_ball_larus_paths() {
    for seed in seeds(300) {
        let rng = &mut Rng::with_seed(seed);
        let mut program = random::program(rng);
        // The kinds differ in how much of a path an exception loses.
        for body in program.functions.values_mut().flat_map(|f| f.blocks.values_mut()) {
            if body.ending == Ending::NoReturn {
                body.ending = Ending::Return;
            }
        }
        let runs = random::runs(&program, 6, rng);
        let [plain, overlap, piecewise, context] =
            KINDS.map(|kind| testing::profile(program.clone(), kind, &runs));
        assert_eq!(overlap.acyclic_paths(), plain.acyclic_paths(), "seed {seed}");
        if context.cuts().iter().all(|cut| matches!(cut, Cut::Call(..))) {
            assert_eq!(context.acyclic_paths(), plain.acyclic_paths(), "seed {seed}");
        }
        assert_eq!(edge_counts(&piecewise), edge_counts(&plain), "seed {seed}");
    }
}

/// A function of `count` diamonds in a row.
fn diamonds(count: usize) -> Graph {
    let diamond = |n| [(2 * n, 2 * n + 1), (2 * n, 2 * n + 2), (2 * n + 1, 2 * n + 2)];
    Graph::new(2 * count + 1, (0..count).flat_map(diamond))
}

#[test]
fn two_hundred_diamonds_are_cut_and_still_exact() {
    let program = testing::program([testing::function("f", diamonds(200), &[])]);
    let rng = &mut Rng::with_seed(1);
    let blocks: Vec<_> = (0..=400).filter(|block| block % 2 == 0 || rng.bool()).collect();
    let run = Run::new(0, &blocks, []);
    for kind in KINDS {
        let mut checker = Checker::new(&Numbering::new(program.clone(), kind));
        checker.add(&run);
        let profile = testing::profile(program.clone(), kind, std::slice::from_ref(&run));
        assert!((2..10).contains(&profile.cuts().len()), "{kind}: {:?}", profile.cuts());
        assert_eq!(profile.walks().collect::<FxHashMap<_, _>>(), checker.counts, "{kind}");
    }
}

#[test]
fn calls_that_double_a_path_forty_times_are_cut() {
    let doubling = |id: usize| {
        let call = (0, Callee::Direct(FunctionId::new(id + 1)));
        testing::function("f", Graph::new(1, []), &vec![call; if id < 40 { 2 } else { 0 }])
    };
    let program: Program = testing::program((0..=40).map(doubling));
    assert!(!Numbering::new(program, Kind::Context).cuts().is_empty());
}

#[test]
fn the_hottest_way_through_a_function_has_no_increment() {
    let graph = diamonds(8);
    let is_hot = |edge| graph.target(edge).index() == graph.source(edge).index() + 2;
    let weights = graph.edges().map(|edge| (edge, if is_hot(edge) { 9 } else { 1 })).collect();
    let program = testing::program([testing::function("f", graph.clone(), &[])]);
    let probes = Numbering::new(program, Kind::BallLarus).probes(FunctionId::new(0), &weights);
    let has_code = |&edge: &Edge| !probes.at(crate::probe::Place::Edge(edge)).is_empty();
    let chords: Vec<Edge> = graph.edges().filter(has_code).collect();
    assert_eq!(chords.len(), 8);
    assert!(!chords.into_iter().any(is_hot));
}
