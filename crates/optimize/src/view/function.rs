//! One function, and the answers to questions about its memory.

use std::sync::Arc;

use cranelift_entity::SecondaryMap;

use super::addresses::{Address, least_offset};
use super::claims::{Claims, TypeTag};
use super::effects::{Effects, Footprint, Root};
use super::origins::Origins;
use super::provenance::{self, ObjectId, Pointer, Provenance};
use crate::code::{Body, Code, Distance, Op, Place, Symbol, Type, Value};

/// The size of `errno`.
const INT_BYTES: u32 = 4;

pub struct FunctionView {
    pub(super) body: Body,
    pub(super) linkage: Linkage,
    pub(super) pointers: SecondaryMap<Value, Pointer>,
    pub(super) provenance: SecondaryMap<Value, Provenance>,
    pub(super) origins: SecondaryMap<Value, Origins>,
    /// Those of the loads, stores and calls.
    pub(super) claims: SecondaryMap<Value, Claims>,
    /// Those of the calls.
    pub(super) effects: SecondaryMap<Value, Option<Arc<Effects>>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Linkage {
    /// A call of it runs this body, and no other that replaces it at load time.
    pub is_final: bool,
    /// It is final, and is reached only by the program's own direct calls.
    pub is_closed: bool,
}

/// Some bytes at a pointer. With no span, they may lie anywhere in its object.
#[derive(Clone, Copy)]
struct Bytes {
    pointer: Value,
    span: Option<(i64, u32)>,
    /// Whether a load or a store accesses just these.
    is_exact: bool,
}

/// The memory that a question is about.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    provenance: &'a Provenance,
    origins: Origins,
    pub tag: Option<&'a TypeTag>,
    /// None if no pointer of this call of the function is known for it.
    bytes: Option<(Bytes, Distance)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Touch {
    Read,
    Write,
}

impl Target<'_> {
    pub const ANY: Self =
        Self { provenance: Provenance::ANYTHING, origins: Origins::ANY, tag: None, bytes: None };
}

impl FunctionView {
    /// `calls` has what LLVM says of each call, and whether that may synchronize.
    pub fn new(
        body: Body,
        linkage: Linkage,
        pointers: SecondaryMap<Value, Pointer>,
        claims: SecondaryMap<Value, Claims>,
        calls: Vec<(Value, Effects, bool)>,
    ) -> Self {
        let (provenance, effects) = Default::default();
        let origins = SecondaryMap::with_default(Origins::ANY);
        let mut view = Self { body, linkage, pointers, provenance, origins, claims, effects };
        for (call, effects, synchronizes) in calls {
            view.describe_call(call, effects.into(), synchronizes);
        }
        view
    }

    pub(super) fn describe_call(
        &mut self,
        value: Value,
        effects: Arc<Effects>,
        synchronizes: bool,
    ) {
        if let Op::Call(call) = &mut self.body.values[value].op {
            call.effects.synchronizes = synchronizes;
            call.effects.writes = !effects.writes.is_empty();
            self.effects[value] = Some(effects);
        }
    }

    /// Gets ready for questions, once the calls have their last descriptions.
    pub(super) fn finish(&mut self) {
        self.provenance = provenance::solve(&self.body, &self.pointers);
        for (value, definition) in &mut self.body.values {
            if let (Op::Call(call), Some(effects)) = (&mut definition.op, &self.effects[value]) {
                let own = &mut call.effects;
                own.pure.take_if(|_| own.synchronizes || own.writes || effects.reads_hidden_state);
            }
        }
    }

    /// The pointers among a call's arguments through which its callee may get at `root`.
    pub(super) fn arguments_under(
        &self,
        call: Value,
        root: Root,
        retained: &[bool],
    ) -> impl Iterator<Item = Value> {
        let arguments = match &self.body.values[call].op {
            Op::Call(call) => &call.arguments[..],
            _ => &[],
        };
        let leads_there = move |place: usize| match root {
            Root::Parameter(own) => place == own as usize,
            Root::Loaded | Root::Anywhere => retained.get(place) == Some(&true),
            Root::Global(_) | Root::Fresh | Root::Errno => false,
        };
        let leading = arguments.iter().enumerate().filter(move |it| leads_there(it.0));
        leading.map(|it| *it.1)
    }

