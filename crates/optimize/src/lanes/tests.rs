use super::*;
use crate::code::{Binary, Exit, Op, Predicate};
use crate::profile::ProfileStore;
use crate::report::Counter;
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

/// An interpreter in which opcode 1 is always followed by opcode 2, and no opcode is common.
#[test]
fn a_common_pair_of_opcodes_gets_its_own_dispatch() {
    let edges = [(0, 1), (1, 5), (1, 2), (1, 3), (1, 4), (2, 1), (3, 1), (4, 1)];
    for computed_goto in [false, true] {
        let mut builder = Builder::new(6, &edges);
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
        let (splittings, _) =
            split(&program, &train(&program, &[&code]), LaneSelection::Gains, 0.5);
        let (plan, graph) = (&splittings[0].root().plan, &program.0[0].body.graph);
        let walk = |blocks: &[usize]| {
            let edge = |pair: &[usize]| {
                graph.edges().nth(edges.iter().position(|&it| it == (pair[0], pair[1])).unwrap())
            };
            blocks.windows(2).fold(plan.copies().next().unwrap(), |copy, pair| {
                plan.follow(copy, edge(pair).unwrap(), graph)
            })
        };
        assert_ne!(walk(&[0, 1, 2, 1, 3]), walk(&[0, 1, 3]), "goto: {computed_goto}");
    }
}

#[test]
fn the_hot_paths_cover_nearly_all_the_work() {
    assert_eq!(least_hot_work(vec![5, 900, 4, 91]), 91);
    assert_eq!(least_hot_work(Vec::new()), 0);
}
