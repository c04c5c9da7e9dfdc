//! Keeps the tail calls that a program may depend on.
//!
//! A probe after a call makes the call use stack. That matters only where tail calls form a cycle,
//! as in a threaded interpreter. Those are marked, and paths end before them as before `musttail`.

use llvm_sys::LLVMLinkage;
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::instruction::Instruction;
use crate::Module;
use crate::shim::{
    Trait, laneway_is_address_taken, laneway_is_in_tail_cycle, laneway_is_tail_call,
    laneway_keep_tail_call, laneway_release_tail_call,
};

/// A function, any function of one type whose address is taken, or any in another shard.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Target {
    Function(LLVMValueRef),
    Pointer(LLVMTypeRef),
    Elsewhere,
}

// SAFETY, for every block below: the module is live, and nothing is removed that is still listed.
pub fn keep_cycles(module: &mut Module) {
    let mut calls = Vec::new();
    let mut targets: FxHashMap<Target, Vec<Target>> = FxHashMap::default();
    let is_shard = module.has_trait(Trait::Shards);
    for function in module.functions() {
        let caller = Target::Function(function.raw());
        if is_shard && unsafe { laneway_is_in_tail_cycle(function.raw()) } {
            targets.entry(Target::Elsewhere).or_default().push(caller);
        }
        if unsafe { laneway_is_address_taken(function.raw()) } {
            let pointer = Target::Pointer(unsafe { LLVMGlobalGetValueType(function.raw()) });
            targets.entry(pointer).or_default().push(caller);
        }
        let instructions = function.blocks().into_iter().flat_map(|(_, b)| Instruction::all_in(b));
        // Inlining may have moved a marked call out of its place.
        let instructions =
            instructions.inspect(|call| unsafe { laneway_release_tail_call(call.0) });
        for call in instructions.filter(|call| unsafe { laneway_is_tail_call(call.0) }) {
            targets.entry(caller).or_default().push(target_of(call));
            if is_shard && may_continue_elsewhere(target_of(call)) {
                targets.entry(target_of(call)).or_default().push(Target::Elsewhere);
            }
            calls.push(call);
        }
    }
    for call in calls {
        if reaches(&targets, target_of(call), Target::Function(call.function())) {
            unsafe { laneway_keep_tail_call(call.0) };
        }
    }
}

fn target_of(call: Instruction) -> Target {
    match call.callee().filter(|&callee| !unsafe { LLVMIsAFunction(callee) }.is_null()) {
        Some(function) => Target::Function(function),
        None => Target::Pointer(unsafe { LLVMGetCalledFunctionType(call.0) }),
    }
}

/// The skeleton of the whole program has shown which functions are on cycles.
fn may_continue_elsewhere(target: Target) -> bool {
    let Target::Function(callee) = target else { return true };
    let is_copy = unsafe { LLVMGetLinkage(callee) } == LLVMLinkage::LLVMAvailableExternallyLinkage;
    unsafe { (is_copy || LLVMIsDeclaration(callee) != 0) && laneway_is_in_tail_cycle(callee) }
}

fn reaches(targets: &FxHashMap<Target, Vec<Target>>, from: Target, to: Target) -> bool {
    let (mut seen, mut pending) = (FxHashSet::default(), vec![from]);
    while let Some(next) = pending.pop() {
        if seen.insert(next) {
            pending.extend(targets.get(&next).into_iter().flatten());
        }
    }
    seen.contains(&to)
}
