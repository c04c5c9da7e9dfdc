use laneway_flow::{Block, Edge};

use super::*;
use crate::code::{Exit, MemoryCopy, Op, Type, Value};
use crate::testing::*;

/// A switch on two bits that takes edge 1 for 0 and 2, and a copy of 12 bytes.
fn subject() -> (Functions, Value) {
    let mut builder = Builder::new(3, &[(0, 1), (0, 2)]);
    let (value, source) = (builder.parameter(Type::Integer(2)), builder.parameter(Type::Pointer));
    let write = builder.push(0, Type::Other, Op::Write);
    builder.0.memory_copies.push(MemoryCopy {
        write,
        source,
        bytes: 12,
        alignment: 4,
        is_vector: false,
    });
    let (default, other) = (builder.edge(0, 1), builder.edge(0, 2));
    builder
        .exit(0, Exit::Switch { value, cases: vec![(0, other), (2, other)], default, largest: 3 });
    (builder.program(), write)
}

fn is_accepted(change: Change) -> bool {
    Edit::checked(&subject().0.linked(), function(0), change).is_ok()
}

#[test]
fn a_guard_must_choose_as_its_switch_does() {
    let guard = |edge, low, span, mask| Guard {
        block: Block::from_u32(0),
        edge: Edge::from_u32(edge),
        test: Test::Bit { low, span, mask },
    };
    let (of_case, of_default) = (guard(1, 0, 2, 0b101), guard(0, 0, 2, 0b010));
    assert!(
        is_accepted(Change::Guards(vec![of_case])) && is_accepted(Change::Guards(vec![of_default]))
    );
    assert!(!is_accepted(Change::Guards(vec![of_case, of_case])));
    for wrong in
        [guard(1, 0, 2, 0b111), guard(1, 0, 1, 0b01), guard(0, 1, 1, 0b01), guard(1, 0, 64, 0b101)]
    {
        assert!(!is_accepted(Change::Guards(vec![wrong])), "{wrong:?}");
    }
}

#[test]
fn a_full_table_must_list_each_missing_value_once() {
    let lists = |values: &[u64]| {
        is_accepted(Change::FullTables(vec![FullTable {
            block: Block::from_u32(0),
            values: values.to_vec(),
        }]))
    };
    assert!(lists(&[1, 3]));
    assert!(![&[1][..], &[1, 2, 3], &[1, 1, 3], &[1, 3, 5]].into_iter().any(lists));
}

#[test]
fn pieces_must_make_up_their_copy() {
    let copies = |pieces: &[&[(u64, u64)]], keeps_loads_apart| {
        let piece =
            |it: &&[_]| Piece(it.iter().map(|&(offset, bytes)| Field { offset, bytes }).collect());
        let pieces = pieces.iter().map(piece).collect();
        let copy = PiecewiseCopy { write: subject().1, pieces, keeps_loads_apart };
        is_accepted(Change::PiecewiseCopies(vec![copy]))
    };
    assert!(
        copies(&[&[(0, 4)], &[(4, 8)]], false) && copies(&[&[(0, 4)], &[(4, 4), (8, 4)]], true)
    );
    assert!(!copies(&[&[(0, 4)], &[(4, 8)]], true));
    assert!(!copies(&[&[(0, 8)]], false) && !copies(&[&[(0, 8)], &[(4, 8)]], false));
    assert!(!copies(&[&[(0, 4), (4, 8)]], false));
}

#[test]
fn a_patch_may_not_replace_what_has_an_effect() {
    let mut patch = Patch::default();
    let carrier = patch.carriers.push((Carrier::Constant(1), subject().1));
    assert!(is_accepted(Change::Reuse(patch.clone())));
    patch.reused.push((subject().1, carrier));
    assert!(!is_accepted(Change::Reuse(patch)));
}

#[test]
fn setting_counts_changes_code_only_if_it_drops_a_block() {
    for (blocks, drops_one) in [(2, false), (3, true)] {
        let program = Builder::new(blocks, &[(0, 1)]).program();
        let settings = Settings { splitters: &[], ..BRANCHES };
        let proposals = propose(TAIL_DUPLICATION, &program, &Default::default(), settings, 0.0, 0);
        assert_eq!(proposals.all[0].edit.changes_code(), drops_one);
    }
}
