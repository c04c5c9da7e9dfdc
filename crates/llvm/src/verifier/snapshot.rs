//! Reads a function back for the verifier. It shares nothing with `read`, which serves the planners.
//!
//! Every function here is unsafe for one reason: its handles must belong to the live function.
#![allow(unsafe_op_in_unsafe_fn)]

use cranelift_entity::PrimaryMap;
use laneway_flow::Block;
use laneway_verify::ir::{
    self, Access, Arithmetic, BasicBlock, Comparison, Effect, Id, Instruction, Kind, Operand, Scale,
};
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use llvm_sys::target::{LLVMGetModuleDataLayout, LLVMStoreSizeOfType};
use llvm_sys::{LLVMIntPredicate, LLVMOpcode, LLVMTypeKind};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::Function;
use crate::function::block_instructions;
use crate::shim::{
    self, Reading, laneway_snapshot_address, laneway_snapshot_constant, laneway_snapshot_field,
    laneway_snapshot_instruction, laneway_snapshot_is_label,
};

/// The names of a function's blocks and values, as it stood when they were given.
pub(crate) struct Snapshot {
    module: LLVMModuleRef,
    blocks: FxHashMap<LLVMBasicBlockRef, Block>,
    locals: FxHashMap<LLVMValueRef, Operand>,
    pub function: ir::Function,
}

pub(crate) fn identity<T>(handle: *mut T) -> u64 {
    handle.addr() as u64
}

impl Snapshot {
    /// Calls of the `quiet` functions are trusted not to synchronize.
    pub unsafe fn take(function: Function<'_>, quiet: &FxHashSet<LLVMValueRef>) -> Self {
        let blocks = function.blocks();
        let code = || blocks.values().flat_map(|&block| block_instructions(block));
        let results = (0..).map(|index| Operand::Result(Id::from_u32(index)));
        let parameters = function.parameters().zip((0..).map(Operand::Parameter));
        let mut snapshot = Self {
            module: LLVMGetGlobalParent(function.raw()),
            blocks: blocks.iter().map(|(block, &raw)| (raw, block)).collect(),
            locals: code().zip(results).chain(parameters).collect(),
            function: ir::Function {
                identity: identity(function.raw()),
                parameter_count: LLVMCountParams(function.raw()),
                blocks: PrimaryMap::new(),
                instructions: PrimaryMap::new(),
            },
        };
        blocks.iter().for_each(|(block, &raw)| snapshot.add_block(block, raw));
        for (raw, instruction) in code().zip(snapshot.function.instructions.values_mut()) {
            if instruction.kind == Kind::Call && quiet.contains(&LLVMGetCalledValue(raw)) {
                instruction.trust_to_be_quiet();
            }
        }
        snapshot
    }

    unsafe fn add_block(&mut self, block: Block, raw: LLVMBasicBlockRef) {
        let add = |code| {
            let instruction = self.instruction(code, block);
            self.function.instructions.push(instruction)
        };
        let instructions = block_instructions(raw).map(add).collect();
        let exit = LLVMGetBasicBlockTerminator(raw);
        let successor = |slot| self.blocks[&LLVMGetSuccessor(exit, slot)];
        let successors = (0..LLVMGetNumSuccessors(exit)).map(successor).collect();
        let (identity, is_label) = (identity(raw), laneway_snapshot_is_label(raw));
        self.function.blocks.push(BasicBlock { identity, is_label, instructions, successors });
    }

    pub unsafe fn operand(&self, value: LLVMValueRef) -> Operand {
        if let Some(&local) = self.locals.get(&value) {
            return local;
        }
        if !LLVMIsABlockAddress(value).is_null() {
            return Operand::Label(identity(LLVMGetBlockAddressBasicBlock(value)));
        }
        let (mut offset, bits) = (0, bits(value));
        let base = laneway_snapshot_constant(self.module, value, &mut offset).cast_mut();
        match bits {
            _ if base.is_null() => Operand::FromLabels(identity(value)),
            Some(bits) if !LLVMIsAConstantInt(base).is_null() => {
                Operand::Integer { bits, value: LLVMConstIntGetZExtValue(base) }
            }
            Some(bits) if !LLVMIsAConstantPointerNull(base).is_null() => {
                Operand::Integer { bits, value: offset }
            }
            _ => Operand::Constant { identity: identity(base), bits: bits.unwrap_or(64), offset },
        }
    }

    unsafe fn instruction(&self, raw: LLVMValueRef, block: Block) -> Instruction {
        let reading = laneway_snapshot_instruction(raw);
        let is_value = |&it: &LLVMValueRef| {
            LLVMValueIsBasicBlock(it) == 0
                && LLVMGetTypeKind(LLVMTypeOf(it)) != LLVMTypeKind::LLVMMetadataTypeKind
        };
        let operands = (0..LLVMGetNumOperands(raw) as u32).map(|index| LLVMGetOperand(raw, index));
        let operands = Vec::from_iter(operands.filter(is_value));
        Instruction {
            identity: identity(raw),
            block,
            operation: reading.operation,
            promises: reading.promises,
            kind: match reading {
                Reading { hides: true, .. } => Kind::Hide,
                Reading { is_marker: true, .. } => Kind::Marker,
                _ => self.kind(raw, &operands),
            },
            effect: match reading.does {
                shim::Effect::None => Effect::None,
                shim::Effect::Trap => Effect::Trap,
                shim::Effect::Read => Effect::Read,
                shim::Effect::Write => Effect::Write,
                shim::Effect::Synchronize => Effect::Synchronize,
            },
            is_observable: reading.is_observable,
            is_volatile: reading.is_volatile,
            may_stop: reading.may_stop,
            bits: bits(raw),
            operands: operands.into_iter().map(|it| self.operand(it)).collect(),
        }
    }

