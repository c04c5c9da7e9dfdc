//! Reads the functions and the constant tables that symbols are the addresses of.
//!
//! Every function here is unsafe for one reason: its handles must belong to the live module.
#![allow(unsafe_op_in_unsafe_fn)]

use std::sync::Arc;

use laneway_optimize::code::{Constant, FunctionId, Symbol};
use llvm_sys::core::{LLVMIsAFunction, LLVMIsDeclaration};
use llvm_sys::prelude::*;

use super::Reader;
use crate::shim::{laneway_constant_bytes, laneway_function_in_constant, laneway_read_constant};

/// A table for each value of a byte, with entries of up to two words.
const LARGEST_TABLE: u64 = 4096;

const WORD: usize = 8;

impl Reader<'_> {
    /// For the address so many bytes into `global`.
    pub(super) unsafe fn symbol(&mut self, global: LLVMValueRef, offset: i64) -> Option<Symbol> {
        if let Some(function) = self.defined_function(global) {
            return (offset == 0).then_some(Symbol::Function(function));
        }
        if !self.constants.contains_key(&global) {
            let constant = self.constant(global).map(Arc::new);
            self.constants.insert(global, constant);
        }
        Some(Symbol::Within(self.constants[&global].clone()?, offset))
    }

    unsafe fn defined_function(&mut self, raw: LLVMValueRef) -> Option<FunctionId> {
        let is_defined =
            !raw.is_null() && !LLVMIsAFunction(raw).is_null() && LLVMIsDeclaration(raw) == 0;
        is_defined.then(|| self.id(raw))
    }

    unsafe fn constant(&mut self, global: LLVMValueRef) -> Option<Constant> {
        let size =
            Some(laneway_constant_bytes(global)).filter(|it| (1..=LARGEST_TABLE).contains(it))?;
        let mut bytes = vec![0; size as usize];
        if laneway_read_constant(global, bytes.as_mut_ptr()) {
            return Some(Constant::Bytes(bytes));
        }
        let word = |offset| self.defined_function(laneway_function_in_constant(global, offset));
        Some(Constant::Words((0..size).step_by(WORD).map(word).collect()))
    }
}
