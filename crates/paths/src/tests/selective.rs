//! Choosing the hot loops and calls, and dividing a run into parts.

use cranelift_entity::EntityRef;
use laneway_flow::{Block, Graph};

use crate::program::Callee;
use crate::testing::{self, Run};
use crate::{FunctionId, Kind, Numbering, PARTS, Profile, Program, ReadError, Selection};

/// `f` has two loops in a row. The first calls `g`, and the second `h`.
fn two_loops() -> Program {
    let graph = Graph::new(4, [(0, 1), (1, 1), (1, 2), (2, 2), (2, 3)]);
    let calls = [1, 2].map(|it| (it, Callee::Direct(FunctionId::new(it))));
    let leaf = |name| testing::function(name, Graph::new(1, []), &[]);
    testing::program([testing::function("f", graph, &calls), leaf("g"), leaf("h")])
}

fn run(first: usize, second: usize) -> Vec<Run> {
    let inside = [vec![1; first], vec![2; second]].concat();
    let callees = inside.iter().map(|&callee| Run::new(callee, &[0], []));
    vec![Run::new(0, &[&[0], &inside[..], &[3]].concat(), callees)]
}

fn divided(periods: &[Vec<Run>]) -> Profile {
    testing::divided_profile(two_loops(), Kind::WHOLE_PAIRS, periods)
}

/// How often `g` ran in each part.
fn calls_of_g(profile: &Profile) -> Option<[u64; PARTS]> {
    let is_of_g = |id| matches!(&profile.walk(id).steps[..], [only] if only.function.index() == 1);
    profile.parts().into_iter().find(|it| is_of_g(it.0)).map(|it| it.1)
}

#[test]
fn an_earlier_profile_selects_its_hot_loops_and_calls() {
    let earlier = testing::profile(two_loops(), Kind::BallLarus, &run(60_000, 2));
    let Selection { functions, loops, calls } = Selection::hot_in(earlier.program(), &earlier);
    assert_eq!(Vec::from_iter(functions), [0, 1].map(FunctionId::new));
    assert_eq!(Vec::from_iter(loops), [(FunctionId::new(0), Block::new(1))]);
    assert_eq!(Vec::from_iter(calls), [(FunctionId::new(0), Block::new(1))]);
}

#[test]
fn periods_are_joined_into_parts_of_equal_work() {
    let periods = [vec![run(9, 1); PARTS], vec![run(1, 9); PARTS]].concat();
    let expected = std::array::from_fn(|part| if part < PARTS / 2 { 18 } else { 2 });
    assert_eq!(calls_of_g(&divided(&periods)), Some(expected));
}

#[test]
fn parts_survive_their_file() {
    let written = divided(&Vec::from_iter((1..40).map(|period| run(period, 3))));
    let read = Profile::read(&written.to_bytes()).unwrap();
    assert!(!written.parts().is_empty() && read.selection() == written.selection());
    assert_eq!((read.counts(), read.parts()), (written.counts(), written.parts()));
}

#[test]
fn a_run_has_no_parts_if_much_of_it_is_from_an_unknown_time() {
    let mut profile = divided(&[run(9, 1), run(1, 9)]);
    let numbering = Numbering::selective(two_loops(), profile.kind(), profile.selection().cloned());
    let undivided = testing::interpret(numbering, |_| 0, &run(2, 2), &mut || None);
    profile.merge(&undivided.to_bytes()).unwrap();
    assert_eq!(calls_of_g(&profile), None);
}

#[test]
fn another_selection_is_refused() {
    let mut profile = divided(&[run(2, 2)]);
    for selection in [None, Some(Selection::default())] {
        let other = Profile::empty(Numbering::selective(two_loops(), profile.kind(), selection));
        assert_eq!(profile.merge(&other.to_bytes()), Err(ReadError::OtherSelection));
    }
}
