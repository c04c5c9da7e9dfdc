//! Tests values, and rewrites the switches and the small copies of a function.
//!
//! Every function here is unsafe for one reason: its edit must have been checked against the function.
#![allow(unsafe_op_in_unsafe_fn)]

use laneway_optimize::edit::{Field, FullTable, Guard, Piece, PiecewiseCopy, Test, ValueGuard};
use llvm_sys::core::LLVMGetBasicBlockTerminator;

use crate::shim::{
    CopiedField, laneway_add_bit_test, laneway_complete_switch, laneway_copy_in_pieces,
    laneway_guard_value,
};
use crate::{Error, Function, Verifier};

pub(super) unsafe fn guard_values(
    function: Function<'_>,
    guards: &[ValueGuard],
    verifier: &mut Verifier,
) -> Result<(), Error> {
    let (unguarded, values) = (verifier.read(function), function.values());
    for &ValueGuard { value, before, constant, weights: [hits, misses] } in guards {
        laneway_guard_value(values[value], constant, values[before], hits, misses);
    }
    verifier.check_additions(&unguarded, function)
}

pub(super) unsafe fn insert_guards(function: Function<'_>, guards: &[Guard]) {
    let (graph, blocks) = (function.graph(), function.blocks());
    // Each test moves its switch to a new block.
    let exits =
        Vec::from_iter(guards.iter().map(|it| LLVMGetBasicBlockTerminator(blocks[it.block])));
    for (&Guard { edge, test, .. }, exit) in guards.iter().zip(exits) {
        let target = blocks[graph.target(edge)];
        match test {
            Test::Bit { low, span, mask } => laneway_add_bit_test(exit, target, low, span, mask),
        }
    }
}

pub(super) unsafe fn fill_tables(function: Function<'_>, tables: &[FullTable]) {
    let blocks = function.blocks();
    for FullTable { block, values } in tables {
        laneway_complete_switch(
            LLVMGetBasicBlockTerminator(blocks[*block]),
            values.as_ptr(),
            values.len(),
        );
    }
}

pub(super) unsafe fn copy_in_pieces(function: Function<'_>, copies: &[PiecewiseCopy]) {
    let values = function.values();
    for PiecewiseCopy { write, pieces, keeps_loads_apart } in copies {
        let mut fields = Vec::new();
        for Piece(own) in pieces {
            let field = |(number, &Field { offset, bytes })| CopiedField {
                offset,
                bytes,
                ends_piece: number == own.len(),
            };
            fields.extend((1..).zip(own).map(field));
        }
        laneway_copy_in_pieces(values[*write], fields.as_ptr(), fields.len(), *keeps_loads_apart);
    }
}
