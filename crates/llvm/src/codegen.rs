//! Cuts a module into parts that compile on their own, and generates code that only has to run once.

use std::ffi::{CString, c_char, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use llvm_sys::prelude::*;

use crate::module::{bitcode_of, take_message};
use crate::{Error, Function, Module};

/// How little the code generator may do.
// Keep this in step with codegen.cpp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Haste {
    /// As at `-O1`, where variables that are never live together share their stack slots.
    Careful,
    /// It selects instructions naively, but allocates registers well, so it spills little.
    Quick,
    /// As at `-O0`, where a large function's frame can be a hundred times its usual size.
    Quickest,
}

unsafe extern "C" {
    fn laneway_instruction_count(function: LLVMValueRef) -> usize;
    fn laneway_never_ran(function: LLVMValueRef) -> bool;
    fn laneway_sharable_stack_bytes(function: LLVMValueRef) -> u64;
    fn laneway_separate_pads(module: LLVMModuleRef);
    fn laneway_split_module(
        module: LLVMModuleRef,
        functions: *const LLVMValueRef,
        wishes: *const u32,
        count: usize,
        part_count: u32,
        receiver: *mut c_void,
        receive: extern "C" fn(*mut c_void, LLVMModuleRef),
    );
    fn laneway_generate_quickly(
        module: LLVMModuleRef,
        is_position_independent: bool,
        haste: Haste,
        path: *const c_char,
    ) -> *mut c_char;
}

impl Function<'_> {
    pub fn instruction_count(&self) -> usize {
        // SAFETY: the function is live.
        unsafe { laneway_instruction_count(self.raw()) }
    }

    /// The most by which its frame shrinks if its variables share stack slots.
    pub fn sharable_stack_bytes(&self) -> u64 {
        // SAFETY: the function is live.
        unsafe { laneway_sharable_stack_bytes(self.raw()) }
    }

    /// Whether a profile says that it was never called.
    pub fn never_ran(&self) -> bool {
        // SAFETY: the function is live.
        unsafe { laneway_never_ran(self.raw()) }
    }
}

impl Module {
    /// The bitcode of parts whose objects together stand for this module's. `wishes` has a part for
    /// each of [`Self::functions`]. Part 0 also gets the data, and all that must stay with it.
    pub fn split(mut self, wishes: &[u32]) -> Vec<Vec<u8>> {
        extern "C" fn receive(parts: *mut c_void, part: LLVMModuleRef) {
            // SAFETY: `parts` is the list below, and the part is live during this call.
            unsafe { (*parts.cast::<Vec<Vec<u8>>>()).push(bitcode_of(part)) }
        }
        // SAFETY: the module is live.
        unsafe { laneway_separate_pads(self.raw()) };
        self.drop_scaffolding();
        let Some(&last @ 1..) = wishes.iter().max() else { return vec![self.to_bitcode()] };
        let functions: Vec<_> = self.functions().iter().map(Function::raw).collect();
        assert_eq!(functions.len(), wishes.len());
        let mut parts: Vec<Vec<u8>> = Vec::new();
        // SAFETY: the two lists have one length, and all three outlive the call.
        unsafe {
            let (count, receiver) = (wishes.len(), (&raw mut parts).cast());
            let (functions, wishes) = (functions.as_ptr(), wishes.as_ptr());
            laneway_split_module(self.raw(), functions, wishes, count, last + 1, receiver, receive);
        }
        parts
    }

    /// Writes an object file, with LLVM's default options.
    pub fn generate(
        self,
        haste: Haste,
        is_position_independent: bool,
        object: &Path,
    ) -> Result<(), Error> {
        let path = CString::new(object.as_os_str().as_bytes())
            .map_err(|error| Error::Codegen(error.to_string()))?;
        // SAFETY: the module is live, and the path outlives the call.
        let failure = unsafe {
            take_message(laneway_generate_quickly(
                self.raw(),
                is_position_independent,
                haste,
                path.as_ptr(),
            ))
        };
        match failure.or_else(|| self.take_errors().into_iter().next()) {
            Some(message) => Err(Error::Codegen(message)),
            None => Ok(()),
        }
    }
}
