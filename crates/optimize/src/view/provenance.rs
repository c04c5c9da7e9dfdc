//! The objects that each pointer may point into.

use cranelift_entity::SecondaryMap;

use crate::code::{Body, Op, Shape, Value};

/// A pointer that may point into more objects than this is taken to point anywhere.
const MOST_OBJECTS: usize = 8;

/// What LLVM says of one pointer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pointer {
    pub derivation: Derivation,
    /// For a constant, how far it lies into its global.
    pub constant_offset: Option<i64>,
    /// How many bytes at it can be read at any time without a trap.
    pub readable_bytes: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub enum Derivation {
    #[default]
    Unknown,
    Object(Object),
    /// It points into the same object as this value.
    Derived(Value),
    /// A phi or a select.
    Merge,
    /// A parameter, which points to nothing that its function allocates.
    Parameter,
    /// A load or a call gave it, so it points to nothing whose address was kept private.
    Escaped,
}

/// Memory that no other object shares.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Object {
    pub id: ObjectId,
    /// Whether its address is ever stored, or given to code that may keep it.
    pub escapes: bool,
    /// Nothing writes it while the function runs.
    pub is_constant: bool,
    /// Its size, if it is a stack slot or a global whose definition is final.
    pub bytes: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ObjectId {
    Global(Shape),
    /// A stack slot, or the result of an allocation.
    Allocated(Value),
    /// What a `noalias` or `byval` parameter points to. Only within its function is it distinct.
    Borrowed(Value),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Provenance {
    /// Sorted.
    objects: Vec<Object>,
    parameters: bool,
    escaped: bool,
    anything: bool,
}

impl Provenance {
    /// Returns whether it grew.
    fn include(&mut self, other: &Self) -> bool {
        if self.anything {
            return false;
        }
        let before = (self.objects.len(), self.parameters, self.escaped);
        self.objects.extend(&other.objects);
        self.objects.sort_unstable();
        self.objects.dedup();
        self.parameters |= other.parameters;
        self.escaped |= other.escaped;
        self.anything = other.anything || self.objects.len() > MOST_OBJECTS;
        self.anything || before != (self.objects.len(), self.parameters, self.escaped)
    }

    /// Whether it is sure to point into objects that all pass `test`.
    fn only(&self, test: impl Fn(&Object) -> bool) -> bool {
        !(self.anything || self.parameters || self.escaped) && self.objects.iter().all(test)
    }

    pub fn is_constant(&self) -> bool {
        self.only(|object| object.is_constant)
    }

    pub fn is_smaller_than(&self, bytes: u64) -> bool {
        self.only(|object| object.bytes.is_some_and(|own| own < bytes))
    }

    pub fn is_within(&self, globals: &[Shape]) -> bool {
        self.only(|object| matches!(object.id, ObjectId::Global(it) if globals.contains(&it)))
    }

    /// Whether a call can reach it other than through its arguments.
    pub fn is_exposed_to(&self, call: Value, spared_globals: &[Shape]) -> bool {
        !self.only(|object| match object.id {
            ObjectId::Global(global) => spared_globals.contains(&global),
            ObjectId::Allocated(by) | ObjectId::Borrowed(by) => !object.escapes && by != call,
        })
    }

    /// Whether two pointers of one call of one function may point into the same object.
    pub fn may_meet(&self, other: &Self) -> bool {
        let reaches = |ours: &Self, theirs: &Self| {
            let mut escaping = theirs.objects.iter().filter(|object| object.escapes);
            ours.anything
                || (ours.escaped || ours.parameters) && (theirs.escaped || theirs.parameters)
                || escaping.any(|it| {
                    ours.escaped || ours.parameters && matches!(it.id, ObjectId::Global(_))
                })
        };
        reaches(self, other)
            || reaches(other, self)
            || self.objects.iter().any(|object| other.objects.contains(object))
    }

    /// The same, if `other` is of another function or another call.
    pub fn may_meet_foreign(&self, other: &Self) -> bool {
        let is_borrowed = |object: &Object| matches!(object.id, ObjectId::Borrowed(_));
        let comes_from_outside = !self.only(|object| !is_borrowed(object));
        self.anything
            || !other.only(|object| {
                matches!(object.id, ObjectId::Global(_))
                    && !self.objects.contains(object)
                    && !(object.escapes && comes_from_outside)
            })
    }
}

/// Follows the objects through derived pointers, phis and selects.
pub fn solve(
    body: &Body,
    pointers: &SecondaryMap<Value, Pointer>,
) -> SecondaryMap<Value, Provenance> {
    let mut all: SecondaryMap<Value, Provenance> = SecondaryMap::new();
    let mut users: SecondaryMap<Value, Vec<Value>> = SecondaryMap::new();
    for (value, definition) in &body.values {
        match (pointers[value].derivation, &definition.op) {
            (Derivation::Object(object), _) => all[value].objects.push(object),
            (Derivation::Parameter, _) => all[value].parameters = true,
            (Derivation::Escaped, _) => all[value].escaped = true,
            (Derivation::Derived(from), _) => users[from].push(value),
            (Derivation::Merge, Op::Phi(inputs)) => {
                inputs.iter().for_each(|it| users[it.1].push(value))
            }
            (Derivation::Merge, &Op::Select { if_true, if_false, .. }) => {
                users[if_true].push(value);
                users[if_false].push(value);
            }
            _ => all[value].anything = true,
        }
    }
    let mut pending = Vec::from_iter(body.values.keys().rev().filter(|&it| !users[it].is_empty()));
    while let Some(value) = pending.pop() {
        let own = all[value].clone();
        pending.extend(users[value].iter().filter(|&&user| all[user].include(&own)));
    }
    all
}
