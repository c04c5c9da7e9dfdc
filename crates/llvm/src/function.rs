use std::marker::PhantomData;

use cranelift_entity::{EntityRef, PrimaryMap};
use laneway_flow::{Block, Graph};
use laneway_optimize::code::{FunctionId, Value};
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::Module;
use crate::module::{linked_list, take_message};

/// A function with a body.
#[derive(Clone, Copy)]
pub struct Function<'module> {
    raw: LLVMValueRef,
    module: PhantomData<&'module Module>,
}

impl Function<'_> {
    /// # Safety
    /// `raw` must be a defined function that outlives the result.
    pub(crate) unsafe fn new(raw: LLVMValueRef) -> Self {
        Self { raw, module: PhantomData }
    }

    pub fn name(&self) -> String {
        // SAFETY: the function is live.
        unsafe { value_name(self.raw) }
    }

    pub fn id(&self) -> FunctionId {
        FunctionId::of(&self.name())
    }

    /// The control-flow graph, with the blocks numbered as they stand in the function.
    pub fn graph(&self) -> Graph {
        let blocks = self.blocks();
        let numbers: &FxHashMap<_, _> = &blocks.values().copied().zip(0..).collect();
        let edges = blocks.values().enumerate().flat_map(|(source, &block)| {
            // SAFETY: every block of a valid function has a terminator.
            unsafe {
                let terminator = LLVMGetBasicBlockTerminator(block);
                (0..LLVMGetNumSuccessors(terminator))
                    .map(move |slot| (source, numbers[&LLVMGetSuccessor(terminator, slot)]))
            }
        });
        Graph::new(blocks.len(), edges)
    }

    /// Each block's label in textual IR; empty for a numbered one.
    pub fn block_names(&self) -> PrimaryMap<Block, String> {
        // SAFETY: the blocks are live.
        let name = |&block| unsafe { value_name(LLVMBasicBlockAsValue(block)) };
        self.blocks().values().map(name).collect()
    }

    pub(crate) fn blocks(&self) -> PrimaryMap<Block, LLVMBasicBlockRef> {
        // SAFETY: the function is live, and unchanged during the walk.
        unsafe { linked_list(LLVMGetFirstBasicBlock(self.raw), LLVMGetNextBasicBlock) }.collect()
    }

    /// The instructions in order, then the parameters.
    pub(crate) fn values(&self) -> PrimaryMap<Value, LLVMValueRef> {
        // SAFETY: the function is live, and unchanged during the walk.
        let instructions = |&block| unsafe { block_instructions(block) };
        self.blocks().values().flat_map(instructions).chain(self.parameters()).collect()
    }

    /// The same, and then all other operands. These are their numbers for the planners.
    pub(crate) fn values_and_constants(&self) -> PrimaryMap<Value, LLVMValueRef> {
        let mut values = self.values();
        let mut seen = FxHashSet::from_iter(values.values().copied());
        for value in (0..values.len() - self.parameters().count()).map(Value::new) {
            // SAFETY: the instruction is live.
            unsafe {
                let instruction = values[value];
                let operands = (0..LLVMGetNumOperands(instruction) as u32)
                    .map(|it| LLVMGetOperand(instruction, it));
                values.extend(
                    operands.filter(|&it| LLVMValueIsBasicBlock(it) == 0 && seen.insert(it)),
                );
            }
        }
        values
    }

    /// The instruction at this place, as textual IR.
    pub(crate) fn instruction_text(&self, index: usize) -> String {
        // SAFETY: the instruction is live, and LLVM allocates the text.
        let text =
            unsafe { take_message(LLVMPrintValueToString(self.values()[Value::new(index)])) };
        text.unwrap_or_default()
    }

    pub(crate) fn parameters(&self) -> impl Iterator<Item = LLVMValueRef> + use<> {
        // SAFETY: the function is live.
        unsafe { linked_list(LLVMGetFirstParam(self.raw), LLVMGetNextParam) }
    }

    pub(crate) fn raw(&self) -> LLVMValueRef {
        self.raw
    }
}

/// # Safety
/// The block must be live, and unchanged during the walk.
pub(crate) unsafe fn block_instructions(
    block: LLVMBasicBlockRef,
) -> impl Iterator<Item = LLVMValueRef> {
    // SAFETY: the caller's promise.
    unsafe { linked_list(LLVMGetFirstInstruction(block), LLVMGetNextInstruction) }
}

/// # Safety
/// `value` must be live.
pub(crate) unsafe fn value_name(value: LLVMValueRef) -> String {
    let mut length = 0;
    // SAFETY: LLVM returns `length` bytes, which are copied at once.
    unsafe {
        let start = LLVMGetValueName2(value, &mut length).cast::<u8>();
        if length == 0 {
            return String::new();
        }
        String::from_utf8_lossy(std::slice::from_raw_parts(start, length)).into_owned()
    }
}
