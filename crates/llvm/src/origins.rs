//! Marks instructions with the block that they were profiled in. Copies inherit the mark, and LLVM drops
//! it from what it merges or runs ahead of a branch.

use laneway_flow::Block;
use laneway_optimize::ancestry::{Descendant, Place};
use laneway_optimize::code::FunctionId;
use llvm_sys::core::*;
use llvm_sys::prelude::*;

use crate::function::block_instructions;
use crate::{Function, Module};

const TAG: &str = "laneway.origin";

// SAFETY, for every block in this file: the module is live, and only `mark_origins` writes the tag.
impl Module {
    pub fn mark_origins(&mut self, is_wanted: impl Fn(FunctionId) -> bool) {
        let (context, kind) =
            (unsafe { LLVMGetModuleContext(self.raw()) }, self.metadata_kind(TAG));
        let number = |it| unsafe {
            LLVMValueAsMetadata(LLVMConstInt(LLVMInt64TypeInContext(context), it, 0))
        };
        for (id, function) in self.identified_functions().into_iter().filter(|it| is_wanted(it.0)) {
            for (block, &code) in &function.blocks() {
                let mut place = [id.as_u64(), block.as_u32().into()].map(number);
                unsafe {
                    let node = LLVMMDNodeInContext2(context, place.as_mut_ptr(), place.len());
                    let stays = |&it: &LLVMValueRef| {
                        LLVMIsAPHINode(it).is_null() && LLVMIsAAllocaInst(it).is_null()
                    };
                    for instruction in block_instructions(code).filter(stays) {
                        LLVMSetMetadata(instruction, kind, LLVMMetadataAsValue(context, node));
                    }
                }
            }
        }
    }

    /// Where the function's code comes from, by its marks.
    pub fn descendant(&self, function: &Function<'_>) -> Descendant {
        let kind = self.metadata_kind(TAG);
        let origin = |instruction| unsafe {
            let node = Some(LLVMGetMetadata(instruction, kind)).filter(|it| !it.is_null())?;
            let mut place = [std::ptr::null_mut(); 2];
            (LLVMGetMDNodeNumOperands(node) == 2)
                .then(|| LLVMGetMDNodeOperands(node, place.as_mut_ptr()))?;
            let [id, block] = place.map(|it| LLVMConstIntGetZExtValue(it));
            Some((FunctionId::from_u64(id), Block::from_u32(block as u32)))
        };
        let sources = |(block, code): (Block, LLVMBasicBlockRef)| {
            let mut all: Vec<Place> =
                unsafe { block_instructions(code) }.filter_map(origin).collect();
            all.dedup();
            (block, all)
        };
        let (id, sources) = (function.id(), function.blocks().into_iter().map(sources).collect());
        Descendant { id, graph: function.graph(), ancestor: Some(id), sources }
    }
}
