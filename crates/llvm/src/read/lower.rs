//! Translates one function into the planners' terms.
//!
//! Every function here is unsafe for one reason: its handles must belong to the live function.
#![allow(unsafe_op_in_unsafe_fn)]

use cranelift_entity::PrimaryMap;
use laneway_flow::{Block, Edge, Graph};
use laneway_optimize::Range;
use laneway_optimize::code::*;
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use llvm_sys::{LLVMIntPredicate, LLVMOpcode, LLVMTypeKind};
use rustc_hash::FxHashMap;

use crate::Function;
use crate::function::block_instructions;

/// Keep in step with `Effect` in read.cpp.
#[repr(u8)]
#[expect(dead_code, reason = "the shim makes these")]
enum Effect {
    Pure,
    NoWrite,
    Write,
    Barrier,
}

unsafe extern "C" {
    fn laneway_effect(instruction: LLVMValueRef) -> Effect;
    fn laneway_shape(instruction: LLVMValueRef, shape: &mut [usize; 4]);
    fn laneway_constant_offset(address: LLVMValueRef, offset: &mut i64) -> bool;
    fn laneway_element(address: LLVMValueRef, scale: &mut i64, offset: &mut i64) -> LLVMValueRef;
    fn laneway_traits(instruction: LLVMValueRef, traits: &mut Traits);
    fn laneway_bound(value: LLVMValueRef, first: &mut u64, last: &mut u64) -> bool;
    fn laneway_accessed_bytes(access: LLVMValueRef) -> u32;
    fn laneway_label_table(goto: LLVMValueRef, index: &mut LLVMValueRef) -> LLVMValueRef;
    fn laneway_is_free(instruction: LLVMValueRef) -> bool;
    fn laneway_is_effect_free(block: LLVMBasicBlockRef) -> bool;
    fn laneway_is_copyable(block: LLVMBasicBlockRef) -> bool;
    fn laneway_isolated_call(block: LLVMBasicBlockRef) -> LLVMValueRef;
    fn laneway_cloning(function: LLVMValueRef) -> u8;
    fn laneway_null_is_valid(function: LLVMValueRef) -> bool;
}

/// In the order of `Cloning` in calls.cpp.
const CLONINGS: [Cloning; 4] =
    [Cloning::Forbidden, Cloning::Called, Cloning::InlinedForExits, Cloning::Inlined];

/// What the functions of one module share.
pub(super) struct Names {
    pub functions: FxHashMap<LLVMValueRef, FunctionId>,
    pub shapes: FxHashMap<([usize; 4], Vec<LLVMTypeRef>), Shape>,
}

impl Names {
    fn shape(&mut self, words: [usize; 4], types: Vec<LLVMTypeRef>) -> Shape {
        let fresh = Shape::from_u32(self.shapes.len() as u32);
        *self.shapes.entry((words, types)).or_insert(fresh)
    }
}

pub(super) struct Lowering<'a> {
    graph: Graph,
    blocks: FxHashMap<LLVMBasicBlockRef, Block>,
    /// The instructions and parameters, then the other operands as they are met.
    handles: PrimaryMap<Value, LLVMValueRef>,
    values: FxHashMap<LLVMValueRef, Value>,
    names: &'a mut Names,
}

