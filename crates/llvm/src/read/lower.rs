//! Translates one function into the planners' terms.
//!
//! Every function here is unsafe for one reason: its handles must belong to the live function.
#![allow(unsafe_op_in_unsafe_fn)]

use cranelift_entity::PrimaryMap;
use laneway_flow::{Block, Edge, Graph};
use laneway_optimize::code::*;
use laneway_optimize::cost::TargetCost;
use laneway_optimize::inlining::{CalleeTraits, Frame};
use laneway_optimize::view::FunctionView;
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use llvm_sys::{LLVMIntPredicate, LLVMOpcode, LLVMTypeKind};
use rustc_hash::FxHashMap;

use super::Reader;
use crate::Function;
use crate::function::{block_instructions, value_name};
use crate::shim::*;

pub(super) struct Lowering<'a, 'module> {
    pub reader: &'a mut Reader<'module>,
    /// If not, it is read only for what it does to memory.
    pub is_planned: bool,
    pub handles: PrimaryMap<Value, LLVMValueRef>,
    values: FxHashMap<LLVMValueRef, Value>,
    graph: Graph,
    blocks: FxHashMap<LLVMBasicBlockRef, Block>,
}

pub(super) unsafe fn function(
    reader: &mut Reader<'_>,
    id: FunctionId,
    function: Function<'_>,
    calls: &CallGraph,
    is_planned: bool,
) -> FunctionView {
    let (raw_blocks, handles) = (function.blocks(), function.values_and_constants());
    let mut lowering = Lowering {
        graph: function.graph(),
        blocks: raw_blocks.iter().map(|(block, &raw)| (raw, block)).collect(),
        values: handles.iter().map(|(value, &raw)| (raw, value)).collect(),
        handles,
        is_planned,
        reader,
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
            call: lowering.splittable_call(raw, block),
        });
    }
    while let Some(&operand) = lowering.handles.get(values.next_key()) {
        values.push(lowering.parameter_or_constant(operand));
    }
    let CalleeFacts {
        is_clonable,
        is_inlinable,
        is_noinline,
        has_private_state,
        frame_bytes,
        frame_alignment,
    } = laneway_describe_callee(function.raw());
    let frame = Frame { bytes: frame_bytes, alignment: frame_alignment };
    let traits = CalleeTraits { is_clonable, is_inlinable, is_noinline, has_private_state, frame };
    let body = Body {
        parameters: function.parameters().map(|raw| lowering.value(raw)).collect(),
        cloning: traits.cloning(id, calls),
        null_is_invalid: !laneway_null_is_valid(function.raw()),
        registers: [false, true]
            .map(|vectors| laneway_registers(lowering.reader.raw, function.raw(), vectors)),
        may_use_vectors: is_planned && laneway_may_use_vectors(function.raw()),
        memory_copies: Vec::new(),
        findings: if is_planned { function.findings() } else { Default::default() },
        graph: lowering.graph.clone(),
        blocks,
        values,
    };
    lowering.with_memory(function, body)
}

impl Lowering<'_, '_> {
    pub fn value(&self, raw: LLVMValueRef) -> Value {
        self.values[&raw]
    }

    unsafe fn parameter_or_constant(&mut self, raw: LLVMValueRef) -> Definition {
        let ty = type_of(raw);
        let op = match ty {
            _ if LLVMIsUndef(raw) != 0 => Op::Undefined,
            Type::Pointer | Type::Integer(_) if let Some(number) = number(raw) => {
                Op::Constant(number)
            }
            _ if !LLVMIsAGlobalValue(raw).is_null() || !LLVMIsAConstantExpr(raw).is_null() => {
                Op::Symbol(self.reader.shapes.of_value(raw))
            }
            Type::Other if let Some(fields) = constant_fields(raw) => Op::Structure(fields),
            _ => Op::Opaque,
        };
        Definition {
            op,
            ty,
            block: None,
            bound: bound(raw, ty),
            size: 0,
            traits: Traits::default(),
        }
    }

    unsafe fn operand(&self, instruction: LLVMValueRef, index: u32) -> Value {
        self.value(LLVMGetOperand(instruction, index))
    }

    fn edge(&self, source: Block, target: Block) -> Edge {
        self.graph.edge_between(source, target).expect("the graph has every edge")
    }

    unsafe fn shape(&mut self, instruction: LLVMValueRef, types: Vec<LLVMTypeRef>) -> Shape {
        let mut words = [0; 4];
        laneway_shape(instruction, &mut words);
        self.reader.shapes.of(words, types)
    }

    unsafe fn access(&mut self, raw: LLVMValueRef, address: u32) -> Access {
        let mut words = [0; 4];
        laneway_shape(raw, &mut words);
        let [content, tag] = [[words[0], 0, 0, 0], [0, words[1], 0, 0]]
            .map(|words| self.reader.shapes.of(words, Vec::new()));
        let address = self.operand(raw, address);
        Access { address, content, tag, bytes: laneway_accessed_bytes(raw) }
    }

    unsafe fn splittable_call(
        &mut self,
        raw: LLVMBasicBlockRef,
        block: Block,
    ) -> Option<SplittableCall> {
        let call = Some(laneway_isolated_call(raw)).filter(|call| !call.is_null())?;
        Some(SplittableCall {
            callee: self.reader.direct_callee(call)?,
            result: self.value(call),
            returns: self.graph.outgoing(block)[0],
            suits_caller: laneway_suits_caller(self.reader.raw, call),
        })
    }

