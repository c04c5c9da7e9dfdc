//! The module's side of its contract with runtime/runtime.c.

use std::ffi::CStr;

use laneway_paths::{Numbering, Storage, raw_file_start};
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use llvm_sys::{
    LLVMAttributeFunctionIndex, LLVMCallConv, LLVMInlineAsmDialect, LLVMThreadLocalMode,
    LLVMVisibility,
};

use super::{Residence, TableAccess};
use crate::Module;

/// The words of `__laneway_thread`.
const THREAD_WORDS: u64 = 4;

/// The one that has the address of the thread's counters, or zero. Its mailbox follows.
pub const COUNTERS: u64 = 0;

/// The address space whose pointers are relative to the GS register.
const GS_ADDRESS_SPACE: u32 = 256;

/// `memory(inaccessiblemem: readwrite)`, as LLVM encodes it.
const ONLY_INACCESSIBLE_MEMORY: u64 = 0b11 << 2;

/// Something to call, and its type.
#[derive(Clone, Copy)]
pub struct Routine(LLVMTypeRef, LLVMValueRef);

pub struct Runtime {
    pub builder: LLVMBuilderRef,
    pub word_type: LLVMTypeRef,
    pub storage: Storage,
    pub access: TableAccess,
    pub is_in_library: bool,
    pub attach: Routine,
    pub after_raw_fork: Routine,
    pub count: Routine,
    context: LLVMContextRef,
    thread: LLVMValueRef,
    increment: Routine,
}

// SAFETY, for every block below: the module outlives the runtime, and the types agree.
impl Runtime {
    /// Defines the data that the runtime reads.
    pub fn describe(module: &Module, numbering: &Numbering, file_stem: &str, access: TableAccess) {
        define_bytes(module, c"__laneway_file_start", &raw_file_start(numbering));
        define_bytes(module, c"__laneway_file_stem", file_stem.as_bytes());
        // Only a selective file has room for periods, and only the runtime keeps their clock.
        if numbering.selection().is_some() && access == TableAccess::Call {
            define_bytes(module, c"__laneway_divides_run", &[]);
        }
    }

    pub fn declare(
        module: &Module,
        storage: Storage,
        access: TableAccess,
        residence: Residence,
    ) -> Self {
        let is_in_library = residence != Residence::Executable;
        let model = match residence {
            Residence::Library { has_static_tls: false } => {
                LLVMThreadLocalMode::LLVMLocalDynamicTLSModel
            }
            _ => LLVMThreadLocalMode::LLVMInitialExecTLSModel,
        };
        unsafe {
            let context = LLVMGetModuleContext(module.raw());
            let word_type = LLVMInt64TypeInContext(context);
            let words = LLVMArrayType2(word_type, THREAD_WORDS);
            let thread = LLVMAddGlobal(module.raw(), words, c"__laneway_thread".as_ptr());
            LLVMSetThreadLocalMode(thread, model);
            LLVMSetVisibility(thread, LLVMVisibility::LLVMHiddenVisibility);
            Self {
                builder: LLVMCreateBuilderInContext(context),
                word_type,
                storage,
                access,
                is_in_library,
                attach: declare_routine(module, c"__laneway_attach", &mut []),
                after_raw_fork: declare_routine(
                    module,
                    c"__laneway_after_raw_fork",
                    &mut [word_type],
                ),
                count: declare_routine(module, c"__laneway_count", &mut [word_type; 2]),
                context,
                thread,
                increment: increment_instruction(context, is_in_library),
            }
        }
    }

    pub fn word(&self, value: u64) -> LLVMValueRef {
        unsafe { LLVMConstInt(self.word_type, value, 0) }
    }

    /// The address of one of the thread's words.
    pub fn thread_word(&self, index: u64) -> LLVMValueRef {
        unsafe { LLVMConstInBoundsGEP2(self.word_type, self.thread, &mut self.word(index), 1) }
    }

    /// The address that lies `offset` bytes into the thread's counters.
    pub fn counter_address(&self, offset: LLVMValueRef) -> LLVMValueRef {
        self.pointer(self.in_segment(offset), if self.is_in_library { 0 } else { GS_ADDRESS_SPACE })
    }

    pub fn call(&self, routine: Routine, arguments: &[LLVMValueRef]) {
        let call = self.build_call(routine, arguments);
        unsafe { LLVMSetInstructionCallConv(call, LLVMCallConv::LLVMPreserveMostCallConv as u32) };
    }