impl<'a> Lowering<'a> {
    pub unsafe fn run(
        function: Function<'_>,
        names: &'a mut Names,
    ) -> (Body, PrimaryMap<Value, LLVMValueRef>) {
        let (raw_blocks, handles) = (function.blocks(), function.values());
        let mut lowering = Self {
            graph: function.graph(),
            blocks: raw_blocks.iter().map(|(block, &raw)| (raw, block)).collect(),
            values: handles.iter().map(|(value, &raw)| (raw, value)).collect(),
            handles,
            names,
        };
        let mut values: PrimaryMap<Value, Definition> = PrimaryMap::new();
        let mut blocks = PrimaryMap::new();
        for (block, &raw) in &raw_blocks {
            let instructions: Vec<_> = block_instructions(raw)
                .map(|instruction| values.push(lowering.instruction(instruction, block)))
                .collect();
            blocks.push(BlockCode {
                size: instructions.iter().map(|&value| values[value].size).sum(),
                instructions,
                exit: lowering.exit(LLVMGetBasicBlockTerminator(raw), block),
                copyable: laneway_is_copyable(raw),
                effect_free: laneway_is_effect_free(raw),
                call: lowering.call(raw, block),
            });
        }
        while let Some(&operand) = lowering.handles.get(values.next_key()) {
            let ty = type_of(operand);
            let op = match ty {
                _ if LLVMIsUndef(operand) != 0 => Op::Undefined,
                Type::Pointer if !LLVMIsAConstantPointerNull(operand).is_null() => Op::Constant(0),
                Type::Integer(_) if !LLVMIsAConstantInt(operand).is_null() => {
                    Op::Constant(LLVMConstIntGetZExtValue(operand))
                }
                _ if !LLVMIsAGlobalValue(operand).is_null()
                    || !LLVMIsAConstantExpr(operand).is_null() =>
                {
                    Op::Symbol(lowering.names.shape([operand as usize, 0, 0, 0], Vec::new()))
                }
                _ => Op::Opaque,
            };
            let (bound, traits) = (bound(operand, ty), Traits::default());
            values.push(Definition { op, ty, block: None, bound, size: 0, traits });
        }
        let body = Body {
            parameters: function.parameters().map(|raw| lowering.values[&raw]).collect(),
            cloning: CLONINGS[usize::from(laneway_cloning(function.raw()))],
            null_is_invalid: !laneway_null_is_valid(function.raw()),
            graph: lowering.graph,
            blocks,
            values,
        };
        (body, lowering.handles)
    }

    fn value(&mut self, raw: LLVMValueRef) -> Value {
        *self.values.entry(raw).or_insert_with(|| self.handles.push(raw))
    }

    unsafe fn operand(&mut self, instruction: LLVMValueRef, index: u32) -> Value {
        self.value(LLVMGetOperand(instruction, index))
    }

    fn edge(&self, source: Block, target: Block) -> Edge {
        self.graph.edge_between(source, target).expect("the graph has every edge")
    }

    unsafe fn shape(&mut self, instruction: LLVMValueRef, types: Vec<LLVMTypeRef>) -> Shape {
        let mut words = [0; 4];
        laneway_shape(instruction, &mut words);
        self.names.shape(words, types)
    }

    unsafe fn access(&mut self, raw: LLVMValueRef, address: u32) -> Access {
        let mut words = [0; 4];
        laneway_shape(raw, &mut words);
        let [shape, content, tag] = [words, [words[0], 0, 0, 0], [0, words[1], 0, 0]]
            .map(|words| self.names.shape(words, Vec::new()));
        let address = self.operand(raw, address);
        Access { address, shape, content, tag, bytes: laneway_accessed_bytes(raw) }
    }

    unsafe fn call(&mut self, raw: LLVMBasicBlockRef, block: Block) -> Option<Call> {
        let call = Some(laneway_isolated_call(raw)).filter(|call| !call.is_null())?;
        Some(Call {
            callee: *self.names.functions.get(&LLVMGetCalledValue(call))?,
            result: self.value(call),
            arguments: (0..LLVMGetNumArgOperands(call))
                .map(|index| self.operand(call, index))
                .collect(),
            returns: self.graph.outgoing(block)[0],
        })
    }

