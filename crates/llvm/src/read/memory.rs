//! Describes a function's pointers, and what its calls and copies do to memory.
//!
//! Every function here is unsafe for one reason: its handles must belong to the live function.
#![allow(unsafe_op_in_unsafe_fn)]

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use laneway_optimize::code::{Body, CallEffects, Callee, MemoryCopy, Op, Shape, Type, Value};
use laneway_optimize::view::{Derivation, FunctionView, Object, ObjectId, Pointer};
use llvm_sys::core::*;
use llvm_sys::prelude::*;

use super::lower::Lowering;
use crate::shim::{
    Behaviour, CopyFacts, InstructionFacts, PointerKind, laneway_describe_copy,
    laneway_describe_pointer, laneway_may_modify, laneway_writes_argument,
};

/// Each call is asked about each private global, unless that makes more questions than this.
const MOST_QUESTIONS: usize = 200_000;

pub(super) unsafe fn call_effects(call: LLVMValueRef, facts: InstructionFacts) -> CallEffects {
    let written = |place: u32| {
        let mut bytes = 0;
        laneway_writes_argument(call, place, &mut bytes)
            .then_some((place as usize, (bytes > 0).then_some(bytes)))
    };
    CallEffects {
        synchronizes: facts.does == Behaviour::Synchronizes,
        reads: facts.reads,
        written_arguments: (0..LLVMGetNumArgOperands(call)).filter_map(written).collect(),
        writes_elsewhere: facts.writes_elsewhere,
        spared_globals: Vec::new(),
    }
}

impl Lowering<'_, '_> {
    pub unsafe fn with_memory(&mut self, mut body: Body) -> FunctionView {
        let (mut pointers, mut claims) = (SecondaryMap::new(), SecondaryMap::new());
        let mut private_globals = BTreeMap::new();
        for (value, definition) in &body.values {
            let raw = self.handles[value];
            if definition.ty == Type::Pointer {
                pointers[value] = self.pointer(raw, &mut private_globals);
            }
            if matches!(definition.op, Op::Load(_) | Op::Store(..) | Op::Call(_)) {
                claims[value] = self.reader.claims.read(raw, &mut self.reader.shapes);
            }
            if definition.op.writes() {
                body.memory_copies.extend(self.copy(value));
            }
        }
        let writers = body.values.iter_mut().filter_map(|(value, definition)| {
            let Op::Call(call) = &mut definition.op else { return None };
            let is_known = matches!(call.callee, Callee::Direct(_)) && !call.effects.synchronizes;
            (is_known && call.effects.writes_elsewhere)
                .then_some((self.handles[value], &mut call.effects))
        });
        for (call, effects) in writers.take(MOST_QUESTIONS / private_globals.len().max(1)) {
            let spared = private_globals
                .iter()
                .filter(|it| !laneway_may_modify(self.reader.raw, call, *it.1));
            effects.spared_globals.extend(spared.map(|global| global.0));
        }
        FunctionView::new(body, pointers, claims)
    }

    unsafe fn pointer(
        &mut self,
        raw: LLVMValueRef,
        private_globals: &mut BTreeMap<Shape, LLVMValueRef>,
    ) -> Pointer {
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
                let global = self.reader.shapes.of_value(facts.root);
                if !facts.escapes && !facts.is_constant {
                    private_globals.insert(global, facts.root);
                }
                object(ObjectId::Global(global))
            }
        };
        Pointer {
            derivation,
            constant_offset: facts.has_offset.then_some(facts.offset),
            readable_bytes: facts.readable_bytes,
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
