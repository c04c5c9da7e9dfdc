//! Finds the calls that return other than once, before which paths must end.

use llvm_sys::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::instruction::Instruction;
use crate::Module;

unsafe extern "C" {
    fn laneway_split_before(instruction: LLVMValueRef);
}

impl Module {
    /// Starts a block at each call like `setjmp` or `fork`. Otherwise what precedes such a call in
    /// its block is counted once for each return.
    pub fn split_at_barriers(&mut self) {
        for call in find(self) {
            // SAFETY: the call is live, and is no phi.
            unsafe { laneway_split_before(call.0) };
        }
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
