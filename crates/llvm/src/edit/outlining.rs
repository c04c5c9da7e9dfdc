//! Moves the rest of a function out, once it has its own copies of the blocks of the head.

use cranelift_entity::EntityRef;
use laneway_optimize::code::FunctionId;
use laneway_optimize::edit::Outlining;
use llvm_sys::prelude::*;

use crate::shim::{OutliningExit, OutliningPlan, Text, laneway_outline, list};
use crate::{Error, Function, Verifier};

/// Returns the new function.
///
/// # Safety
/// The edit's splitting must just have been applied, and have made `blocks` of its copies.
pub(super) unsafe fn apply(
    function: Function<'_>,
    outlining: &Outlining,
    blocks: &[LLVMBasicBlockRef],
    verifier: &mut Verifier,
) -> Result<FunctionId, Error> {
    let whole = verifier.read(function);
    let head = Vec::from_iter(outlining.head.iter().map(|copy| blocks[copy.index()]));
    let exits = Vec::from_iter(outlining.exits().map(|(from, to, count)| OutliningExit {
        source: blocks[from.index()],
        target: blocks[to.index()],
        count,
    }));
    let plan = OutliningPlan { body: function.raw(), head: list(&head), exits: list(&exits) };
    let name = format!("{}.rest", function.name());
    // SAFETY: the caller's promise, and the module owns the new function.
    let rest = unsafe { Function::new(laneway_outline(&plan, Text::of(&name))) };
    verifier.check_outlining(&whole, function, rest)?;
    Ok(rest.id())
}
