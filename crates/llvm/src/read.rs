//! Describes a function to the planners.

use std::cell::RefCell;
use std::ffi::c_void;
use std::marker::PhantomData;

use cranelift_entity::PrimaryMap;
use laneway_flow::{Block, Edge, Graph};
use laneway_optimize::Range;
use laneway_optimize::code::*;
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use llvm_sys::{LLVMIntPredicate, LLVMOpcode, LLVMTypeKind};
use rustc_hash::FxHashMap;

use crate::module::linked_list;
use crate::{Function, Module};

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
    fn laneway_aliasing_new(module: LLVMModuleRef) -> *mut c_void;
    fn laneway_aliasing_free(aliasing: *mut c_void);
    fn laneway_may_clobber(
        aliasing: *mut c_void,
        writer: LLVMValueRef,
        access: LLVMValueRef,
    ) -> bool;
    fn laneway_effect(instruction: LLVMValueRef) -> Effect;
    fn laneway_shape(instruction: LLVMValueRef, shape: &mut [usize; 4]);
    fn laneway_constant_offset(address: LLVMValueRef, offset: &mut i64) -> bool;
    fn laneway_bound(value: LLVMValueRef, first: &mut u64, last: &mut u64) -> bool;
    fn laneway_is_free(instruction: LLVMValueRef) -> bool;
    fn laneway_is_copyable(block: LLVMBasicBlockRef) -> bool;
    fn laneway_calls_returns_twice(function: LLVMValueRef) -> bool;
    fn laneway_forbids_optimizing(function: LLVMValueRef) -> bool;
    fn laneway_null_is_valid(function: LLVMValueRef) -> bool;
}

/// Why a function must stay as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Untouchable {
    /// The edge from `longjmp` is not in its graph.
    #[error("calls setjmp or another function that returns twice")]
    ReturnsTwice,
    #[error("is marked optnone or naked")]
    Marked,
}

/// Reads the functions of a module that does not change meanwhile.
pub struct Reader<'module> {
    aliasing: *mut c_void,
    module: PhantomData<&'module Module>,
}

impl<'module> Reader<'module> {
    pub fn new(module: &'module Module) -> Self {
        // SAFETY: the module outlives the analysis.
        Self { aliasing: unsafe { laneway_aliasing_new(module.raw()) }, module: PhantomData }
    }

    pub fn read(&self, function: Function<'module>) -> FunctionCode<'_> {
        // SAFETY: the function is live and valid.
        let (body, handles) = unsafe { Lowering::run(function) };
        FunctionCode { reader: self, body, handles, clobbers: RefCell::default() }
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        // SAFETY: nothing borrows the analysis any more.
        unsafe { laneway_aliasing_free(self.aliasing) }
    }
}

impl Function<'_> {
    pub fn untouchable(&self) -> Option<Untouchable> {
        // SAFETY: the function is live.
        unsafe {
            (laneway_calls_returns_twice(self.raw()).then_some(Untouchable::ReturnsTwice))
                .or(laneway_forbids_optimizing(self.raw()).then_some(Untouchable::Marked))
        }
    }

    /// The instructions in order. Their places here are their numbers as [`Value`]s.
    pub(crate) fn instructions(&self) -> PrimaryMap<Value, LLVMValueRef> {
        // SAFETY: the function is live, and unchanged during the walk.
        self.blocks().values().flat_map(|&block| unsafe { block_instructions(block) }).collect()
    }
}

unsafe fn block_instructions(block: LLVMBasicBlockRef) -> impl Iterator<Item = LLVMValueRef> {
    unsafe { linked_list(LLVMGetFirstInstruction(block), LLVMGetNextInstruction) }
}

/// One function, as the planners see it.
pub struct FunctionCode<'reader> {
    reader: &'reader Reader<'reader>,
    body: Body,
    handles: PrimaryMap<Value, LLVMValueRef>,
    clobbers: RefCell<FxHashMap<(Value, Value), bool>>,
}

