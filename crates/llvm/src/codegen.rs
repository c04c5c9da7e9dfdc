//! Cuts a module into parts that compile on their own, and generates code that only has to run once.

use std::ffi::{CString, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use llvm_sys::prelude::*;

use crate::module::{bitcode_of, take_message};
use crate::shim::{
    CodegenEffort, laneway_generate_quickly, laneway_instruction_count, laneway_never_ran,
    laneway_separate_pads, laneway_sharable_stack_bytes, laneway_split_module,
};
use crate::{Error, Function, Module};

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
    /// The bitcode of parts whose objects together stand for this module's. `assignment` has a part for
    /// each of [`Self::functions`]. Part 0 also gets the data, and all that must stay with it.
    pub fn split(mut self, assignment: &[u32]) -> Vec<Vec<u8>> {
        extern "C" fn receive(parts: *mut c_void, part: LLVMModuleRef) {
            // SAFETY: `parts` is the list below, and the part is live during this call.
            unsafe { (*parts.cast::<Vec<Vec<u8>>>()).push(bitcode_of(part)) }
        }
        // SAFETY: the module is live.
        unsafe { laneway_separate_pads(self.raw()) };
        self.drop_scaffolding();
        let Some(&last @ 1..) = assignment.iter().max() else { return vec![self.to_bitcode()] };
        let functions: Vec<_> = self.functions().iter().map(Function::raw).collect();
        assert_eq!(functions.len(), assignment.len());
        let mut parts: Vec<Vec<u8>> = Vec::new();
        // SAFETY: the two lists have one length, and all three outlive the call.
        unsafe {
            let (count, receiver) = (assignment.len(), (&raw mut parts).cast());
            let (functions, assignment) = (functions.as_ptr(), assignment.as_ptr());
            laneway_split_module(
                self.raw(),
                functions,
                assignment,
                count,
                last + 1,
                receiver,
                Some(receive),
            );
        }
        parts
    }

    /// Writes an object file, with LLVM's default options. A quick build leaves functions of more
    /// than `longest_tuned` blocks as they come.
    pub fn generate(
        self,
        effort: CodegenEffort,
        longest_tuned: usize,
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
                effort,
                longest_tuned,
                path.as_ptr(),
            ))
        };
        match failure.or_else(|| self.take_errors().into_iter().next()) {
            Some(message) => Err(Error::Codegen(message)),
            None => Ok(()),
        }
    }
}
