use std::collections::BTreeSet;

use laneway_flow::Block;

use super::EXITS_SPLIT;
use crate::code::*;
use crate::cost::Stress;
use crate::options::{LaneSelection, Reduction};
use crate::profile::ProfileStore;
use crate::region::Region;
use crate::split::Splitting;
use crate::testing::*;

const END_OF_FILE: u64 = 15;

fn split(program: &Functions, training: &ProfileStore, settings: Settings) -> Vec<Splitting> {
    plan(FUNCTION_CLONING, program, training, settings, 0.01).0
}

/// A sketch of Bodík, Gupta and Soffa's Figure 1, which tests/programs/fgetc.c has in full. `main`
/// opens a file and reads it to its end: each `fgetc` checks the stream three times and its buffer
/// once, and `main` checks what it returns. Memory holds the stream's magic number, then its mode.
fn fgetc_loop() -> Functions {
    let mut main = Builder::new(5, &[(0, 1), (1, 2), (2, 3), (3, 4), (3, 2)]);
    let (stream, end) = (main.parameter(Type::Pointer), main.constant(END_OF_FILE));
    main.call(0, 1, &[stream]);
    let read = main.call(2, 2, &[stream]);
    main.branch(3, Predicate::EQUAL, read, end);

    let mode_of = |builder: &mut Builder, block, base| {
        builder.push(block, Type::Pointer, Op::Offset { base, offset: 1, in_bounds: true })
    };
    let mut fopen = Builder::new(1, &[]);
    let (stream, magic) = (fopen.parameter(Type::Pointer), fopen.constant(7));
    fopen.0.null_is_invalid = true;
    let mode = mode_of(&mut fopen, 0, stream);
    fopen.store(0, stream, magic);
    fopen.store(0, mode, magic);
    fopen.exit(0, Exit::Return(Some(magic)));

    let edges = [(0, 6), (0, 1), (1, 6), (1, 2), (2, 6), (2, 3), (3, 4), (3, 5), (4, 6), (5, 6)];
    let mut fgetc = Builder::new(7, &edges);
    let (stream, null) = (fgetc.parameter(Type::Pointer), fgetc.null());
    let [zero, magic, end] = [0, 7, END_OF_FILE].map(|it| fgetc.constant(it));
    fgetc.branch(0, Predicate::EQUAL, stream, null);
    let found = fgetc.load(1, stream);
    fgetc.branch(1, Predicate::NOT_EQUAL, found, magic);
    let mode = mode_of(&mut fgetc, 2, stream);
    let mode = fgetc.load(2, mode);
    fgetc.branch(2, Predicate::EQUAL, mode, zero);
    let left = fgetc.push(3, WORD, Op::Opaque);
    fgetc.branch(3, Predicate::EQUAL, left, zero);
    let byte = fgetc.push(5, FLAG, Op::Cast(Cast::Truncate, left));
    let byte = fgetc.push(5, WORD, Op::Cast(Cast::ZeroExtend, byte));
    let result = fgetc.phi(6, &[(0, end), (1, end), (2, end), (4, end), (5, byte)]);
    fgetc.exit(6, Exit::Return(Some(result)));
    Functions(vec![main.finish(), fopen.finish(), fgetc.finish()])
}

fn file_of(length: usize) -> Vec<u64> {
    [&[1, 0, 0, 0, 0][..], &vec![1; length], &[0]].concat()
}

#[test]
fn the_fgetc_loop_goes_from_five_branches_an_iteration_to_one() {
    let program = fgetc_loop();
    let splittings = split(&program, &train(&program, &[&file_of(12)]), BRANCHES);
    let each_iteration = |splittings| {
        run(&program, splittings, &file_of(6)).branches
            - run(&program, splittings, &file_of(5)).branches
    };
    assert_eq!((each_iteration(&[]), each_iteration(&splittings)), (5, 1));
}

#[test]
fn lanes_from_every_kind_of_path_split_an_exit_under_every_reduction() {
    use Reduction::*;
    let program = fgetc_loop();
    let coverage = [None, PartitionForBranches, RedirectForAll, RedirectForBranches]
        .map(|reduction| LaneSelection::Coverage { least_work: 0, reduction });
    for has_contexts in [false, true] {
        let mut training = train(&program, &[&file_of(12)]);
        training.has_contexts = has_contexts;
        for strategy in coverage.into_iter().chain([LaneSelection::Gains]) {
            let (splittings, report) =
                plan(FUNCTION_CLONING, &program, &training, lanes(strategy), 0.01);
            assert!(report.0["lanes"].count(EXITS_SPLIT) > 0, "{strategy:?}");
            let branches = |splittings| run(&program, splittings, &file_of(9)).branches;
            assert!(branches(&splittings) + 9 <= branches(&[]), "{strategy:?}");
        }
    }
}