    unsafe fn kind(&self, raw: LLVMValueRef, operands: &[LLVMValueRef]) -> Kind {
        use LLVMOpcode::*;
        let are_numbers = operands.iter().all(|&it| bits(it).is_some());
        match LLVMGetInstructionOpcode(raw) {
            LLVMPHI => {
                let source = |index| self.blocks[&LLVMGetIncomingBlock(raw, index)];
                Kind::Phi((0..LLVMCountIncoming(raw)).map(source).collect())
            }
            LLVMLoad if bits(operands[0]).is_some() => Kind::Load(self.access(raw)),
            LLVMStore if bits(operands[1]).is_some() => Kind::Store(self.access(operands[0])),
            LLVMGetElementPtr if are_numbers => address(raw, operands),
            LLVMSelect if bits(operands[0]).is_some() => Kind::Arithmetic(Arithmetic::Select),
            LLVMAlloca => Kind::Slot,
            LLVMFreeze => Kind::Freeze,
            LLVMExtractValue if LLVMGetNumIndices(raw) == 1 => Kind::Extract(*LLVMGetIndices(raw)),
            LLVMCall | LLVMInvoke | LLVMCallBr => Kind::Call,
            LLVMBr if operands.is_empty() => Kind::Jump,
            LLVMBr => Kind::Branch,
            LLVMSwitch if are_numbers => {
                let case = |slot| LLVMConstIntGetZExtValue(LLVMGetSwitchCaseValue(raw, slot));
                Kind::Switch((1..LLVMGetNumSuccessors(raw)).map(case).collect())
            }
            LLVMSwitch => Kind::Switch(Vec::new()),
            LLVMIndirectBr => Kind::ComputedGoto,
            LLVMRet => Kind::Return(operands.first().and_then(|&result| self.pair(result))),
            _ if are_numbers && bits(raw).is_some() => {
                arithmetic(raw).map_or(Kind::Other, Kind::Arithmetic)
            }
            _ => Kind::Other,
        }
    }

    unsafe fn access(&self, moved: LLVMValueRef) -> Access {
        let ty = LLVMTypeOf(moved);
        let bytes = LLVMStoreSizeOfType(LLVMGetModuleDataLayout(self.module), ty);
        Access { type_identity: identity(ty), bytes }
    }

    unsafe fn pair(&self, structure: LLVMValueRef) -> Option<[Operand; 2]> {
        let ty = LLVMTypeOf(structure);
        let is_pair = LLVMGetTypeKind(ty) == LLVMTypeKind::LLVMStructTypeKind
            && LLVMCountStructElementTypes(ty) == 2;
        let fields = is_pair.then(|| [0, 1].map(|it| laneway_snapshot_field(structure, it)))?;
        fields.iter().all(|it| !it.is_null()).then(|| fields.map(|it| self.operand(it)))
    }
}

unsafe fn bits(value: LLVMValueRef) -> Option<u8> {
    let ty = LLVMTypeOf(value);
    match LLVMGetTypeKind(ty) {
        LLVMTypeKind::LLVMIntegerTypeKind => {
            u8::try_from(LLVMGetIntTypeWidth(ty)).ok().filter(|&bits| bits <= 64)
        }
        LLVMTypeKind::LLVMPointerTypeKind => (LLVMGetPointerAddressSpace(ty) == 0).then_some(64),
        _ => None,
    }
}

unsafe fn address(raw: LLVMValueRef, operands: &[LLVMValueRef]) -> Kind {
    let mut sizes = vec![1; operands.len()];
    let offset = laneway_snapshot_address(raw, sizes[1..].as_mut_ptr());
    let scale = |(bytes, &index)| Scale { bytes, is_narrow: bits(index) != Some(64) };
    Kind::Address { offset, scales: sizes.into_iter().zip(operands).map(scale).collect() }
}

unsafe fn arithmetic(raw: LLVMValueRef) -> Option<Arithmetic> {
    use LLVMOpcode::*;
    Some(match LLVMGetInstructionOpcode(raw) {
        LLVMAdd => Arithmetic::Add,
        LLVMSub => Arithmetic::Sub,
        LLVMMul => Arithmetic::Mul,
        LLVMUDiv => Arithmetic::UnsignedDiv,
        LLVMURem => Arithmetic::UnsignedRem,
        LLVMAnd => Arithmetic::And,
        LLVMOr => Arithmetic::Or,
        LLVMXor => Arithmetic::Xor,
        LLVMShl => Arithmetic::ShiftLeft,
        LLVMLShr => Arithmetic::ShiftRight,
        LLVMAShr => Arithmetic::SignedShiftRight,
        LLVMICmp => Arithmetic::Compare(comparison(LLVMGetICmpPredicate(raw))),
        LLVMZExt => Arithmetic::ZeroExtend,
        LLVMSExt => Arithmetic::SignExtend,
        LLVMTrunc => Arithmetic::Truncate,
        LLVMPtrToInt => Arithmetic::PointerToInteger,
        _ => return None,
    })
}

fn comparison(predicate: LLVMIntPredicate) -> Comparison {
    use LLVMIntPredicate::*;
    Comparison {
        is_signed: matches!(predicate, LLVMIntSLT | LLVMIntSLE | LLVMIntSGT | LLVMIntSGE),
        less: matches!(predicate, LLVMIntNE | LLVMIntULT | LLVMIntULE | LLVMIntSLT | LLVMIntSLE),
        equal: matches!(predicate, LLVMIntEQ | LLVMIntULE | LLVMIntUGE | LLVMIntSLE | LLVMIntSGE),
        greater: matches!(predicate, LLVMIntNE | LLVMIntUGT | LLVMIntUGE | LLVMIntSGT | LLVMIntSGE),
    }
}
