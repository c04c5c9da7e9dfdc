//! Marks each instruction with the part of a block that it is in, so that a sample of the compiled
//! code can be traced back to it. The marks are line numbers, which LLVM carries through its passes and
//! which change no code.

use std::ptr::null_mut;

use cranelift_entity::EntityRef;
use laneway_paths::{FunctionId, PartId};
use llvm_sys::core::*;
use llvm_sys::debuginfo::*;
use llvm_sys::prelude::*;
use llvm_sys::{LLVMAttributeFunctionIndex, LLVMModuleFlagBehavior, LLVMOpcode, LLVMTailCallKind};

use super::describe::Targets;
use super::instruction::Instruction;
use crate::function::value_name;
use crate::shim::laneway_is_tail_call;
use crate::{Function, Module};

/// What a line number stands for.
#[derive(Clone, Debug)]
pub struct Label {
    pub part: PartId,
    /// If it is the label of one call: the function that this names, or nothing.
    pub callee: String,
}

// SAFETY, for every block below: the module is live, and outlives the builder.
impl Module {
    /// Replaces the debug information by a table whose line `n + 1` is label `n`. The parts are those
    /// of this module's [description](Self::describe).
    pub fn label_parts(&mut self) -> Vec<Label> {
        self.strip_debug_info();
        let (targets, mut table) = (Targets::new(self), LineTable::new(self));
        for (index, function) in self.functions().iter().enumerate() {
            if targets.is_profiled(function) {
                table.label(FunctionId::new(index), function, &targets);
                keep_frame_in_libraries(function);
            }
        }
        table.finish()
    }
}

struct LineTable {
    context: LLVMContextRef,
    builder: LLVMDIBuilderRef,
    file: LLVMMetadataRef,
    labels: Vec<Label>,
}

impl LineTable {
    fn new(module: &Module) -> Self {
        let (name, none) = (c"labels", c"".as_ptr());
        unsafe {
            let context = LLVMGetModuleContext(module.raw());
            require_flag(module, "Debug Info Version", LLVMDebugMetadataVersion().into());
            let builder = LLVMCreateDIBuilder(module.raw());
            let file = LLVMDIBuilderCreateFile(builder, name.as_ptr(), name.count_bytes(), none, 0);
            let language = LLVMDWARFSourceLanguage::LLVMDWARFSourceLanguageC;
            let kind = LLVMDWARFEmissionKind::LLVMDWARFEmissionKindLineTablesOnly;
            #[rustfmt::skip]
            LLVMDIBuilderCreateCompileUnit(
                builder, language, file, none, 0, 1, none, 0, 0, none, 0, kind, 0, 0, 0, none, 0, none, 0,
            );
            Self { context, builder, file, labels: Vec::new() }
        }
    }

    fn label(&mut self, id: FunctionId, function: &Function<'_>, targets: &Targets) {
        let scope = self.subprogram(function);
        for (block, &raw) in &function.blocks() {
            let (calls, mut part) = (targets.calls(raw), 0);
            let mut shared = self.add(scope, PartId::new(id, block, part), String::new());
            for instruction in Instruction::all_in(raw) {
                let line = match library_function(instruction) {
                    Some(callee) => self.add(scope, PartId::new(id, block, part), callee),
                    None => shared,
                };
                unsafe { LLVMInstructionSetDebugLoc(instruction.0, line) };
                if calls.get(part).is_some_and(|call| call.0 == instruction) {
                    part += 1;
                    shared = self.add(scope, PartId::new(id, block, part), String::new());
                }
            }
        }
    }

    /// It starts at the next label, which so covers the function's prologue.
    fn subprogram(&self, function: &Function<'_>) -> LLVMMetadataRef {
        let (Self { builder, file, .. }, line) = (self, self.labels.len() as u32 + 1);
        let (builder, file, none) = (*builder, *file, c"".as_ptr());
        unsafe {
            let signature = LLVMDIBuilderCreateSubroutineType(builder, file, null_mut(), 0, 0);
            #[rustfmt::skip]
            let scope = LLVMDIBuilderCreateFunction(
                builder, file, c"f".as_ptr(), 1, none, 0, file, line, signature, 1, 1, line, 0, 1,
            );
            LLVMSetSubprogram(function.raw(), scope);
            scope
        }
    }

    fn add(&mut self, scope: LLVMMetadataRef, part: PartId, callee: String) -> LLVMMetadataRef {
        self.labels.push(Label { part, callee });
        let line = self.labels.len() as u32;
        unsafe { LLVMDIBuilderCreateDebugLocation(self.context, line, 0, scope, null_mut()) }
    }

    fn finish(self) -> Vec<Label> {
        unsafe {
            LLVMDIBuilderFinalize(self.builder);
            LLVMDisposeDIBuilder(self.builder);
        }
        self.labels
    }
}

fn require_flag(module: &Module, name: &str, value: u64) {
    let (key, length) = (name.as_ptr().cast(), name.len());
    unsafe {
        if LLVMGetModuleFlag(module.raw(), key, length).is_null() {
            let integer = LLVMInt32TypeInContext(LLVMGetModuleContext(module.raw()));
            let value = LLVMValueAsMetadata(LLVMConstInt(integer, value, 0));
            let behavior = LLVMModuleFlagBehavior::LLVMModuleFlagBehaviorWarning;
            LLVMAddModuleFlag(module.raw(), behavior, key, length, value);
        }
    }
}

/// The function that the instruction calls, if the module does not define it. An intrinsic such as
/// `llvm.memcpy.p0.p0.i64` may become a call of `memcpy`.
fn library_function(instruction: Instruction) -> Option<String> {
    let is_declared = |&it: &LLVMValueRef| unsafe {
        !LLVMIsAFunction(it).is_null() && LLVMIsDeclaration(it) != 0
    };
    let callee = instruction.callee().filter(is_declared).filter(|_| instruction.does_work())?;
    let symbol = unsafe { value_name(callee) };
    let intrinsic = symbol.strip_prefix("llvm.").and_then(|rest| rest.split('.').next());
    Some(intrinsic.unwrap_or(&symbol).to_owned())
}

/// A jump into a library leaves no return address, and its time would go to the function's caller.
fn keep_frame_in_libraries(function: &Function<'_>) {
    let (blocks, [key, value]) = (function.blocks(), ["disable-tail-calls", "true"]);
    let instructions = || blocks.values().copied().flat_map(Instruction::all_in);
    let is_free =
        |it: &Instruction| it.opcode() == LLVMOpcode::LLVMCall && !it.must_stay_tail_call();
    let calls =
        Vec::from_iter(instructions().filter(is_free).filter(|&it| library_function(it).is_some()));
    let jumps = calls.iter().any(|it| unsafe { laneway_is_tail_call(it.0) });
    for call in calls {
        unsafe { LLVMSetTailCallKind(call.0, LLVMTailCallKind::LLVMTailCallKindNoTail) };
    }
    // The code generator ignores that where an intrinsic such as `llvm.sin` becomes a call.
    if jumps && !instructions().any(Instruction::must_stay_tail_call) {
        unsafe {
            let attribute = LLVMCreateStringAttribute(
                LLVMGetTypeContext(LLVMTypeOf(function.raw())),
                key.as_ptr().cast(),
                key.len() as u32,
                value.as_ptr().cast(),
                value.len() as u32,
            );
            LLVMAddAttributeAtIndex(function.raw(), LLVMAttributeFunctionIndex, attribute);
        }
    }
}