    fn bytes_of(&self, access: Value) -> Bytes {
        let (Op::Load(access) | Op::Store(access, _)) = self.body.values[access].op else {
            panic!("{access} is no load or store")
        };
        Bytes { pointer: access.address, span: Some((0, access.bytes)), is_exact: true }
    }

    fn target<'a>(
        &'a self,
        bytes: Bytes,
        tag: Option<&'a TypeTag>,
        distance: Distance,
    ) -> Target<'a> {
        let (provenance, origins) = (&self.provenance[bytes.pointer], self.origins[bytes.pointer]);
        Target { provenance, origins, tag, bytes: Some((bytes, distance)) }
    }

    /// The object of a pointer, for a question in another function or another call.
    pub(super) fn seen_from_outside(&self, pointer: Value) -> Target<'_> {
        let provenance = self.provenance[pointer].seen_from_outside();
        Target { provenance, origins: self.origins[pointer], ..Target::ANY }
    }

    pub(super) fn tag(&self, instruction: Value) -> Option<&TypeTag> {
        self.claims[instruction].tag.as_deref()
    }

    pub(super) fn may_touch(&self, instruction: Value, touch: Touch, target: Target<'_>) -> bool {
        if touch == Touch::Write && target.provenance.is_constant()
            || !TypeTag::may_alias(self.tag(instruction), target.tag)
        {
            return false;
        }
        match (&self.body.values[instruction].op, &self.effects[instruction]) {
            (op @ (Op::Load(_) | Op::Store(..)), _) => {
                op.writes() == (touch == Touch::Write)
                    && self.meets(self.bytes_of(instruction), target)
            }
            (_, Some(effects))
                if effects.hides_flags
                    && touch == Touch::Write
                    && target.provenance.may_name(|it| matches!(it, ObjectId::Global(_))) =>
            {
                true
            }
            (_, Some(effects)) => {
                let set = if touch == Touch::Write { &effects.writes } else { &effects.reads };
                set.iter().any(|(footprint, origins)| {
                    origins.meets(target.origins)
                        && TypeTag::may_alias(footprint.tag.as_deref(), target.tag)
                        && self.covers(instruction, effects, footprint, target)
                })
            }
            (op, None) => op.is_irreplaceable(),
        }
    }

    /// Whether the footprint of a call may have any of the target's bytes.
    fn covers(
        &self,
        call: Value,
        effects: &Effects,
        footprint: &Footprint,
        target: Target<'_>,
    ) -> bool {
        let (Target { provenance, origins, .. }, span) = (target, footprint.span);
        let is_fresh =
            provenance.may_be_loaded() || provenance.may_name(|id| id == ObjectId::Allocated(call));
        let directly = match footprint.root {
            Root::Parameter(_) => false,
            Root::Global(global) => {
                let spans = span.zip(target.bytes.and_then(|it| Some((it.0, it.0.span?))));
                (provenance.may_be_unnamed()
                    || provenance.may_name(|it| it == ObjectId::Global(global)))
                    && spans.is_none_or(|((at, length), (bytes, (_, own)))| {
                        Address::in_global(global, at).may_overlap(
                            length,
                            &self.address(bytes),
                            own,
                        )
                    })
            }
            Root::Fresh => is_fresh,
            Root::Loaded => provenance.is_exposed_to(call),
            Root::Anywhere => {
                is_fresh
                    || provenance.is_exposed_to(call)
                        && origins.has(Origins::SHARED | Origins::GLOBAL)
            }
            Root::Errno => {
                let length = target.bytes.and_then(|it| it.0.span).map(|it| it.1);
                origins.has(Origins::SHARED)
                    && provenance.may_be_unnamed()
                    && length.is_none_or(|it| it <= INT_BYTES)
                    && !target.tag.is_some_and(TypeTag::is_member)
            }
        };
        directly
            || self.arguments_under(call, footprint.root, &effects.retained).any(|pointer| {
                let is_named = || provenance.may_name(|it| it == ObjectId::Allocated(pointer));
                (!self.body.values[call].traits.is_marker || is_named())
                    && self.meets(Bytes { pointer, span, is_exact: false }, target)
            })
    }

    fn address(&self, bytes: Bytes) -> Address {
        Address::new(&self.body, &self.pointers, bytes.pointer)
            .plus(bytes.span.map_or(0, |it| it.0))
    }

    fn meets(&self, ours: Bytes, target: Target<'_>) -> bool {
        let objects = &self.provenance[ours.pointer];
        let may_overlap = |theirs: Bytes, distance, (length, their_length)| {
            let (ours, theirs) = (self.address(ours), self.address(theirs));
            distance == Distance::Far
                && !(ours.is_invariant(&self.body) && theirs.is_invariant(&self.body))
                || ours.may_overlap(length, &theirs, their_length)
        };
        self.origins[ours.pointer].meets(target.origins)
            && match target.bytes {
                None => objects.may_meet_foreign(target.provenance),
                Some((theirs, distance)) => {
                    let lengths = ours.span.zip(theirs.span).map(|(a, b)| (a.1, b.1));
                    objects.may_meet(target.provenance)
                        && !self.lies_beyond(ours, theirs)
                        && !self.lies_beyond(theirs, ours)
                        && lengths.is_none_or(|it| may_overlap(theirs, distance, it))
                }
            }
    }

    /// Whether `far` reaches past the objects of `near`, or starts past it in any object.
    fn lies_beyond(&self, far: Bytes, near: Bytes) -> bool {
        let Bytes { pointer, span: Some((_, length)), is_exact: true } = far else { return false };
        let start = least_offset(&self.body, pointer);
        self.provenance[near.pointer].is_smaller_than(start + u64::from(length))
            || near.span.is_some_and(|it| start > 0 && self.address(near).ends_within(it.1, start))
    }

    fn may_touch_access(
        &self,
        instruction: Value,
        touch: Touch,
        access: Value,
        distance: Distance,
    ) -> bool {
        // A scope holds only until its declaration runs again.
        (distance == Distance::Far
            || self.claims[instruction].scopes_may_alias(&self.claims[access]))
            && self.may_touch(
                instruction,
                touch,
                self.target(self.bytes_of(access), self.tag(access), distance),
            )
    }

    fn target_in<'a>(
        &'a self,
        object: Option<Value>,
        span: Option<(i64, u32)>,
        tag: Option<&'a TypeTag>,
    ) -> Target<'a> {
        match object {
            Some(pointer) => {
                self.target(Bytes { pointer, span, is_exact: false }, tag, Distance::Near)
            }
            None => Target { tag, ..Target::ANY },
        }
    }
}

