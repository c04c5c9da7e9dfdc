//! Describes only some functions of a module, down to the line of each instruction.

use cranelift_entity::PrimaryMap;
use laneway_flow::Block;
use laneway_optimize::code::{FunctionId, Value};
use laneway_paths::program::{self, LocationId, Sources};
use llvm_sys::LLVMOpcode;
use rustc_hash::FxHashMap;

use super::describe::body;
use super::instruction::Instruction;
use super::sources::SourceReader;
use crate::{Function, Module};

pub struct Excerpt {
    pub sources: Sources,
    pub functions: FxHashMap<FunctionId, Located>,
}

pub struct Located {
    /// As a profile would have it, but with no calls to follow.
    pub described: program::Function,
    /// By the numbers that edits use.
    pub instructions: PrimaryMap<Value, Placed>,
    pub runs: PrimaryMap<Block, u64>,
}

#[derive(Clone, Copy)]
pub struct Placed {
    pub block: Block,
    /// Its own line, or else the nearest in its block.
    pub line: Option<LocationId>,
    /// Its own line, or else that of an instruction which uses its result.
    pub used_at: Option<LocationId>,
    pub is_load: bool,
    pub is_call: bool,
}

impl Located {
    pub fn instructions_in(&self, block: Block) -> &[Placed] {
        let all = self.instructions.values().as_slice();
        &all[all.partition_point(|it| it.block < block)
            ..all.partition_point(|it| it.block <= block)]
    }
}

impl Module {
    pub fn excerpt(&self, is_wanted: impl Fn(FunctionId) -> bool) -> Excerpt {
        let mut sources = SourceReader::default();
        let wanted = self.identified_functions().into_iter().filter(|it| is_wanted(it.0));
        let functions = wanted.map(|(id, it)| (id, locate(&it, &mut sources))).collect();
        Excerpt { sources: sources.finish(), functions }
    }
}

fn locate(function: &Function<'_>, sources: &mut SourceReader) -> Located {
    let (blocks, graph) = (function.blocks(), function.graph());
    let location = sources.declaration(function);
    let mut instructions = PrimaryMap::new();
    for (block, &raw) in &blocks {
        // A report shows the jump that all computed gotos share at its function's first line.
        let is_goto = Instruction::terminator(raw).opcode() == LLVMOpcode::LLVMIndirectBr;
        let first = Instruction::all_in(raw).find_map(|it| sources.line(it));
        let mut line = first.or(location.filter(|_| is_goto));
        for instruction in Instruction::all_in(raw) {
            let own = sources.line(instruction);
            line = own.or(line);
            let used_at = own.or_else(|| instruction.users().find_map(|it| sources.line(it)));
            let is_load = instruction.opcode() == LLVMOpcode::LLVMLoad;
            let is_call = instruction.callee().is_some();
            instructions.push(Placed { block, line, used_at, is_load, is_call });
        }
    }
    let flow = function.flow();
    let described = program::Function {
        name: function.name(),
        location,
        blocks: blocks.values().map(|&block| body(block, &[], false, sources)).collect(),
        graph,
        exposed: false,
        skipped: None,
    };
    let runs = blocks.keys().map(|block| flow.blocks[block] as u64).collect();
    Located { described, instructions, runs }
}