/// `count(n) { if (n == 0) return; m = next(); if (m != 0) count(m); }`
fn recursive_retest() -> Functions {
    let mut count = Builder::new(5, &[(0, 4), (0, 1), (1, 2), (1, 4), (2, 3), (3, 4)]);
    let (n, zero) = (count.parameter(WORD), count.constant(0));
    count.branch(0, Predicate::EQUAL, n, zero);
    let next = count.push(1, WORD, Op::Opaque);
    count.branch(1, Predicate::NOT_EQUAL, next, zero);
    count.call(2, 0, &[next]);
    count.exit(4, Exit::Return(Some(zero)));
    count.program()
}

#[test]
fn a_recursion_stays_in_its_clone() {
    let program = recursive_retest();
    let input = [&[1, 0, 0, 0, 0][..], &[1; 9], &[0]].concat();
    let splittings = split(&program, &train(&program, &[&input]), BRANCHES);
    assert_eq!(
        (run(&program, &[], &input).branches, run(&program, &splittings, &input).branches),
        (20, 11)
    );
}

#[test]
fn a_callee_that_may_be_replaced_teaches_nothing() {
    let mut program = fgetc_loop();
    program.0[2].body.cloning = Cloning::Forbidden;
    let splittings = split(&program, &train(&program, &[&file_of(12)]), BRANCHES);
    assert_eq!(
        run(&program, &splittings, &file_of(5)).branches,
        run(&program, &[], &file_of(5)).branches
    );
}

/// The paper's Figure 5: a global is tested after a call that writes it on one path only. The
/// query passes through the other, which is its answer TRANS, to a store in the caller.
#[test]
fn a_query_passes_through_a_transparent_callee() {
    let mut main = Builder::new(4, &[(0, 1), (1, 2), (1, 3), (2, 3)]);
    let (x, global, one) = (main.parameter(WORD), main.global(0), main.constant(1));
    main.store(0, global, one);
    main.call(0, 1, &[x]);
    let loaded = main.load(1, global);
    main.branch(1, Predicate::EQUAL, loaded, one);

    let mut callee = Builder::new(3, &[(0, 1), (0, 2), (1, 2)]);
    let (x, zero, global) = (callee.parameter(WORD), callee.constant(0), callee.global(0));
    callee.branch(0, Predicate::EQUAL, x, zero);
    let unknown = callee.push(1, WORD, Op::Opaque);
    callee.store(1, global, unknown);
    callee.exit(2, Exit::Return(Some(zero)));
    let program = Functions(vec![main.finish(), callee.finish()]);

    let splittings = split(&program, &train(&program, &[&[0], &[1], &[2]]), BRANCHES);
    assert_eq!([0, 1].map(|x| run(&program, &splittings, &[x]).branches), [2, 1]);
}

#[test]
fn a_tag_must_pay_for_itself_where_the_clone_cannot_be_inlined() {
    let mut program = fgetc_loop();
    program.0[2].body.cloning = Cloning::Called;
    let training = train(&program, &[&file_of(12)]);
    let (_, report) =
        plan(FUNCTION_CLONING, &program, &training, lanes(LaneSelection::Gains), 0.01);
    assert_eq!(report.0.get("lanes").map_or(0, |lanes| lanes.count(EXITS_SPLIT)), 0);
}

#[test]
fn nothing_is_known_of_what_starting_over_returns() {
    let program = fgetc_loop();
    let training = train(&program, &[&file_of(12)]);
    let chains = BTreeSet::from([vec![Block::from_u32(2)]]);
    let program = program.linked();
    let region = Region::new(&program, &training, function(0), &chains, &Stress).unwrap();
    let (last, definition) = region.body().values.last().unwrap();
    assert!(matches!(definition.op, Op::Barrier));
    assert_eq!(region.readable_bytes(last), 0);
}

#[test]
fn a_clone_that_does_not_suit_its_caller_is_not_inlined() {
    let inlined = |suits_caller| {
        let mut program = fgetc_loop();
        let calls = program.0[0].body.blocks.values_mut().flat_map(|block| &mut block.call);
        calls.for_each(|call| call.suits_caller = suits_caller);
        let splittings = split(&program, &train(&program, &[&file_of(12)]), BRANCHES);
        let folds = splittings.iter().flat_map(|it| it.root().folds.values());
        folds.flat_map(|folds| &folds.binding).filter(|binding| binding.inline).count()
    };
    assert!(inlined(true) > 0 && inlined(false) == 0);
}
