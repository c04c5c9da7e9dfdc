use super::search::MOST_NODES;
use crate::code::*;
use crate::report::{Counter, Decline, Report};
use crate::testing::*;

/// The branches that each input runs before and after, trained on all of them.
fn branches(program: &Functions, inputs: &[&[u64]]) -> Vec<(u64, u64)> {
    let (splittings, _) = plan(TAIL_DUPLICATION, program, &train(program, inputs), BRANCHES, 0.0);
    inputs
        .iter()
        .map(|it| (run(program, &[], it).branches, run(program, &splittings, it).branches))
        .collect()
}

fn report(program: &Functions, input: &[u64], price: f64) -> Report {
    plan(TAIL_DUPLICATION, program, &train(program, &[input]), BRANCHES, price).1
}

/// `if (x < 4) b1 else b2; b3; if (...) b4; b5`, where `fill` adds the code and the second test.
fn two_tests(fill: impl Fn(&mut Builder, Value, Value)) -> Functions {
    let mut builder = Builder::new(6, &[(0, 1), (0, 2), (1, 3), (2, 3), (3, 4), (3, 5), (4, 5)]);
    let (x, other, four) = (builder.parameter(WORD), builder.parameter(WORD), builder.constant(4));
    builder.branch(0, Predicate::BELOW, x, four);
    fill(&mut builder, x, other);
    builder.program()
}

/// Checks that the second test goes on the way through b1, and stays on the other.
#[track_caller]
fn decided_on_one_side(program: &Functions) {
    assert_eq!(branches(program, &[&[1, 6, 1], &[9, 6, 1]]), [(2, 1), (2, 2)]);
}

#[test]
fn an_earlier_branch_answers() {
    let program = correlated_branches();
    assert_eq!(branches(&program, &[&[1, 1], &[5, 1]]), [(3, 2), (3, 3)]);
}

#[test]
fn a_constant_answers_through_arithmetic() {
    decided_on_one_side(&two_tests(|builder, _, other| {
        let (two, five) = (builder.constant(2), builder.constant(5));
        let merged = builder.phi(3, &[(1, two), (2, other)]);
        let sum = builder.push(3, WORD, Op::Binary(Binary::Add, merged, five));
        builder.branch(3, Predicate::EQUAL, sum, five);
    }));
}

#[test]
fn an_unsigned_conversion_answers() {
    decided_on_one_side(&two_tests(|builder, _, other| {
        let (flag, zero) = (builder.parameter(FLAG), builder.constant(0));
        let widened = builder.push(1, WORD, Op::Cast(Cast::ZeroExtend, flag));
        let merged = builder.phi(3, &[(1, widened), (2, other)]);
        builder.branch(3, Predicate::LESS, merged, zero);
    }));
}

#[test]
fn a_dereference_answers_only_where_null_is_invalid() {
    let program = |null_is_invalid| {
        two_tests(|builder, _, _| {
            let (pointer, null) = (builder.parameter(Type::Pointer), builder.null());
            builder.0.null_is_invalid = null_is_invalid;
            builder.load(1, pointer);
            builder.branch(3, Predicate::EQUAL, pointer, null);
        })
    };
    decided_on_one_side(&program(true));
    assert_eq!(branches(&program(false), &[&[1, 6, 1]]), [(2, 2)]);
}

#[test]
fn a_stored_constant_answers_unless_something_may_overwrite_it() {
    let program = |overwrites| {
        two_tests(|builder, x, _| {
            let (pointer, global, one) =
                (builder.parameter(Type::Pointer), builder.global(0), builder.constant(1));
            builder.store(1, global, one);
            let neighbour = builder.push(
                3,
                Type::Pointer,
                Op::Offset { base: global, offset: 1, in_bounds: true },
            );
            builder.store(3, if overwrites { pointer } else { neighbour }, x);
            let loaded = builder.load(3, global);
            builder.branch(3, Predicate::EQUAL, loaded, one);
        })
    };
    decided_on_one_side(&program(false));
    assert_eq!(branches(&program(true), &[&[1, 6, 1]]), [(2, 2)]);
}