    unsafe fn instruction(&mut self, raw: LLVMValueRef, block: Block) -> Definition {
        let ty = type_of(raw);
        let opcode = LLVMGetInstructionOpcode(raw);
        let plain_address = |index| type_of(LLVMGetOperand(raw, index)) == Type::Pointer;
        let op = match (laneway_effect(raw), opcode) {
            (Effect::Barrier, _) => Op::Barrier,
            (_, LLVMOpcode::LLVMPHI) => self.phi(raw, block),
            (_, LLVMOpcode::LLVMLoad) if plain_address(0) => Op::Load(self.access(raw, 0)),
            (_, LLVMOpcode::LLVMStore) if plain_address(1) => {
                Op::Store(self.access(raw, 1), self.operand(raw, 0))
            }
            (Effect::Write, _) => Op::Write,
            (Effect::NoWrite, _) => Op::Opaque,
            (Effect::Pure, _) => self.modelled(raw, opcode, ty).unwrap_or_else(|| self.pure(raw)),
        };
        let size = match opcode {
            _ if laneway_is_free(raw) || matches!(op, Op::Offset { .. }) => 0,
            LLVMOpcode::LLVMBr if self.falls_through(block) => 0,
            LLVMOpcode::LLVMCall | LLVMOpcode::LLVMInvoke => 1 + LLVMGetNumArgOperands(raw),
            LLVMOpcode::LLVMSwitch => 2 + LLVMGetNumSuccessors(raw),
            _ => 1,
        };
        let mut traits = Traits::default();
        laneway_traits(raw, &mut traits);
        Definition { op, ty, block: Some(block), bound: bound(raw, ty), size, traits }
    }

    fn falls_through(&self, block: Block) -> bool {
        matches!(self.graph.outgoing(block), &[edge] if self.graph.incoming(self.graph.target(edge)).len() == 1)
    }

    unsafe fn phi(&mut self, raw: LLVMValueRef, block: Block) -> Op {
        let input = |index| {
            let edge = self.edge(self.blocks[&LLVMGetIncomingBlock(raw, index)], block);
            (edge, self.value(LLVMGetIncomingValue(raw, index)))
        };
        Op::Phi((0..LLVMCountIncoming(raw)).map(input).collect())
    }

    unsafe fn pure(&mut self, raw: LLVMValueRef) -> Op {
        let operands = (0..LLVMGetNumOperands(raw) as u32).map(|index| LLVMGetOperand(raw, index));
        let shape = self.shape(raw, operands.clone().map(|operand| LLVMTypeOf(operand)).collect());
        Op::Pure(shape, operands.map(|operand| self.value(operand)).collect())
    }

    /// The operations on small integers and pointers whose meaning the analyses know.
    unsafe fn modelled(&mut self, raw: LLVMValueRef, opcode: LLVMOpcode, ty: Type) -> Option<Op> {
        use LLVMOpcode::*;
        type_of(LLVMGetOperand(raw, 0)).bits()?;
        let first = self.operand(raw, 0);
        if opcode == LLVMSelect {
            let (if_true, if_false) = (self.operand(raw, 1), self.operand(raw, 2));
            return Some(Op::Select { condition: first, if_true, if_false });
        }
        ty.bits()?;
        let mut offset = 0;
        let binary = match opcode {
            LLVMGetElementPtr if laneway_constant_offset(raw, &mut offset) => {
                return Some(Op::Offset {
                    base: first,
                    offset,
                    in_bounds: LLVMIsInBounds(raw) != 0,
                });
            }
            LLVMGetElementPtr => {
                let mut scale = 0;
                let index = Some(laneway_element(raw, &mut scale, &mut offset));
                let index = self.value(index.filter(|index| !index.is_null())?);
                return Some(Op::Element { base: first, index, scale, offset });
            }
            LLVMICmp => return Some(Op::Compare(predicate(raw), first, self.operand(raw, 1))),
            LLVMZExt => return Some(Op::Cast(Cast::ZeroExtend, first)),
            LLVMSExt => return Some(Op::Cast(Cast::SignExtend, first)),
            LLVMTrunc => return Some(Op::Cast(Cast::Truncate, first)),
            LLVMAdd => Binary::Add,
            LLVMSub => Binary::Sub,
            LLVMMul => Binary::Mul,
            LLVMUDiv => Binary::UnsignedDiv,
            LLVMURem => Binary::UnsignedRem,
            LLVMAnd => Binary::And,
            LLVMOr => Binary::Or,
            LLVMXor => Binary::Xor,
            LLVMShl => Binary::ShiftLeft,
            LLVMLShr => Binary::ShiftRight,
            LLVMAShr => Binary::SignedShiftRight,
            _ => return None,
        };
        Some(Op::Binary(binary, first, self.operand(raw, 1)))
    }

