use cranelift_entity::EntityRef;

use super::*;
use crate::code::{Binary, Exit, Op, Predicate};
use crate::profile::ProfileStore;
use crate::report::Counter;
use crate::runs::Runs;
use crate::split::Splitting;
use crate::testing::*;

fn coverage(reduction: Reduction) -> LaneSelection {
    LaneSelection::Coverage { least_work: 0, reduction }
}

/// The plans, and the executed branches that they remove.
fn split(
    program: &Functions,
    training: &ProfileStore,
    strategy: LaneSelection,
    price: f64,
) -> (Vec<Splitting>, u64) {
    let (splittings, report) = plan(TAIL_DUPLICATION, program, training, lanes(strategy), price);
    (splittings, report.0["lanes"].count(Counter::EXECUTED_BRANCHES_REMOVED))
}

#[test]
fn only_the_merge_that_hides_a_fact_is_split() {
    use Reduction::*;
    let program = correlated_branches();
    let training = train(&program, &[&[1, 1], &[1, 9], &[5, 1], &[9, 9]]);
    assert_eq!(copies(&split(&program, &training, coverage(None), 0.0).0), [1, 1, 2, 2, 4, 4, 5]);
    for reduction in [PartitionForBranches, RedirectForAll, RedirectForBranches] {
        let (reduced, removed) = split(&program, &training, coverage(reduction), 0.0);
        assert_eq!((copies(&reduced), removed), (vec![1, 1, 1, 1, 2, 1, 1], 2), "{reduction:?}");
    }
}

#[test]
fn a_lane_is_made_only_if_it_earns_its_size() {
    let program = correlated_branches();
    let training = train(&program, &[&[1, 1]]);
    let (paying, removed) = split(&program, &training, LaneSelection::Gains, 0.2);
    assert_eq!((&copies(&paying)[..5], removed), (&[1, 1, 1, 1, 2][..], 1));
    assert_eq!(copies(&split(&program, &training, LaneSelection::Gains, 1.5).0), [1; 7]);
}

/// Block 2 tests `x`, and block 5 tests it again. ProfileStore comes to block 2 through block 1 with
/// only one outcome, and directly with both, so the partition sees copies that gain different things.
#[test]
fn redirection_merges_what_the_partition_cannot() {
    let edges =
        [(0, 1), (0, 2), (1, 2), (1, 5), (2, 3), (2, 4), (3, 5), (4, 5), (5, 6), (5, 7), (6, 7)];
    let mut builder = Builder::new(8, &edges);
    let (x, y) = (builder.parameter(WORD), builder.parameter(WORD));
    let (four, eight) = (builder.constant(4), builder.constant(8));
    builder.branch(0, Predicate::BELOW, y, eight);
    builder.branch(1, Predicate::BELOW, y, four);
    builder.branch(2, Predicate::BELOW, x, four);
    builder.branch(5, Predicate::BELOW, x, four);
    let program = builder.program();
    let training = train(&program, &[&[1, 1], &[1, 9], &[5, 9]]);
    let of = |reduction| split(&program, &training, coverage(reduction), 0.0);
    assert_eq!(copies(&of(Reduction::PartitionForBranches).0)[2], 2);
    let (redirected, removed) = of(Reduction::RedirectForBranches);
    assert_eq!((copies(&redirected)[2], removed), (1, 3));
}

/// `for (i = 0; i < n; i++) if (i < 0) b3`: widening must leave the counter its sign.
#[test]
fn a_counter_keeps_its_lower_bound() {
    let mut builder = Builder::new(6, &[(0, 1), (1, 2), (1, 5), (2, 3), (2, 4), (3, 4), (4, 1)]);
    let (n, zero, one) = (builder.parameter(WORD), builder.constant(0), builder.constant(1));
    let i = builder.phi(1, &[(0, zero)]);
    let next = builder.push(4, WORD, Op::Binary(Binary::Add, i, one));
    builder.close_loop(i, 4, next);
    builder.branch(1, Predicate::LESS, i, n);
    builder.branch(2, Predicate::LESS, i, zero);
    let never_negative = builder.edge(2, 4);
    let (splittings, _) =
        split(&builder.program(), &ProfileStore::default(), LaneSelection::Gains, 0.0);
    let folds = &splittings[0].root().folds;
    assert_eq!(Vec::from_iter(folds.values().flat_map(|it| it.exits.clone())), [never_negative]);
}

const INTERPRETER: [(usize, usize); 8] =
    [(0, 1), (1, 5), (1, 2), (1, 3), (1, 4), (2, 1), (3, 1), (4, 1)];