#[test]
fn a_comparison_of_two_variables_answers_another() {
    let mut builder = Builder::new(5, &[(0, 1), (0, 2), (1, 2), (2, 3), (2, 4), (3, 4)]);
    let (x, y) = (builder.parameter(WORD), builder.parameter(WORD));
    builder.branch(0, Predicate::LESS, x, y);
    builder.branch(2, Predicate::LESS_OR_EQUAL, y, x);
    assert_eq!(branches(&builder.program(), &[&[1, 2], &[2, 1]]), [(2, 1), (2, 1)]);
}

#[test]
fn a_select_is_decided_too() {
    let program = two_tests(|builder, x, other| {
        let eight = builder.constant(8);
        let condition = builder.push(3, FLAG, Op::Compare(Predicate::BELOW, x, eight));
        builder.push(3, WORD, Op::Select { condition, if_true: x, if_false: other });
        builder.branch(3, Predicate::BELOW, other, eight);
    });
    let (splittings, _) =
        plan(TAIL_DUPLICATION, &program, &train(&program, &[&[1, 1]]), BRANCHES, 0.0);
    assert!(splittings[0].root().folds.values().any(|folds| folds.selects.len() == 1));
}

/// The paper's Figure 6: a test in a loop that never changes its outcome. Each outcome gets a
/// version of the loop, and only the first iteration tests.
#[test]
fn a_branch_correlates_with_itself_around_a_loop() {
    let mut builder = Builder::new(5, &[(0, 1), (1, 2), (1, 3), (2, 3), (3, 1), (3, 4)]);
    let (x, zero) = (builder.parameter(WORD), builder.constant(0));
    builder.branch(1, Predicate::EQUAL, x, zero);
    let more = builder.push(3, WORD, Op::Opaque);
    builder.branch(3, Predicate::NOT_EQUAL, more, zero);
    let inputs: [&[u64]; 2] = [&[0, 0, 0, 0, 0, 1, 1, 1, 1, 0], &[3, 0, 0, 0, 0, 1, 1, 1, 1, 0]];
    assert_eq!(branches(&builder.program(), &inputs), [(10, 6), (10, 6)]);
}

/// Each state sets the next: only the first dispatch is left, through a switch or a goto.
#[test]
fn a_state_machine_is_threaded() {
    for computed_goto in [false, true] {
        let mut builder = Builder::new(5, &[(0, 1), (1, 4), (1, 2), (1, 3), (2, 1), (3, 1)]);
        let (first, zero, two) =
            (builder.parameter(WORD), builder.constant(0), builder.constant(2));
        let state = builder.phi(1, &[(0, first), (2, two), (3, zero)]);
        let cases = [(0, 4), (1, 2), (2, 3)].map(|(case, to)| (case, builder.edge(1, to))).to_vec();
        let switch =
            Exit::Switch { value: state, cases: cases.clone(), default: cases[0].1, largest: 15 };
        builder.exit(1, if computed_goto { Exit::Indirect(Some((state, cases))) } else { switch });
        assert_eq!(branches(&builder.program(), &[&[1]]), [(3, 1)]);
    }
}

#[test]
fn each_declined_branch_has_its_reason() {
    let reasons =
        |report: &Report| Vec::from_iter(report.0["branches"].declined.iter().map(|it| it.reason));
    let dear = report(&correlated_branches(), &[1, 1], 1.0);
    assert_eq!(
        reasons(&dear),
        [Decline::Uncorrelated, Decline::Uncorrelated, Decline::TooMuchCode]
    );

    let unknown = two_tests(|builder, x, _| {
        let fresh = builder.push(3, WORD, Op::Opaque);
        builder.branch(3, Predicate::EQUAL, fresh, x);
    });
    assert_eq!(reasons(&report(&unknown, &[1, 1], 0.0))[1], Decline::Unanalysable);
}

#[test]
fn a_search_stops_at_its_budget_and_is_counted() {
    let last = MOST_NODES + 10;
    let chain = (0..last).map(|block| (block, block + 1));
    let edges = Vec::from_iter(chain.chain([(last, last + 1), (last, last + 2)]));
    let mut builder = Builder::new(last + 3, &edges);
    let (x, zero) = (builder.parameter(WORD), builder.constant(0));
    builder.branch(last, Predicate::EQUAL, x, zero);
    let report = &report(&builder.program(), &[1], 0.0).0["branches"];
    assert_eq!(
        (report.count(Counter::SEARCHES_CUT_SHORT), report.declined[0].reason),
        (1, Decline::SearchTooLong)
    );
}
