//! Finds the calls that return other than once, before which paths must end.

use llvm_sys::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::instruction::Instruction;
use crate::Module;
use crate::shim::laneway_split_before;

/// Starts a block at each such call, so that nothing before it is counted for each of its returns.
pub fn split(module: &mut Module) {
    for call in find(module) {
        // SAFETY: the call is live, and is no phi.
        unsafe { laneway_split_before(call.0) };
    }
}

/// The calls of `setjmp`, `fork`, `exec` and their kin, and of functions that may fork or exec.
fn find(module: &Module) -> Vec<Instruction> {
    let blocks = module.functions().into_iter().flat_map(|function| function.blocks());
    let (mut barriers, mut pending) = (Vec::new(), Vec::new());
    let mut calls_of: FxHashMap<LLVMValueRef, Vec<Instruction>> = FxHashMap::default();
    for call in blocks.flat_map(|(_, block)| Instruction::all_in(block)) {
        if call.returns_twice() {
            barriers.push(call);
        } else if call.forks_or_execs() {
            pending.push(call);
        } else if let Some(callee) = call.callee() {
            calls_of.entry(callee).or_default().push(call);
        }
    }
    while let Some(call) = pending.pop() {
        barriers.push(call);
        pending.extend(calls_of.remove(&call.function()).unwrap_or_default());
    }
    barriers
}

/// The blocks that have such a call.
pub fn blocks(module: &Module) -> FxHashSet<LLVMBasicBlockRef> {
    find(module).into_iter().map(Instruction::block).collect()
}
