//! Changes to a module's calls of the system's allocator. The program must have none of its own.

use std::ffi::c_void;

use laneway_optimize::code::FunctionId;
use llvm_sys::core::{LLVMGetBasicBlockParent, LLVMGetInstructionParent};
use llvm_sys::prelude::LLVMValueRef;
use rustc_hash::FxHashMap;

use crate::shim::{
    Text, laneway_inline_heap_paths, laneway_list_heap_calls, laneway_may_bind_deeply,
    laneway_move_to_stack,
};
use crate::{Error, Function, Module};

struct Call {
    raw: LLVMValueRef,
    caller: FunctionId,
    /// How often it ran in training.
    runs: u64,
}

// SAFETY, for every block below: the module is live, and so is each call until it is inlined.
impl Module {
    /// Whether it may call `dlopen` with `RTLD_DEEPBIND`.
    pub fn may_bind_deeply(&self) -> bool {
        unsafe { laneway_may_bind_deeply(self.raw()) }
    }

    /// Gives stack slots to the allocations that ran `least_runs` times and do not escape, until a frame
    /// has grown by about `most_bytes`. A block of unknown size gets `guessed_bytes`, and uses the heap
    /// whenever it needs more. Returns the function of each.
    pub fn move_to_stack(
        &mut self,
        least_runs: u64,
        most_bytes: u64,
        guessed_bytes: u64,
    ) -> Vec<FunctionId> {
        let mut grown: FxHashMap<FunctionId, u64> = FxHashMap::default();
        let calls = self.heap_calls().into_iter().take_while(|it| it.runs >= least_runs);
        let moved = calls.filter(|call| {
            let grown = grown.entry(call.caller).or_default();
            let room = most_bytes.saturating_sub(*grown);
            let added = unsafe { laneway_move_to_stack(call.raw, room, guessed_bytes) };
            *grown += added;
            added > 0
        });
        moved.map(|it| it.caller).collect()
    }

    /// Inlines the fast paths that `bitcode` has. `choose` gets each call's count, the highest first, and
    /// says how many of them are worth it. Returns the function of each.
    pub fn inline_heap_paths(
        &mut self,
        bitcode: &[u8],
        choose: impl FnOnce(&[u64]) -> usize,
    ) -> Result<Vec<FunctionId>, Error> {
        let mut calls = self.heap_calls();
        calls.truncate(choose(&Vec::from_iter(calls.iter().map(|it| it.runs))));
        let raws = Vec::from_iter(calls.iter().map(|it| it.raw));
        let bitcode = Text::of_bytes(bitcode);
        match unsafe { laneway_inline_heap_paths(self.raw(), bitcode, raws.as_ptr(), raws.len()) } {
            true => Ok(calls.iter().map(|it| it.caller).collect()),
            false => Err(Error::Unreadable(self.take_errors().join("; "))),
        }
    }

    /// The hottest first.
    fn heap_calls(&mut self) -> Vec<Call> {
        extern "C" fn report(calls: *mut c_void, raw: LLVMValueRef, runs: u64) {
            unsafe {
                let caller = Function::new(LLVMGetBasicBlockParent(LLVMGetInstructionParent(raw)));
                (*calls.cast::<Vec<Call>>()).push(Call { raw, caller: caller.id(), runs });
            }
        }
        let mut calls = Vec::<Call>::new();
        unsafe { laneway_list_heap_calls(self.raw_mut(), (&raw mut calls).cast(), Some(report)) };
        calls.sort_by_key(|it| std::cmp::Reverse(it.runs));
        calls
    }
}