impl Code for FunctionCode<'_> {
    fn body(&self) -> &Body {
        &self.body
    }

    fn may_clobber(&self, writer: Value, access: Value) -> bool {
        assert!(matches!(self.body.values[access].op, Op::Load { .. } | Op::Store { .. }));
        assert!(self.body.values[writer].block.is_some());
        // SAFETY: `writer` is an instruction, and `access` a load or a store.
        *self.clobbers.borrow_mut().entry((writer, access)).or_insert_with(|| unsafe {
            laneway_may_clobber(self.reader.aliasing, self.handles[writer], self.handles[access])
        })
    }
}

/// Every method is unsafe for one reason: its handles must belong to the live function.
struct Lowering {
    graph: Graph,
    blocks: FxHashMap<LLVMBasicBlockRef, Block>,
    /// The instructions, then the other operands as they are met.
    handles: PrimaryMap<Value, LLVMValueRef>,
    values: FxHashMap<LLVMValueRef, Value>,
    shapes: FxHashMap<([usize; 4], Vec<LLVMTypeRef>), Shape>,
}

#[allow(unsafe_op_in_unsafe_fn)]
impl Lowering {
    unsafe fn run(function: Function<'_>) -> (Body, PrimaryMap<Value, LLVMValueRef>) {
        let (raw_blocks, handles) = (function.blocks(), function.instructions());
        let mut lowering = Self {
            graph: function.graph(),
            blocks: raw_blocks.iter().map(|(block, &raw)| (raw, block)).collect(),
            values: handles.iter().map(|(value, &raw)| (raw, value)).collect(),
            handles,
            shapes: FxHashMap::default(),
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
                _ => Op::Opaque,
            };
            values.push(Definition { op, ty, block: None, bound: bound(operand, ty), size: 0 });
        }
        let null_is_invalid = !laneway_null_is_valid(function.raw());
        (Body { graph: lowering.graph, blocks, values, null_is_invalid }, lowering.handles)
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
        let fresh = Shape::from_u32(self.shapes.len() as u32);
        *self.shapes.entry((words, types)).or_insert(fresh)
    }

    unsafe fn instruction(&mut self, raw: LLVMValueRef, block: Block) -> Definition {
        let ty = type_of(raw);
        let opcode = LLVMGetInstructionOpcode(raw);
        let plain_address = |index| type_of(LLVMGetOperand(raw, index)) == Type::Pointer;
        let op = match (laneway_effect(raw), opcode) {
            (Effect::Barrier, _) => Op::Barrier,
            (_, LLVMOpcode::LLVMPHI) => self.phi(raw, block),
            (_, LLVMOpcode::LLVMLoad) if plain_address(0) => {
                Op::Load { address: self.operand(raw, 0), shape: self.shape(raw, Vec::new()) }
            }
            (_, LLVMOpcode::LLVMStore) if plain_address(1) => Op::Store {
                address: self.operand(raw, 1),
                shape: self.shape(raw, Vec::new()),
                value: self.operand(raw, 0),
            },
            (Effect::Write, _) => Op::Write,
            (Effect::NoWrite, _) => Op::Opaque,
            (Effect::Pure, _) => self.modelled(raw, opcode, ty).unwrap_or_else(|| self.pure(raw)),
        };
        let size = match opcode {
            _ if laneway_is_free(raw) || matches!(op, Op::Offset { .. }) => 0,
            LLVMOpcode::LLVMCall | LLVMOpcode::LLVMInvoke => 1 + LLVMGetNumArgOperands(raw),
            LLVMOpcode::LLVMSwitch => 2 + LLVMGetNumSuccessors(raw),
            _ => 1,
        };
        Definition { op, ty, block: Some(block), bound: bound(raw, ty), size }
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
            (LLVMOpcode::LLVMIndirectBr, _) => Exit::Indirect,
            _ => Exit::Other,
        }
    }
}

#[allow(unsafe_op_in_unsafe_fn)]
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
    unsafe { laneway_bound(value, &mut first, &mut last) }.then(|| Range::new(first, last, bits))
}

unsafe fn predicate(comparison: LLVMValueRef) -> Predicate {
    match unsafe { LLVMGetICmpPredicate(comparison) } {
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