    unsafe fn exit(&mut self, raw: LLVMValueRef, block: Block) -> Exit {
        let edges: Vec<_> = (0..LLVMGetNumSuccessors(raw))
            .map(|slot| self.edge(block, self.blocks[&LLVMGetSuccessor(raw, slot)]))
            .collect();
        match (LLVMGetInstructionOpcode(raw), &edges[..]) {
            (LLVMOpcode::LLVMBr, &[if_true, if_false]) if if_true != if_false => {
                Exit::Branch { condition: self.value(LLVMGetCondition(raw)), if_true, if_false }
            }
            (LLVMOpcode::LLVMBr, _) => Exit::Jump,
            (LLVMOpcode::LLVMSwitch, &[default, ref others @ ..])
                if type_of(LLVMGetOperand(raw, 0)) != Type::Other =>
            {
                let case = |slot| LLVMConstIntGetZExtValue(LLVMGetSwitchCaseValue(raw, slot));
                let cases = (1..).zip(others).map(|(slot, &edge)| (case(slot), edge)).collect();
                Exit::Switch { value: self.operand(raw, 0), cases, default }
            }
            (LLVMOpcode::LLVMIndirectBr, _) => Exit::Indirect(self.label_table(raw, block)),
            (LLVMOpcode::LLVMRet, _) => {
                Exit::Return((LLVMGetNumOperands(raw) > 0).then(|| self.operand(raw, 0)))
            }
            _ => Exit::Other,
        }
    }

    unsafe fn label_table(
        &mut self,
        goto: LLVMValueRef,
        block: Block,
    ) -> Option<(Value, Vec<(u64, Edge)>)> {
        let mut index = std::ptr::null_mut();
        let table = Some(laneway_label_table(goto, &mut index)).filter(|table| !table.is_null())?;
        let entry = |place: u32| {
            let label = LLVMGetBlockAddressBasicBlock(LLVMGetOperand(table, place));
            (place.into(), self.edge(block, self.blocks[&label]))
        };
        let entries = (0..LLVMGetNumOperands(table) as u32).map(entry).collect();
        Some((self.value(index), entries))
    }
}

unsafe fn type_of(value: LLVMValueRef) -> Type {
    let ty = LLVMTypeOf(value);
    match LLVMGetTypeKind(ty) {
        LLVMTypeKind::LLVMIntegerTypeKind if LLVMGetIntTypeWidth(ty) <= 64 => {
            Type::Integer(LLVMGetIntTypeWidth(ty) as u8)
        }
        // Other address spaces are segment-relative, and zero is a valid address there.
        LLVMTypeKind::LLVMPointerTypeKind if LLVMGetPointerAddressSpace(ty) == 0 => Type::Pointer,
        _ => Type::Other,
    }
}

unsafe fn bound(value: LLVMValueRef, ty: Type) -> Option<Range> {
    let (bits, mut first, mut last) = (ty.bits()?, 0, 0);
    laneway_bound(value, &mut first, &mut last).then(|| Range::new(first, last, bits))
}

unsafe fn predicate(comparison: LLVMValueRef) -> Predicate {
    match LLVMGetICmpPredicate(comparison) {
        LLVMIntPredicate::LLVMIntEQ => Predicate::EQUAL,
        LLVMIntPredicate::LLVMIntNE => Predicate::NOT_EQUAL,
        LLVMIntPredicate::LLVMIntUGT => Predicate::ABOVE,
        LLVMIntPredicate::LLVMIntUGE => Predicate::ABOVE_OR_EQUAL,
        LLVMIntPredicate::LLVMIntULT => Predicate::BELOW,
        LLVMIntPredicate::LLVMIntULE => Predicate::BELOW_OR_EQUAL,
        LLVMIntPredicate::LLVMIntSGT => Predicate::GREATER,
        LLVMIntPredicate::LLVMIntSGE => Predicate::GREATER_OR_EQUAL,
        LLVMIntPredicate::LLVMIntSLT => Predicate::LESS,
        LLVMIntPredicate::LLVMIntSLE => Predicate::LESS_OR_EQUAL,
    }
}
