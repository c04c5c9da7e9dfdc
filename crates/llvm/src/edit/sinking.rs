//! Delays stores. The verifier sees the function with both the stores and their copies.

use laneway_optimize::edit::{Sinking, SunkStore};
use llvm_sys::core::*;

use super::patch::{Builder, Edges};
use crate::shim::laneway_check_delay;
use crate::{Error, Folding, Function, Module, Verifier};

/// # Safety
/// The edit must have been checked against the live function.
pub(super) unsafe fn apply(
    module: &Module,
    function: Function<'_>,
    sinking: &Sinking,
    folding: Folding,
    verifier: &mut Verifier,
) -> Result<(), Error> {
    // SAFETY: the caller's promise.
    unsafe {
        let values = function.values();
        verifier.trust(sinking.quiet_calls.iter().map(|&it| values[it]));
        let before = verifier.read(function);
        let (mut edges, builder) = (Edges::new(function), Builder::new(module));
        let copy = |SunkStore { store, edges: own }: &SunkStore| {
            let on_edge = |&edge| {
                let copy = LLVMInstructionClone(values[*store]);
                builder.at_end_of(edges.block_on(edge));
                LLVMInsertIntoBuilder(builder.0, copy);
                copy
            };
            (values[*store], Vec::from_iter(own.iter().map(on_edge)))
        };
        let sunk = Vec::from_iter(sinking.stores.iter().map(copy));
        verifier.check_sinking(&before, function, &sunk)?;
        verifier.trust([]);
        for (store, copies) in sunk {
            if folding == Folding::Trap {
                laneway_check_delay(store, copies.as_ptr(), copies.len());
            }
            LLVMInstructionEraseFromParent(store);
        }
    }
    Ok(())
}
