//! Describes a module to the planners, as data that holds nothing of LLVM's.

mod claims;
mod lower;
mod memory;
mod symbols;
#[cfg(test)]
mod tests;

use std::marker::PhantomData;
use std::sync::Arc;

use laneway_optimize::code::{
    CallGraph, CallSite, Constant, FunctionId, LONGEST_FUNCTION, Shape, Summary,
};
use laneway_optimize::cost::TargetCost;
use laneway_optimize::inlining::LONGEST_WAY_TO_TEST;
use laneway_optimize::view::{Knowledge, ProgramView};
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use self::claims::ClaimReader;
use crate::function::{block_instructions, value_name};
use crate::module::linked_list;
use crate::shim::{
    self, InstructionCosts, laneway_calls_returns_twice, laneway_costs, laneway_forbids_optimizing,
    laneway_is_in_tail_cycle, laneway_is_recursive, laneway_is_tested, laneway_reader_free,
    laneway_reader_new,
};
use crate::{Function, Module};

/// Why a function must stay as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Untouchable {
    /// The edge from `longjmp` is not in its graph.
    #[error("calls setjmp or another function that returns twice")]
    ReturnsTwice,
    #[error("has fast-math arithmetic, whose results any change could alter")]
    FastMath,
    #[error("is marked optnone or naked")]
    Marked,
    #[error("has more than {LONGEST_FUNCTION} blocks")]
    TooLong,
}

impl Function<'_> {
    pub fn untouchable(&self) -> Option<Untouchable> {
        // SAFETY: the function is live.
        unsafe {
            (laneway_calls_returns_twice(self.raw()).then_some(Untouchable::ReturnsTwice))
                .or(self.is_frozen().then_some(Untouchable::FastMath))
                .or(laneway_forbids_optimizing(self.raw()).then_some(Untouchable::Marked))
                .or((LLVMCountBasicBlocks(self.raw()) as usize > LONGEST_FUNCTION)
                    .then_some(Untouchable::TooLong))
        }
    }
}

impl Module {
    /// It has the code of the functions that are `wanted` and not [`Untouchable`], and the calls of all.
    pub fn view(&self, knowledge: Knowledge, wanted: impl Fn(FunctionId) -> bool) -> ProgramView {
        let (reader, mut functions) = (&mut Reader::new(self), self.identified_functions());
        let mut calls = CallGraph::default();
        functions.iter().for_each(|&(id, function)| reader.add_calls(id, function, &mut calls));
        let kept = functions.iter().filter(|(id, it)| wanted(*id) && it.untouchable().is_none());
        let kept = FxHashSet::from_iter(kept.map(|function| function.0));
        // A body that cannot be read might do anything with any pointer.
        let summarizes = knowledge != Knowledge::Local
            && !kept.is_empty()
            && functions.len() == self.count_bodies();
        functions.retain(|function| summarizes || kept.contains(&function.0));
        // SAFETY: the function is of the reader's module.
        let lower =
            |(id, it)| (id, unsafe { lower::function(reader, id, it, &calls, kept.contains(&id)) });
        let views = functions.into_iter().map(lower).collect();
        match summarizes {
            true => {
                let (revision, is_concurrent) = (self.revision(), self.is_concurrent());
                ProgramView::summarized(revision, calls, views, &kept, knowledge, is_concurrent)
            }
            false => ProgramView::new(self.revision(), calls, views),
        }
    }

    fn count_bodies(&self) -> usize {
        // SAFETY: the module is live.
        unsafe {
            let all = linked_list(LLVMGetFirstFunction(self.raw()), LLVMGetNextFunction);
            all.filter(|&function| LLVMIsDeclaration(function) == 0).count()
        }
    }

    /// An estimate of the machine instructions in the functions that are `wanted`.
    pub fn code_size(&self, wanted: impl Fn(FunctionId) -> bool) -> u64 {
        let reader = Reader::new(self);
        let functions = self.functions().into_iter().filter(|function| wanted(function.id()));
        let blocks = functions.flat_map(|function| Vec::from(function.blocks()));
        // SAFETY: the blocks are of the reader's module.
        unsafe {
            let code = blocks.flat_map(|block| block_instructions(block));
            code.map(|instruction| u64::from(reader.cost(instruction, false).size())).sum()
        }
    }
}

