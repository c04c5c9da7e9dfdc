//! The worked examples of Tallam, Zhang and Gupta.

use cranelift_entity::EntityRef;
use laneway_flow::{Block, Digraph, Graph};

use crate::bounds;
use crate::program::Callee;
use crate::testing::{self, Called, Run};
use crate::{FunctionId, Kind, Profile, Program, Role, Step, Transfer, Walk};

/// The loop of Table 2, entered and left by each pair of its three ways, and run once by each.
fn loop_profile(kind: Kind) -> Profile {
    // En, P1, B1, P2, B2, B3, P3, Ex
    let edges = [(0, 1), (1, 2), (1, 3), (2, 6), (3, 4), (3, 5), (4, 6), (5, 6), (6, 1), (6, 7)];
    let ways: [&[usize]; 3] = [&[1, 2, 6], &[1, 3, 4, 6], &[1, 3, 5, 6]];
    let mut runs = Vec::new();
    for first in ways {
        runs.push(Run::new(0, &[&[0], first, &[7]].concat(), []));
        for second in ways {
            runs.push(Run::new(0, &[&[0], first, second, first, &[7]].concat(), []));
        }
    }
    let program = testing::program([testing::function("f", Graph::new(8, edges), &[])]);
    testing::profile(program, kind, &runs)
}

/// The ways through `f` to its call, and through `g`, in the order of section 3.2.3.
const BEFORE: [&[usize]; 3] = [&[2, 3], &[2, 4], &[4]];
const INSIDE: [&[usize]; 5] = [&[], &[2, 3, 4], &[2, 3, 4, 5], &[2, 4], &[2, 4, 5]];

/// The two functions of Figure 2.
fn figure_2() -> Program {
    // fEn, P1, P2, B1, B2, B3, C1, P3, B4, B5, B6, fEx
    let to_call = [(0, 1), (1, 2), (1, 4), (2, 3), (2, 4), (3, 5), (4, 5), (5, 6)];
    let from_call = [(6, 7), (7, 8), (7, 9), (8, 10), (9, 10), (10, 11)];
    let f = Graph::new(12, to_call.into_iter().chain(from_call));
    // gEn, P1, P2, B1, P3, B2, B3, gEx
    let g = [(0, 1), (1, 6), (1, 2), (2, 3), (2, 4), (3, 4), (4, 6), (4, 5), (5, 6), (6, 7)];
    let f = testing::function("f", f, &[(6, Callee::Direct(FunctionId::new(1)))]);
    testing::program([f, testing::function("g", Graph::new(8, g), &[])])
}

fn call_run(before: &[usize], inside: &[usize], after: usize) -> Run {
    let callee = Run::new(1, &[&[0, 1], inside, &[6, 7]].concat(), []);
    Run::new(0, &[&[0, 1], before, &[5, 6, 7, after, 10, 11]].concat(), [callee])
}

/// Figure 2, run in every way.
fn call_profile(kind: Kind) -> Profile {
    let mut runs = Vec::new();
    for before in BEFORE {
        for inside in INSIDE {
            runs.extend([8, 9].map(|after| call_run(before, inside, after)));
        }
    }
    testing::profile(figure_2(), kind, &runs)
}

/// The degree of each of a profile's paths of one role: the decisions that its extension takes.
fn degrees(profile: &Profile, role: Role) -> Vec<u32> {
    let decides = |step: &&Step| {
        let graph = &profile.program().functions[step.function].graph;
        step.next != Transfer::End && graph.successors(step.block).count() > 1
    };
    let degree = |walk: Walk| walk.steps[walk.boundary..].iter().filter(decides).count() as u32;
    profile.walks().map(|(walk, _)| walk).filter(|walk| walk.role == role).map(degree).collect()
}

/// The tables count the paths of exactly each degree. A profile has the shorter ones too.
fn table<const ROWS: usize>(profile: fn(Kind) -> Profile, role: Role) -> [usize; ROWS] {
    std::array::from_fn(|row| {
        let profile = profile(Kind::Overlap { degree: Some(row as u32) });
        degrees(&profile, role).into_iter().filter(|&degree| degree == row as u32).count()
    })
}

