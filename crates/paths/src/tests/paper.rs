//! The worked examples of Tallam, Zhang and Gupta.

use cranelift_entity::EntityRef;
use laneway_flow::{Digraph, Graph};

use crate::program::Callee;
use crate::testing::{self, Run};
use crate::{FunctionId, Kind, Profile, Role, Step, Transfer, Walk};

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

/// The two functions of Figure 2, run in every way.
fn call_profile(kind: Kind) -> Profile {
    // fEn, P1, P2, B1, B2, B3, C1, P3, B4, B5, B6, fEx
    let to_call = [(0, 1), (1, 2), (1, 4), (2, 3), (2, 4), (3, 5), (4, 5), (5, 6)];
    let from_call = [(6, 7), (7, 8), (7, 9), (8, 10), (9, 10), (10, 11)];
    let f = Graph::new(12, to_call.into_iter().chain(from_call));
    // gEn, P1, P2, B1, P3, B2, B3, gEx
    let g = [(0, 1), (1, 6), (1, 2), (2, 3), (2, 4), (3, 4), (4, 6), (4, 5), (5, 6), (6, 7)];
    let mut runs = Vec::new();
    for before in [&[2, 3][..], &[2, 4], &[4]] {
        for inside in [&[][..], &[2, 3, 4], &[2, 3, 4, 5], &[2, 4], &[2, 4, 5]] {
            for after in [8, 9] {
                let callee = Run::new(1, &[&[0, 1], inside, &[6, 7]].concat(), []);
                let blocks = [&[0, 1], before, &[5, 6, 7, after, 10, 11]].concat();
                runs.push(Run::new(0, &blocks, [callee]));
            }
        }
    }
    let f = testing::function("f", f, &[(6, Callee::Direct(FunctionId::new(1)))]);
    testing::profile(
        testing::program([f, testing::function("g", Graph::new(8, g), &[])]),
        kind,
        &runs,
    )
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
