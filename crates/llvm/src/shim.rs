//! The declarations of `shim/shim.h`, as `build.rs` generates them.

#![allow(non_camel_case_types, non_snake_case, dead_code, reason = "they are generated from C++")]

use llvm_sys::prelude::LLVMBuilderRef;
use llvm_sys::{LLVMBasicBlock, LLVMMemoryBuffer, LLVMModule, LLVMOpaqueMetadata, LLVMValue};

// LLVM's C handles are pointers to its C++ objects.
type llvm_AllocaInst = LLVMValue;
type llvm_BasicBlock = LLVMBasicBlock;
type llvm_CallBase = LLVMValue;
type llvm_CallInst = LLVMValue;
type llvm_Constant = LLVMValue;
type llvm_DIFile = LLVMOpaqueMetadata;
type llvm_DILocalScope = LLVMOpaqueMetadata;
type llvm_DISubprogram = LLVMOpaqueMetadata;
type llvm_Function = LLVMValue;
type llvm_GetElementPtrInst = LLVMValue;
type llvm_GlobalValue = LLVMValue;
type llvm_IndirectBrInst = LLVMValue;
type llvm_Instruction = LLVMValue;
type llvm_MemoryBuffer = LLVMMemoryBuffer;
type llvm_Module = LLVMModule;
type llvm_SwitchInst = LLVMValue;
type llvm_Value = LLVMValue;

include!(concat!(env!("OUT_DIR"), "/shim.rs"));

/// It must not outlive `items`.
pub fn list<T>(items: &[T]) -> List<T> {
    List { first: items.as_ptr(), count: items.len(), _phantom_0: std::marker::PhantomData }
}

impl<T> List<T> {
    /// # Safety
    /// The items must outlive the result.
    pub unsafe fn items<'a>(self) -> &'a [T] {
        // SAFETY: the caller's promise. An empty list may have no address.
        if self.count == 0 {
            &[]
        } else {
            unsafe { std::slice::from_raw_parts(self.first, self.count) }
        }
    }
}

impl Text {
    /// It must not outlive `text`.
    pub fn of(text: &str) -> Self {
        Self::of_bytes(text.as_bytes())
    }

    /// It must not outlive `bytes`.
    pub fn of_bytes(bytes: &[u8]) -> Self {
        Self { start: bytes.as_ptr().cast(), length: bytes.len() }
    }

    pub fn copy(self) -> String {
        if self.length == 0 {
            return String::new();
        }
        // SAFETY: LLVM gave this start and length, and still has the string.
        String::from_utf8_lossy(unsafe {
            std::slice::from_raw_parts(self.start.cast(), self.length)
        })
        .into_owned()
    }
}