/// An interpreter, and a run in which opcode 1 is always followed by opcode 2, and no opcode is
/// common.
fn interpreter(computed_goto: bool) -> (Functions, ProfileStore) {
    let mut builder = Builder::new(6, &INTERPRETER);
    // Opcode 2 computes with what opcode 1 has just set.
    let (unknown, zero) = (builder.parameter(WORD), builder.constant(0));
    let mut flag = builder.phi(1, &[(0, unknown), (2, zero), (3, unknown), (4, unknown)]);
    let opcode = builder.push(1, WORD, Op::Opaque);
    for _ in 0..12 {
        flag = builder.push(3, WORD, Op::Binary(Binary::Add, flag, flag));
    }
    let cases =
        [(1, 2), (2, 3), (3, 4), (0, 5)].map(|(case, to)| (case, builder.edge(1, to))).to_vec();
    let switch =
        Exit::Switch { value: opcode, cases: cases.clone(), default: cases[3].1, largest: 15 };
    builder.exit(1, if computed_goto { Exit::Indirect(Some((opcode, cases))) } else { switch });
    let program = builder.program();
    let code = [9, 9, 9, 9, 9, 1, 2, 3, 3, 1, 2, 1, 2, 3, 3, 1, 2, 2, 3, 3, 3, 1, 2, 0];
    let training = train(&program, &[&code]);
    (program, training)
}

fn interpreter_edge(ends: &[usize]) -> Edge {
    Edge::new(INTERPRETER.iter().position(|&it| it == (ends[0], ends[1])).unwrap())
}

/// Whether opcode 2 has a copy for when it follows opcode 1.
fn copies_the_pair(program: &Functions, training: &ProfileStore) -> bool {
    let (splittings, _) = split(program, training, LaneSelection::Gains, 0.5);
    let (plan, graph) = (&splittings[0].root().plan, &program.0[0].body.graph);
    let walk = |blocks: &[usize]| {
        let edges = blocks.windows(2).map(interpreter_edge);
        edges.fold(plan.copies().next().unwrap(), |copy, edge| plan.follow(copy, edge, graph))
    };
    walk(&[0, 1, 2, 1, 3]) != walk(&[0, 1, 3])
}

/// One run in this part.
fn once_in(part: usize) -> Runs {
    Runs::new(1, std::array::from_fn(|it| u64::from(it == part)))
}

#[test]
fn a_common_pair_of_opcodes_gets_its_own_dispatch() {
    for computed_goto in [false, true] {
        let (program, training) = interpreter(computed_goto);
        assert!(copies_the_pair(&program, &training), "goto: {computed_goto}");
    }
}

#[test]
fn a_pair_of_opcodes_from_one_part_of_the_run_gets_no_test() {
    let (program, mut training) = interpreter(true);
    let mut copies_if_it_spans = |parts: usize| {
        let loops = training.entry(function(0)).loops.iter_mut();
        let (own, others): (Vec<_>, Vec<_>) =
            loops.partition(|it| it.0.contains(&interpreter_edge(&[2, 1])));
        own.into_iter().enumerate().for_each(|(index, it)| it.1 = once_in(index % parts));
        others.into_iter().enumerate().for_each(|(index, it)| it.1 = once_in(index % 4));
        copies_the_pair(&program, &training)
    };
    assert_eq!([4, 1].map(&mut copies_if_it_spans), [true, false]);
}

/// Opcode 2 mostly runs in the lane, but on other inputs the common dispatch would pay for a test.
#[test]
fn only_the_dispatch_in_a_lane_tests_for_its_target() {
    let (program, training) = interpreter(true);
    let (splittings, _) = split(&program, &training, LaneSelection::Gains, 0.5);
    let (root, layout) = (splittings[0].root(), &splittings[0].layouts()[0]);
    let (graph, entry) = (&program.0[0].body.graph, root.plan.copies().next().unwrap());
    let common = root.plan.follow(entry, interpreter_edge(&[0, 1]), graph);
    let tests = |copy| layout.goto_tests[copy].len();
    assert_eq!((tests(common), root.plan.copies().map(tests).sum()), (0, 1));
}

/// `if (x < 4) b1; if (y < 8) { if (x < 8) b4; else b5; }`, where `y < 8` holds one time in four.
#[test]
fn a_lane_is_made_only_if_its_gain_holds_across_the_run() {
    let mut builder = Builder::new(7, &[(0, 1), (0, 2), (1, 2), (2, 3), (2, 6), (3, 4), (3, 5)]);
    let (x, y) = (builder.parameter(WORD), builder.parameter(WORD));
    let (four, eight) = (builder.constant(4), builder.constant(8));
    builder.branch(0, Predicate::BELOW, x, four);
    builder.branch(2, Predicate::BELOW, y, eight);
    builder.branch(3, Predicate::BELOW, x, eight);
    let program = builder.program();
    let inputs: [[&[u64]; 4]; 4] = [[&[1, 1]; 4], [&[1, 9]; 4], [&[1, 9]; 4], [&[1, 9]; 4]];
    let mut training = train(&program, inputs.as_flattened());
    let mut removed = |part_of: fn(usize) -> usize| {
        training.entry(function(0)).path_runs = (0..16).map(part_of).map(once_in).collect();
        split(&program, &training, LaneSelection::Gains, 0.01).1
    };
    assert_eq!((removed(|run| run % 4), removed(|run| run / 4)), (4, 0));
}

#[test]
fn the_hot_paths_cover_nearly_all_the_work() {
    assert_eq!(least_hot_work(vec![5, 900, 4, 91]), 91);
    assert_eq!(least_hot_work(Vec::new()), 0);
}
