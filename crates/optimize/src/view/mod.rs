//! A program as plain data, which any number of threads can plan at once.
//!
//! LLVM describes each pointer, and what each access and call claims about memory. Whether two of
//! them can meet is then worked out here, from those descriptions alone.

mod addresses;
mod claims;
mod provenance;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use self::addresses::{Address, least_offset};
pub use self::claims::{Claims, Scope, TypeTag};
use self::provenance::Provenance;
pub use self::provenance::{Derivation, Object, ObjectId, Pointer};
use crate::code::{
    Body, CallGraph, Code, Distance, FunctionId, Op, Place, Program, Revision, Shape, Value,
};

pub struct ProgramView {
    revision: Revision,
    call_graph: CallGraph,
    functions: FxHashMap<FunctionId, FunctionView>,
    order: Vec<FunctionId>,
}

pub struct FunctionView {
    body: Body,
    pointers: SecondaryMap<Value, Pointer>,
    provenance: SecondaryMap<Value, Provenance>,
    /// Those of the loads, stores and calls.
    claims: SecondaryMap<Value, Claims>,
}

/// Some bytes at a pointer. With no length, they may lie anywhere in its object.
#[derive(Clone, Copy)]
struct Bytes {
    pointer: Value,
    length: Option<u32>,
    /// Whether a load or a store accesses just these.
    is_exact: bool,
}

impl ProgramView {
    pub fn new(
        revision: Revision,
        call_graph: CallGraph,
        functions: Vec<(FunctionId, FunctionView)>,
    ) -> Self {
        let order = functions.iter().map(|function| function.0).collect();
        Self { revision, call_graph, functions: functions.into_iter().collect(), order }
    }

    /// The functions that it has the code of.
    pub fn ids(&self) -> &[FunctionId] {
        &self.order
    }
}

impl Program for ProgramView {
    fn revision(&self) -> Revision {
        self.revision
    }

    fn call_graph(&self) -> &CallGraph {
        &self.call_graph
    }

    fn function(&self, id: FunctionId) -> Option<&dyn Code> {
        Some(self.functions.get(&id)?)
    }

    /// Only types and globals mean the same in two functions.
    fn may_clobber(&self, writer: (FunctionId, Value), access: (FunctionId, Value)) -> bool {
        let (Some(writing), Some(accessing)) =
            (self.functions.get(&writer.0), self.functions.get(&access.0))
        else {
            return true;
        };
        let read = &accessing.provenance[accessing.bytes_of(access.1).pointer];
        let reaches = |written: Bytes| writing.provenance[written.pointer].may_meet_foreign(read);
        writing.claims[writer.1].types_may_alias(&accessing.claims[access.1])
            && writing.writes(writer.1, reaches, |spared| !read.is_within(spared))
    }
}

impl FunctionView {
    pub fn new(
        body: Body,
        pointers: SecondaryMap<Value, Pointer>,
        claims: SecondaryMap<Value, Claims>,
    ) -> Self {
        Self { provenance: provenance::solve(&body, &pointers), body, pointers, claims }
    }

    fn bytes_of(&self, access: Value) -> Bytes {
        let (Op::Load(access) | Op::Store(access, _)) = self.body.values[access].op else {
            panic!("{access} is no load or store")
        };
        Bytes { pointer: access.address, length: Some(access.bytes), is_exact: true }
    }

    /// Whether `writer` writes through a pointer that `reaches` the bytes in question, or elsewhere
    /// if they are `exposed` to a call that spares those globals.
    fn writes(
        &self,
        writer: Value,
        reaches: impl Fn(Bytes) -> bool,
        exposed: impl Fn(&[Shape]) -> bool,
    ) -> bool {
        match &self.body.values[writer].op {
            Op::Store(..) => reaches(self.bytes_of(writer)),
            Op::Call(call) => {
                let effects = &call.effects;
                let mut written = effects.written_arguments.iter();
                written.any(|&(place, length)| {
                    reaches(Bytes { pointer: call.arguments[place], length, is_exact: false })
                }) || effects.writes_elsewhere && exposed(&effects.spared_globals)
            }
            op => op.writes(),
        }
    }

    /// Whether `far` reaches past the objects of `near`, or starts past it in any object.
    fn lies_beyond(&self, far: Bytes, near: Bytes) -> bool {
        let Bytes { pointer, length: Some(length), is_exact: true } = far else { return false };
        let start = least_offset(&self.body, pointer);
        let address = || Address::new(&self.body, &self.pointers, near.pointer);
        self.provenance[near.pointer].is_smaller_than(start + u64::from(length))
            || near.length.is_some_and(|bytes| start > 0 && address().ends_within(bytes, start))
    }

    fn may_change(&self, writer: Value, read: Bytes, distance: Distance) -> bool {
        let objects = &self.provenance[read.pointer];
        let address = |bytes: Bytes| Address::new(&self.body, &self.pointers, bytes.pointer);
        let reaches = |written: Bytes| {
            let lengths = written.length.zip(read.length).filter(|_| distance == Distance::Near);
            self.provenance[written.pointer].may_meet(objects)
                && !self.lies_beyond(written, read)
                && !self.lies_beyond(read, written)
                && lengths.is_none_or(|(a, b)| address(written).may_overlap(a, &address(read), b))
        };
        !objects.is_constant()
            && self.writes(writer, reaches, |spared| objects.is_exposed_to(writer, spared))
    }
}

impl Code for FunctionView {
    fn body(&self) -> &Body {
        &self.body
    }

    fn may_clobber(&self, writer: Value, access: Value, distance: Distance) -> bool {
        let (written, read) = (&self.claims[writer], &self.claims[access]);
        // A scope holds only until its declaration runs again.
        written.types_may_alias(read)
            && (distance == Distance::Far || written.scopes_may_alias(read))
            && self.may_change(writer, self.bytes_of(access), distance)
    }

    fn may_write(&self, writer: Value, place: Place) -> bool {
        place.like.is_none_or(|like| self.claims[writer].types_may_alias(&self.claims[like]))
            && match place.object {
                Some(pointer) => self.may_change(
                    writer,
                    Bytes { pointer, length: place.end, is_exact: false },
                    Distance::Near,
                ),
                None => self.body.values[writer].op.writes(),
            }
    }

    fn readable_bytes(&self, pointer: Value) -> u64 {
        self.pointers[pointer].readable_bytes
    }
}