    unsafe fn call(&mut self, raw: LLVMValueRef) -> Op {
        let target = LLVMGetCalledValue(raw);
        let callee = match self.reader.direct_callee(raw) {
            Some(function) => Callee::Direct(function),
            None if LLVMIsAInlineAsm(target).is_null() => Callee::Indirect(self.value(target)),
            None => Callee::Assembly,
        };
        let arguments =
            (0..LLVMGetNumArgOperands(raw)).map(|index| self.operand(raw, index)).collect();
        Op::Call(Box::new(Call { callee, arguments, effects: CallEffects::default() }))
    }

    unsafe fn instruction(&mut self, raw: LLVMValueRef, block: Block) -> Definition {
        let (ty, opcode) = (type_of(raw), LLVMGetInstructionOpcode(raw));
        let facts = laneway_describe_instruction(raw);
        let plain_address = |index| type_of(LLVMGetOperand(raw, index)) == Type::Pointer;
        let op = match (facts.does, opcode) {
            (Behaviour::Pure, _) => {
                self.modelled(raw, opcode, ty).unwrap_or_else(|| self.pure(raw))
            }
            (Behaviour::Calls, _) => self.call(raw),
            (Behaviour::Synchronizes, _) => Op::Barrier,
            (_, LLVMOpcode::LLVMPHI) => self.phi(raw, block),
            (_, LLVMOpcode::LLVMLoad) if plain_address(0) => Op::Load(self.access(raw, 0)),
            (_, LLVMOpcode::LLVMStore) if plain_address(1) => {
                Op::Store(self.access(raw, 1), self.operand(raw, 0))
            }
            // Another address space may be any memory.
            (_, LLVMOpcode::LLVMLoad) => Op::Barrier,
            (_, LLVMOpcode::LLVMFreeze) => Op::Freeze(self.operand(raw, 0)),
            (_, LLVMOpcode::LLVMExtractValue) if LLVMGetNumIndices(raw) == 1 => {
                Op::Field(self.operand(raw, 0), *LLVMGetIndices(raw))
            }
            (_, LLVMOpcode::LLVMInsertValue) if LLVMGetNumIndices(raw) == 1 => {
                Op::WithField(self.operand(raw, 0), *LLVMGetIndices(raw), self.operand(raw, 1))
            }
            (Behaviour::Writes, _) => Op::Write,
            (Behaviour::WritesNothing, _) => Op::Opaque,
        };
        let cost = match self.is_planned {
            true => {
                self.reader.cost(raw, facts.does == Behaviour::Pure || matches!(op, Op::Load(_)))
            }
            false => TargetCost::default(),
        };
        let InstructionFacts {
            may_trap,
            may_not_return,
            frees,
            is_real_call: calls,
            is_marker,
            ..
        } = facts;
        let (work, is_slot) = (cost.work(may_trap || calls), opcode == LLVMOpcode::LLVMAlloca);
        let is_self_call = self.is_planned && calls && laneway_is_inlinable_self_call(raw);
        let routine = match self.is_planned.then(|| laneway_routine_kind(raw)) {
            None | Some(RoutineKind::None) => None,
            Some(RoutineKind::Searches) => Some(Routine::Searches),
            Some(RoutineKind::Compares) => Some(Routine::Compares),
            Some(RoutineKind::Writes) => Some(Routine::Writes),
            Some(RoutineKind::UsesState) => Some(Routine::UsesState),
        };
        let traits = Traits {
            work,
            may_trap,
            may_not_return,
            frees,
            calls,
            is_slot,
            is_marker,
            is_self_call,
            routine,
        };
        Definition { op, ty, block: Some(block), bound: bound(raw, ty), size: cost.size(), traits }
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
            LLVMCall => extreme(raw)?,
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
                Exit::Switch {
                    value: self.operand(raw, 0),
                    cases,
                    default,
                    largest: laneway_largest_operand(raw),
                }
            }
            (LLVMOpcode::LLVMIndirectBr, _) => Exit::Indirect(self.label_table(raw, block)),
            (LLVMOpcode::LLVMRet, _) => {
                Exit::Return((LLVMGetNumOperands(raw) > 0).then(|| self.operand(raw, 0)))
            }
            (LLVMOpcode::LLVMUnreachable, _) => Exit::Unreachable,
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

/// For a call of an intrinsic that picks the lesser or the greater of two integers.
unsafe fn extreme(call: LLVMValueRef) -> Option<Binary> {
    match value_name(LLVMGetCalledValue(call)).rsplit_once('.')?.0 {
        "llvm.umin" => Some(Binary::UnsignedMin),
        "llvm.umax" => Some(Binary::UnsignedMax),
        "llvm.smin" => Some(Binary::SignedMin),
        "llvm.smax" => Some(Binary::SignedMax),
        _ => None,
    }
}

/// For a constant structure, the members that are numbers.
unsafe fn constant_fields(value: LLVMValueRef) -> Option<Vec<Option<u64>>> {
    let ty = LLVMTypeOf(value);
    let field = |index| {
        let field = Some(LLVMGetAggregateElement(value, index)).filter(|it| !it.is_null())?;
        type_of(field).bits().and_then(|_| number(field))
    };
    (LLVMGetTypeKind(ty) == LLVMTypeKind::LLVMStructTypeKind && LLVMIsConstant(value) != 0)
        .then(|| (0..LLVMCountStructElementTypes(ty)).map(field).collect())
}

/// For a constant integer, or a null pointer.
unsafe fn number(value: LLVMValueRef) -> Option<u64> {
    match LLVMIsAConstantInt(value).is_null() {
        true => (!LLVMIsAConstantPointerNull(value).is_null()).then_some(0),
        false => Some(LLVMConstIntGetZExtValue(value)),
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