#[test]
fn table_2_has_three_ball_larus_paths_in_each_of_four_groups() {
    let mut groups = [0; 4];
    for (walk, _) in loop_profile(Kind::BallLarus).walks() {
        let from_entry = walk.steps[0].block.index() == 0;
        let to_exit = walk.steps.last().unwrap().next == Transfer::Return;
        groups[usize::from(from_entry) * 2 + usize::from(to_exit)] += 1;
    }
    assert_eq!(groups, [3; 4]);
}

#[test]
fn table_3_counts_the_overlapping_paths_of_the_loop() {
    assert_eq!(table(loop_profile, Role::Loop), [6, 12, 12, 0]);
}

#[test]
fn table_6_counts_the_paths_of_type_1() {
    assert_eq!(table(call_profile, Role::Call), [3, 6, 6, 12, 0]);
}

#[test]
fn table_7_counts_the_paths_of_type_2() {
    assert_eq!(table(call_profile, Role::Return), [5, 10, 0]);
}

#[test]
fn the_default_degree_is_a_third_of_the_maximum() {
    let most = |profile: fn(Kind) -> Profile, role| {
        degrees(&profile(Kind::Overlap { degree: None }), role).into_iter().max()
    };
    assert_eq!(most(loop_profile, Role::Loop), Some(1));
    assert_eq!(most(call_profile, Role::Call), Some(1));
}

#[test]
fn interprocedural_paths_tell_all_thirty_ways_through_figure_2_apart() {
    for kind in [Kind::Piecewise, Kind::Context] {
        let counts: Vec<u64> = call_profile(kind).walks().map(|(_, count)| count).collect();
        assert_eq!(counts, [1; 30]);
    }
}

/// Section 3.2.3: `f` calls `g` 100 times, always by the first path of each, and each of the eight
/// paths runs 200 times in all. Returns the bounds of the 15 pairs, from 1!1 to 3!5.
///
/// The paper does not say how the other runs come about. Here they go through a pointer, to and
/// from a library.
fn bounds_of_section_3_2_3(kind: Kind) -> [(u64, u64); 15] {
    let mut program = figure_2();
    program.functions[FunctionId::new(0)].blocks[Block::new(6)].calls = vec![Callee::Indirect];
    let mut runs = vec![call_run(BEFORE[0], INSIDE[0], 8); 100];
    let others = |way: usize| if way == 0 { 100 } else { 200 };
    for (way, before) in BEFORE.into_iter().enumerate() {
        let run = Run { calls: vec![Called::Library(Vec::new())], ..call_run(before, &[], 8) };
        runs.extend(vec![run; others(way)]);
    }
    for (way, inside) in INSIDE.into_iter().enumerate() {
        runs.extend(vec![Run::new(1, &[&[0, 1], inside, &[6, 7]].concat(), []); others(way)]);
    }
    let flows = bounds::estimate(&testing::profile(program, kind, &runs), usize::MAX, |_| true);
    let way = |ways: &[&[usize]], steps: &[Step]| {
        let between = steps[2..steps.len() - 2].iter().map(|step| step.block.index());
        ways.iter().position(|way| between.clone().eq(way.iter().copied())).unwrap()
    };
    let mut pairs = [(0, 0); 15];
    for (walk, bounds) in &flows.iter().find(|flow| flow.role == Role::Call).unwrap().hottest {
        let (first, second) = walk.steps.split_at(walk.boundary);
        pairs[5 * way(&BEFORE, first) + way(&INSIDE, second)] = (bounds.lower, bounds.upper);
    }
    pairs
}

#[test]
fn section_3_2_3_is_exact_at_degree_1() {
    let mut exact = [(0, 0); 15];
    exact[0] = (100, 100);
    assert_eq!(bounds_of_section_3_2_3(Kind::Overlap { degree: Some(1) }), exact);
}

/// The paper's 0 to 100 for all 15 pairs is from Ball-Larus paths and a count of the calls. Degree 0
/// is the least that counts calls through a pointer, and it also knows the way to them.
#[test]
fn section_3_2_3_leaves_the_callee_open_at_degree_0() {
    let mut open = [(0, 0); 15];
    open[..5].fill((0, 100));
    assert_eq!(bounds_of_section_3_2_3(Kind::Overlap { degree: Some(0) }), open);
}
