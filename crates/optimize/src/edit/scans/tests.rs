use super::*;
use crate::code::{Access, Shape};
use crate::testing::Builder;

const BYTE: Type = Type::Integer(8);

/// A loop through blocks 1 and 2, which each have a way out. `write` gets its cursor.
fn scan(step: i64, write: impl FnOnce(&mut Builder, Value)) -> Option<Scan> {
    let mut builder = Builder::new(4, &[(0, 1), (1, 2), (1, 3), (2, 1), (2, 3)]);
    let start = builder.parameter(Type::Pointer);
    let cursor = builder.push(1, Type::Pointer, Op::Phi(vec![(builder.edge(0, 1), start)]));
    let next = Op::Offset { base: cursor, offset: step, in_bounds: true };
    let next = builder.push(1, Type::Pointer, next);
    builder.close_loop(cursor, 2, next);
    write(&mut builder, cursor);
    for block in [1, 2] {
        builder.push(block, Type::Other, Op::Opaque);
    }
    let cycle = [builder.edge(1, 2), builder.edge(2, 1)];
    Scan::along(&builder.finish(), &cycle)
}

fn test_byte(builder: &mut Builder, block: usize, at: Value, test: Predicate, byte: u64) {
    let shape = Shape::from_u32(0);
    let access = Access { address: at, content: shape, tag: shape, bytes: 1 };
    let found = builder.push(block, BYTE, Op::Load(access));
    let byte = builder.integer(BYTE, byte);
    builder.branch(block, test, found, byte);
}

fn up_to_a_newline(builder: &mut Builder, cursor: Value) {
    let end = builder.parameter(Type::Pointer);
    builder.branch(1, Predicate::BELOW, cursor, end);
    test_byte(builder, 2, cursor, Predicate::NOT_EQUAL, 10);
}

#[test]
fn a_bounded_search_is_a_scan_only_if_it_steps_by_one() {
    let found = scan(1, up_to_a_newline).unwrap();
    let test =
        ByteTest { stream: 0, matching: Matching::Ranges(vec![10..=10]), stops_at_match: true };
    assert_eq!(found.tests, [test]);
    assert!(matches!(found.bounds[..], [Bound { order: Order::Unsigned, falls: false, .. }]));
    assert!([-1, 0, 2].into_iter().all(|step| scan(step, up_to_a_newline).is_none()));
}

#[test]
fn a_byte_that_is_read_only_after_another_has_passed_is_not_read_early() {
    let found = scan(1, |builder, cursor| {
        test_byte(builder, 1, cursor, Predicate::NOT_EQUAL, 0);
        let ahead = Op::Offset { base: cursor, offset: 1, in_bounds: true };
        let ahead = builder.push(2, Type::Pointer, ahead);
        test_byte(builder, 2, ahead, Predicate::NOT_EQUAL, 0);
    });
    assert_eq!(found, None);
}

#[test]
fn only_a_store_that_the_next_iteration_overwrites_may_be_skipped() {
    let storing = |block, at_cursor: bool| {
        scan(1, |builder, cursor| {
            let place = if at_cursor { cursor } else { builder.global(0) };
            builder.store(block, place, cursor);
            up_to_a_newline(builder, cursor);
        })
    };
    assert_eq!(storing(1, false).unwrap().stores.len(), 1);
    assert_eq!((storing(2, false), storing(1, true)), (None, None));
}