impl Code for FunctionView {
    fn body(&self) -> &Body {
        &self.body
    }

    fn may_clobber(&self, writer: Value, access: Value, distance: Distance) -> bool {
        self.may_touch_access(writer, Touch::Write, access, distance)
    }

    fn may_write(&self, writer: Value, Place { object, span, like }: Place) -> bool {
        let target = self.target_in(object, span, like.and_then(|it| self.tag(it)));
        self.may_touch(writer, Touch::Write, target)
    }

    fn may_read(&self, reader: Value, access: Value) -> bool {
        self.may_touch_access(reader, Touch::Read, access, Distance::Near)
    }

    fn may_affect(&self, writer: Value, call: Value, objects: &[Option<Value>]) -> bool {
        let Some(effects) = &self.effects[call] else { return true };
        effects.reads.iter().any(|(footprint, origins)| {
            let tag = footprint.tag.as_deref();
            let target = match footprint.root {
                Root::Parameter(place) => self.target_in(objects[place as usize], None, tag),
                _ => Target { origins, tag, ..Target::ANY },
            };
            self.may_touch(writer, Touch::Write, target)
        })
    }

    fn may_free(&self, instruction: Value, pointer: Value) -> bool {
        let (definition, origins) = (&self.body.values[instruction], self.origins[pointer]);
        let target = self.target_in(Some(pointer), None, None);
        let is_passed = |&argument: &Value| {
            self.body.values[argument].ty == Type::Pointer
                && self.meets(Bytes { pointer: argument, span: None, is_exact: false }, target)
        };
        definition.may_free()
            && origins.has(Origins::HEAP)
            && (origins.has(Origins::SHARED) || definition.op.operands().iter().any(is_passed))
    }

    fn readable_bytes(&self, pointer: Value) -> u64 {
        self.pointers[pointer].readable_bytes
    }

    fn symbol(&self, symbol: Value) -> Option<&Symbol> {
        self.pointers[symbol].symbol.as_ref()
    }
}