/// LLVM's analyses of a module, and the numbers that its functions share.
struct Reader<'module> {
    raw: *mut shim::Reader,
    shapes: Shapes,
    claims: ClaimReader,
    ids: FxHashMap<LLVMValueRef, FunctionId>,
    constants: FxHashMap<LLVMValueRef, Option<Arc<Constant>>>,
    module: PhantomData<&'module Module>,
}

#[derive(Default)]
struct Shapes(FxHashMap<([usize; 4], Vec<LLVMTypeRef>), Shape>);

impl Shapes {
    fn of(&mut self, words: [usize; 4], types: Vec<LLVMTypeRef>) -> Shape {
        let fresh = Shape::from_u32(self.0.len() as u32);
        *self.0.entry((words, types)).or_insert(fresh)
    }

    /// For a constant, or a node of metadata.
    fn of_value(&mut self, value: LLVMValueRef) -> Shape {
        self.of([value.addr(), 0, 0, 0], Vec::new())
    }
}

impl<'module> Reader<'module> {
    fn new(module: &'module Module) -> Self {
        // SAFETY: the module outlives the reader, and cannot change while it is borrowed.
        let raw = unsafe { laneway_reader_new(module.raw()) };
        let (shapes, ids, claims) =
            (Shapes::default(), FxHashMap::default(), ClaimReader::new(module));
        Self { raw, shapes, claims, ids, constants: FxHashMap::default(), module: PhantomData }
    }

    /// # Safety
    /// The instruction must be of the module.
    unsafe fn cost(&self, instruction: LLVMValueRef, with_latency: bool) -> TargetCost {
        // SAFETY: the caller's promise.
        let InstructionCosts { code_size, latency, cases, falls_through } =
            unsafe { laneway_costs(self.raw, instruction, with_latency) };
        TargetCost { code_size, latency, cases, falls_through }
    }

    /// The function that the instruction calls by name, if it does.
    ///
    /// # Safety
    /// The instruction must be of the module.
    unsafe fn direct_callee(&mut self, instruction: LLVMValueRef) -> Option<FunctionId> {
        // SAFETY: the caller's promise.
        unsafe {
            let callee =
                is_call(instruction).then(|| LLVMIsAFunction(LLVMGetCalledValue(instruction)));
            callee.filter(|callee| !callee.is_null()).map(|callee| self.id(callee))
        }
    }

    /// # Safety
    /// The function must be of the module.
    unsafe fn id(&mut self, function: LLVMValueRef) -> FunctionId {
        // SAFETY: the caller's promise.
        *self
            .ids
            .entry(function)
            .or_insert_with(|| FunctionId::of(&unsafe { value_name(function) }))
    }

    fn add_calls(
        &mut self,
        caller: FunctionId,
        function: Function<'module>,
        graph: &mut CallGraph,
    ) {
        let (blocks, mut calls) = (function.blocks(), Vec::new());
        // SAFETY: the function is of the module.
        unsafe {
            for (block, &raw) in &blocks {
                for call in block_instructions(raw) {
                    calls.extend(self.direct_callee(call).map(|callee| {
                        let is_result_tested = laneway_is_tested(call, LONGEST_WAY_TO_TEST);
                        CallSite { caller, block, callee, is_result_tested }
                    }));
                }
            }
            let is_recursive = laneway_is_recursive(function.raw());
            let is_in_tail_cycle = laneway_is_in_tail_cycle(function.raw());
            graph.add(
                caller,
                Summary { blocks: blocks.len(), is_recursive, is_in_tail_cycle },
                calls,
            );
        }
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        // SAFETY: nothing uses the analyses any more.
        unsafe { laneway_reader_free(self.raw) }
    }
}

/// # Safety
/// The instruction must be live.
unsafe fn is_call(instruction: LLVMValueRef) -> bool {
    use llvm_sys::LLVMOpcode::{LLVMCall, LLVMCallBr, LLVMInvoke};
    // SAFETY: the caller's promise.
    matches!(unsafe { LLVMGetInstructionOpcode(instruction) }, LLVMCall | LLVMInvoke | LLVMCallBr)
}
