//! Describes a function's pointers, and what its calls and copies do to memory.
//!
//! Every function here is unsafe for one reason: its handles must belong to the live function.
#![allow(unsafe_op_in_unsafe_fn)]

use cranelift_entity::SecondaryMap;
use laneway_optimize::code::{Body, MemoryCopy, Op, Type, Value};
use laneway_optimize::view::{
    Derivation, Effects, FunctionView, Linkage, Object, ObjectId, Pointer, Root,
};
use llvm_sys::core::*;
use llvm_sys::prelude::*;

use super::lower::Lowering;
use crate::Function;
use crate::shim::{
    CallFacts, CopyFacts, LinkageFacts, PointerKind, laneway_describe_argument,
    laneway_describe_call, laneway_describe_copy, laneway_describe_linkage,
    laneway_describe_pointer,
};

unsafe fn call_effects(call: LLVMValueRef, facts: CallFacts) -> Effects {
    let mut effects =
        Effects { reads_hidden_state: facts.reads_hidden_state, ..Effects::default() };
    let mut add = |root, span, is_read: bool, is_written: bool| {
        is_read.then(|| effects.reads.add_root(root, span));
        is_written.then(|| effects.writes.add_root(root, span));
    };
    add(Root::Anywhere, None, facts.reads_elsewhere, facts.writes_elsewhere);
    add(Root::Errno, None, facts.uses_errno, facts.sets_errno);
    for place in 0..LLVMGetNumArgOperands(call) {
        let argument = laneway_describe_argument(call, place);
        let span = (argument.bytes > 0).then_some((0, argument.bytes));
        add(Root::Parameter(place), span, argument.is_read, argument.is_written);
    }
    effects
}

impl Lowering<'_, '_> {
    pub unsafe fn with_memory(&mut self, function: Function<'_>, mut body: Body) -> FunctionView {
        let (mut pointers, mut claims, mut calls) =
            (SecondaryMap::new(), SecondaryMap::new(), Vec::new());
        for (value, definition) in &mut body.values {
            let raw = self.handles[value];
            if definition.ty == Type::Pointer {
                pointers[value] = self.pointer(raw);
            }
            if matches!(definition.op, Op::Load(_) | Op::Store(..) | Op::Call(_)) {
                claims[value] = self.reader.claims.read(raw, &mut self.reader.shapes);
            }
            if matches!(definition.op, Op::Store(..) | Op::Call(_)) && self.is_planned {
                body.memory_copies.extend(self.copy(value));
            }
            if let Op::Call(call) = &mut definition.op {
                let facts = laneway_describe_call(raw);
                let words = [LLVMGetCalledValue(raw).addr(), facts.pure_attributes, 0, 0];
                call.effects.pure =
                    (words[1] != 0).then(|| self.reader.shapes.of(words, Vec::new()));
                calls.push((value, call_effects(raw, facts), facts.synchronizes));
            }
        }
        let LinkageFacts { is_final, is_closed } =
            laneway_describe_linkage(self.reader.raw, function.raw());
        FunctionView::new(body, Linkage { is_final, is_closed }, pointers, claims, calls)
    }

    unsafe fn pointer(&mut self, raw: LLVMValueRef) -> Pointer {
        let facts = laneway_describe_pointer(self.reader.raw, raw);
        let bytes = (facts.object_bytes > 0).then_some(facts.object_bytes);
        let object = |id| {
            Derivation::Object(Object {
                id,
                escapes: facts.escapes,
                is_constant: facts.is_constant,
                bytes,
            })
        };
        let derivation = match facts.kind {
            PointerKind::Unknown => Derivation::Unknown,
            PointerKind::Derived => Derivation::Derived(self.value(facts.root)),
            PointerKind::Merge => Derivation::Merge,
            PointerKind::Parameter => Derivation::Parameter,
            PointerKind::Escaped => Derivation::Escaped,
            PointerKind::Borrowed => object(ObjectId::Borrowed(self.value(raw))),
            PointerKind::Allocated => object(ObjectId::Allocated(self.value(raw))),
            PointerKind::Global => {
                object(ObjectId::Global(self.reader.shapes.of_value(facts.root)))
            }
        };
        let constant_offset = facts.has_offset.then_some(facts.offset);
        let symbol =
            constant_offset.filter(|_| self.is_planned && facts.kind == PointerKind::Global);
        Pointer {
            derivation,
            constant_offset,
            readable_bytes: facts.readable_bytes,
            leaks: facts.leaks,
            symbol: symbol.and_then(|offset| self.reader.symbol(facts.root, offset)),
        }
    }

    unsafe fn copy(&self, write: Value) -> Option<MemoryCopy> {
        let mut facts =
            CopyFacts { source: std::ptr::null_mut(), bytes: 0, alignment: 0, is_vector: false };
        laneway_describe_copy(self.handles[write], &mut facts).then(|| {
            let CopyFacts { source, bytes, alignment, is_vector } = facts;
            MemoryCopy { write, source: self.value(source), bytes, alignment, is_vector }
        })
    }
}
