//! A function's calls, as far as they bear on the registers of the generated code.

use cranelift_entity::EntityRef;
use laneway_flow::Block;
use llvm_sys::LLVMCallConv::{LLVMCCallConv, LLVMFastCallConv};
use llvm_sys::LLVMTypeKind::*;
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use llvm_sys::{LLVMOpcode, LLVMTailCallKind};

use crate::function::{block_instructions, value_name};
use crate::{Function, Module};

/// These put an argument in a register of their own.
const SPECIAL_ARGUMENTS: [&str; 4] = ["nest", "swiftself", "swiftasync", "swifterror"];

pub struct CallSite {
    pub target: CallTarget,
    /// Missing unless the call follows the System V ABI, with scalar arguments.
    pub signature: Option<Signature>,
    /// How often it ran in training.
    pub runs: f64,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CallTarget {
    Symbol(String),
    Pointer,
    /// Inline assembly, or an intrinsic that may make a call of its own kind.
    Opaque,
}

/// No fewer arguments than the call passes in each class of register.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signature {
    pub integers: usize,
    pub floats: usize,
    pub is_variadic: bool,
}

impl Function<'_> {
    /// How often the function was entered in training, and its calls.
    pub fn call_sites(&self) -> (f64, Vec<CallSite>) {
        let flow = self.flow();
        let runs = |block: Block| flow.blocks[block];
        let mut sites = Vec::new();
        for (block, &raw) in &self.blocks() {
            // SAFETY: the function is live, and unchanged during the walk.
            unsafe {
                for call in block_instructions(raw) {
                    let Some(target) = target_of(call) else { continue };
                    sites.push(CallSite { target, signature: signature(call), runs: runs(block) });
                }
            }
        }
        (runs(Block::new(0)), sites)
    }
}

impl Module {
    /// The name of the file under which a symbol table lists the module's local symbols.
    pub fn source_file_name(&self) -> String {
        self.source_name().rsplit('/').next().unwrap_or_default().to_owned()
    }

    /// Whether it has a code model of its own, in which any call may go through a register.
    pub fn has_code_model(&self) -> bool {
        const FLAG: &str = "Code Model";
        // SAFETY: the module is live, and the key has this length.
        !unsafe { LLVMGetModuleFlag(self.raw(), FLAG.as_ptr().cast(), FLAG.len()) }.is_null()
    }
}

/// Nothing for what is no call, and for the usual intrinsics.
///
/// # Safety
/// The instruction must be live.
unsafe fn target_of(instruction: LLVMValueRef) -> Option<CallTarget> {
    use LLVMOpcode::{LLVMCall, LLVMCallBr, LLVMInvoke};
    // SAFETY: the caller's promise. Only calls are asked for their callee.
    unsafe {
        if !matches!(LLVMGetInstructionOpcode(instruction), LLVMCall | LLVMInvoke | LLVMCallBr) {
            return None;
        }
        let callee = LLVMGetCalledValue(instruction);
        if !LLVMIsAInlineAsm(callee).is_null() {
            return Some(CallTarget::Opaque);
        } else if LLVMIsAFunction(callee).is_null() {
            return Some(CallTarget::Pointer);
        }
        let name = value_name(callee);
        let Some(intrinsic) = name.strip_prefix("llvm.") else {
            return Some(CallTarget::Symbol(name));
        };
        let may_call =
            ["experimental.gc", "experimental.patchpoint", "eh.sjlj", "eh.return", "icall"];
        may_call.iter().any(|it| intrinsic.starts_with(it)).then_some(CallTarget::Opaque)
    }
}

/// # Safety
/// `call` must be a live call.
unsafe fn signature(call: LLVMValueRef) -> Option<Signature> {
    // SAFETY: the caller's promise. Each index is that of an argument.
    unsafe {
        let kind = LLVMGetCalledFunctionType(call);
        let is_variadic = LLVMIsFunctionVarArg(kind) != 0;
        // Such a call passes on its function's own variable arguments, which it does not list.
        let forwards = is_variadic
            && !LLVMIsACallInst(call).is_null()
            && LLVMGetTailCallKind(call) == LLVMTailCallKind::LLVMTailCallKindMustTail;
        let usual = [LLVMCCallConv as u32, LLVMFastCallConv as u32];
        if forwards || !usual.contains(&LLVMGetInstructionCallConv(call)) {
            return None;
        }
        let is_integer = |it: LLVMTypeRef| match LLVMGetTypeKind(it) {
            LLVMIntegerTypeKind => LLVMGetIntTypeWidth(it) <= u64::BITS,
            other => other == LLVMPointerTypeKind,
        };
        let is_float = |it| matches!(LLVMGetTypeKind(it), LLVMFloatTypeKind | LLVMDoubleTypeKind);
        let result = LLVMGetReturnType(kind);
        // Any other result may be returned through a hidden pointer.
        let is_plain =
            LLVMGetTypeKind(result) == LLVMVoidTypeKind || is_integer(result) || is_float(result);
        let mut signature = Signature { integers: usize::from(!is_plain), floats: 0, is_variadic };
        for index in 0..LLVMGetNumArgOperands(call) {
            let has = |name: &&str| {
                let attribute = LLVMGetEnumAttributeKindForName(name.as_ptr().cast(), name.len());
                !LLVMGetCallSiteEnumAttribute(call, index + 1, attribute).is_null()
            };
            match LLVMTypeOf(LLVMGetOperand(call, index)) {
                _ if SPECIAL_ARGUMENTS.iter().any(has) => return None,
                it if is_integer(it) => signature.integers += 1,
                it if is_float(it) => signature.floats += 1,
                _ => return None,
            }
        }
        Some(signature)
    }
}