    /// Adds one to the word that lies `offset` bytes into the thread's counters.
    pub fn increment(&self, offset: LLVMValueRef) {
        let call = self.build_call(self.increment, &[self.pointer(self.in_segment(offset), 0)]);
        unsafe {
            let operand =
                LLVMCreateTypeAttribute(self.context, kind("elementtype"), self.word_type);
            LLVMAddCallSiteAttribute(call, 1, operand);
            for (name, value) in
                [("memory", ONLY_INACCESSIBLE_MEMORY), ("nounwind", 0), ("willreturn", 0)]
            {
                let attribute = LLVMCreateEnumAttribute(self.context, kind(name), value);
                LLVMAddCallSiteAttribute(call, LLVMAttributeFunctionIndex, attribute);
            }
        }
    }

    /// The address is read each time, because the child of a `fork` gets other counters.
    fn in_segment(&self, offset: LLVMValueRef) -> LLVMValueRef {
        if !self.is_in_library {
            return offset;
        }
        let (word, unnamed) = (self.thread_word(COUNTERS), c"".as_ptr());
        unsafe {
            let counters = LLVMBuildLoad2(self.builder, self.word_type, word, unnamed);
            LLVMBuildAdd(self.builder, counters, offset, unnamed)
        }
    }

    fn pointer(&self, address: LLVMValueRef, space: u32) -> LLVMValueRef {
        unsafe {
            let pointer = LLVMPointerTypeInContext(self.context, space);
            LLVMBuildIntToPtr(self.builder, address, pointer, c"".as_ptr())
        }
    }

    fn build_call(
        &self,
        Routine(signature, callee): Routine,
        arguments: &[LLVMValueRef],
    ) -> LLVMValueRef {
        let count = arguments.len() as u32;
        unsafe {
            LLVMBuildCall2(
                self.builder,
                signature,
                callee,
                arguments.as_ptr().cast_mut(),
                count,
                c"".as_ptr(),
            )
        }
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        unsafe { LLVMDisposeBuilder(self.builder) }
    }
}

/// Only assembly is sure to be one instruction, which a signal cannot come in the middle of.
fn increment_instruction(context: LLVMContextRef, is_in_library: bool) -> Routine {
    let (text, constraints) =
        (if is_in_library { "incq $0" } else { "incq %gs:$0" }, "*m,~{flags}");
    let (has_side_effects, aligns_stack, can_throw) = (1, 0, 0);
    unsafe {
        let signature = procedure_type(context, &mut [LLVMPointerTypeInContext(context, 0)]);
        let assembly = LLVMGetInlineAsm(
            signature,
            text.as_ptr().cast(),
            text.len(),
            constraints.as_ptr().cast(),
            constraints.len(),
            has_side_effects,
            aligns_stack,
            LLVMInlineAsmDialect::LLVMInlineAsmDialectATT,
            can_throw,
        );
        Routine(signature, assembly)
    }
}

fn declare_routine(module: &Module, name: &CStr, parameters: &mut [LLVMTypeRef]) -> Routine {
    unsafe {
        let context = LLVMGetModuleContext(module.raw());
        let signature = procedure_type(context, parameters);
        let function = LLVMAddFunction(module.raw(), name.as_ptr(), signature);
        LLVMSetFunctionCallConv(function, LLVMCallConv::LLVMPreserveMostCallConv as u32);
        LLVMSetVisibility(function, LLVMVisibility::LLVMHiddenVisibility);
        let nounwind = LLVMCreateEnumAttribute(context, kind("nounwind"), 0);
        LLVMAddAttributeAtIndex(function, LLVMAttributeFunctionIndex, nounwind);
        Routine(signature, function)
    }
}

fn procedure_type(context: LLVMContextRef, parameters: &mut [LLVMTypeRef]) -> LLVMTypeRef {
    let count = parameters.len() as u32;
    unsafe { LLVMFunctionType(LLVMVoidTypeInContext(context), parameters.as_mut_ptr(), count, 0) }
}

/// Defines a constant, with a zero after its bytes.
pub(crate) fn define_bytes(module: &Module, name: &CStr, bytes: &[u8]) {
    unsafe {
        let context = LLVMGetModuleContext(module.raw());
        let value = LLVMConstStringInContext2(context, bytes.as_ptr().cast(), bytes.len(), 0);
        let global = LLVMAddGlobal(module.raw(), LLVMTypeOf(value), name.as_ptr());
        LLVMSetInitializer(global, value);
        LLVMSetGlobalConstant(global, 1);
        LLVMSetAlignment(global, size_of::<u64>() as u32);
        LLVMSetVisibility(global, LLVMVisibility::LLVMHiddenVisibility);
    }
}

fn kind(attribute: &str) -> u32 {
    unsafe { LLVMGetEnumAttributeKindForName(attribute.as_ptr().cast(), attribute.len()) }
}
