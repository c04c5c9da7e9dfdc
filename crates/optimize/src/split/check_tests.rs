use super::*;
use crate::testing::{Builder, Functions, correlated_branches};

const ENTRY: CopyId = CopyId::ENTRY;

fn unchanged(program: &Functions, function: usize) -> Rewrite {
    let (function, folds) = (crate::testing::function(function), SecondaryMap::new());
    let graph = &program.body(function).graph;
    let plan = Plan::unsplit(graph);
    Rewrite { function, counts: Counts::replay(&plan, graph, &[]).unwrap(), plan, folds }
}

fn flaw(tamper: impl Fn(&mut Body, &mut Rewrite)) -> Option<Flaw> {
    let mut program = correlated_branches();
    let mut root = unchanged(&program, 0);
    tamper(&mut program.0[0].body, &mut root);
    Splitting::checked(&program.linked(), root, PrimaryMap::new()).err()
}

#[test]
fn a_plan_must_cover_its_function() {
    assert_eq!(flaw(|_, _| {}), None);
    assert_eq!(flaw(|_, it| it.plan.copies[ENTRY].block = Block::new(1)), Some(Flaw::WrongEntry));
    let wrong = Some(Flaw::WrongSuccessors(ENTRY, Block::new(0)));
    assert_eq!(flaw(|_, it| it.plan.copies[ENTRY].successors.reverse()), wrong);
    assert_eq!(flaw(|_, it| it.plan.copies[ENTRY].successors.truncate(1)), wrong);
    assert_eq!(flaw(|_, it| it.plan.copies[ENTRY].successors[0] = CopyId::new(99)), wrong);
    let copy_again = |body: &mut Body, it: &mut Rewrite| {
        let node = it.plan.copies[CopyId::new(1)].clone();
        body.blocks[node.block].copyable = false;
        it.plan.copies.push(node);
    };
    assert!(matches!(flaw(copy_again), Some(Flaw::Uncopyable(_))));
    assert_eq!(flaw(|_, it| it.counts.edges[ENTRY].clear()), Some(Flaw::WrongCounts(ENTRY)));
}

#[test]
fn a_copy_folds_only_what_is_its_own() {
    let (foreign, parameter) = (Edge::new(3), Value::new(0));
    assert_eq!(
        flaw(|_, it| it.folds[ENTRY].exits = vec![foreign]),
        Some(Flaw::WrongDecision(ENTRY, foreign))
    );
    let replaced = Some(Flaw::WrongReplacement(ENTRY, parameter));
    assert_eq!(flaw(|_, it| it.folds[ENTRY].constants.push((parameter, 1))), replaced);
    assert_eq!(flaw(|_, it| it.folds[ENTRY].selects.push((parameter, true))), replaced);
    assert_eq!(flaw(|_, it| it.folds[ENTRY].tag = 1), Some(Flaw::NotAnExit(ENTRY)));
}

/// A root that calls a clone of a function of two blocks.
fn call_flaw(tamper: impl Fn(&mut Body, &mut Binding, &mut Rewrite)) -> Option<Flaw> {
    let mut caller = Builder::new(2, &[(0, 1)]);
    caller.call(0, 1, &[]);
    let mut program = Functions(vec![caller.finish(), Builder::new(2, &[(0, 1)]).finish()]);
    let (mut root, mut clone) = (unchanged(&program, 0), unchanged(&program, 1));
    let mut binding =
        Binding { clone: CloneId::new(0), returns: vec![CopyId::new(1)], inline: true };
    tamper(&mut program.0[1].body, &mut binding, &mut clone);
    root.folds[ENTRY].binding = Some(binding);
    Splitting::checked(&program.linked(), root, [clone].into_iter().collect()).err()
}

#[test]
fn a_call_must_fit_its_clone() {
    let (exit, wrong_callee) = (CopyId::new(1), Some(Flaw::WrongCallee(ENTRY)));
    assert_eq!(call_flaw(|_, _, _| {}), None);
    assert_eq!(call_flaw(|_, binding, _| binding.clone = CloneId::new(1)), wrong_callee);
    assert_eq!(call_flaw(|_, _, clone| clone.function = crate::testing::function(0)), wrong_callee);
    assert_eq!(call_flaw(|callee, _, _| callee.cloning = Cloning::Called), wrong_callee);
    assert_eq!(call_flaw(|_, _, clone| clone.folds[exit].tag = 1), Some(Flaw::WrongReturns(ENTRY)));
    assert_eq!(
        call_flaw(|_, binding, _| binding.returns = vec![ENTRY]),
        Some(Flaw::WrongReturns(ENTRY))
    );
    let replaceable = |callee: &mut Body, binding: &mut Binding, _: &mut _| {
        (callee.cloning, binding.inline) = (Cloning::Forbidden, false);
    };
    assert_eq!(call_flaw(replaceable), Some(Flaw::Untouchable(crate::testing::function(1))));
}

#[test]
fn a_clone_starts_over_only_before_any_effect() {
    let exit = CopyId::new(1);
    assert_eq!(call_flaw(|_, _, clone| clone.folds[exit].starts_over = true), None);
    let late = |callee: &mut Body, _: &mut _, clone: &mut Rewrite| {
        (callee.blocks[Block::new(0)].effect_free, clone.folds[exit].starts_over) = (false, true);
    };
    assert_eq!(call_flaw(late), Some(Flaw::Unrepeatable(exit)));
}

#[test]
fn a_lane_has_one_way_in_and_keeps_its_context() {
    let body = &correlated_branches().0[0].body;
    let plan = Plan::unsplit(&body.graph);
    let (into_side, into_merge) = ([Edge::new(0)], [Edge::new(0), Edge::new(2)]);
    assert_eq!(check_lanes(body, &plan, [&into_side[..]], |_| None), Ok(()));
    assert!(matches!(
        check_lanes(body, &plan, [&into_merge[..]], |_| None),
        Err(Flaw::ExtraPredecessor(_))
    ));
    let callee = |_| Some(Block::new(1)..Block::new(3));
    assert!(matches!(
        check_lanes(body, &plan, [&into_side[..]], callee),
        Err(Flaw::OutOfContext(_))
    ));
}
