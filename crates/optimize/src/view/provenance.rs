//! The objects that each pointer may point into.

use cranelift_entity::SecondaryMap;

use crate::code::{Body, Op, Shape, Symbol, Value};

/// A pointer that may point into more objects than this is taken to point anywhere.
const MOST_OBJECTS: usize = 8;

/// What LLVM says of one pointer.
#[derive(Clone, Debug, Default)]
pub struct Pointer {
    pub derivation: Derivation,
    /// For a constant, how far it lies into its global.
    pub constant_offset: Option<i64>,
    /// How many bytes at it can be read at any time without a trap.
    pub readable_bytes: u64,
    /// Whether one of its own uses takes it out of sight: into memory, an integer, or other code. For
    /// a constant, whether any use of its global does.
    pub leaks: bool,
    pub symbol: Option<Symbol>,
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
    pub const ANYTHING: &Self =
        &Self { objects: Vec::new(), parameters: false, escaped: false, anything: true };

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

    /// Whether it may point into the object that `test` picks, as far as is known by name.
    pub fn may_name(&self, test: impl Fn(ObjectId) -> bool) -> bool {
        self.anything || self.objects.iter().any(|object| test(object.id))
    }

    /// Whether it may point to what a load or a call gave.
    pub fn may_be_loaded(&self) -> bool {
        self.anything || self.escaped
    }

    /// Whether it may point to something that its function does not name.
    pub fn may_be_unnamed(&self) -> bool {
        self.may_be_loaded() || self.parameters
    }

    /// Whether a call can reach it other than through its arguments.
    pub fn is_exposed_to(&self, call: Value) -> bool {
        !self.only(|object| match object.id {
            ObjectId::Global(_) => false,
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

    /// What another function, or another call of this one, can tell of it.
    pub fn seen_from_outside(&self) -> &Self {
        match self.only(|object| matches!(object.id, ObjectId::Global(_))) {
            true => self,
            false => Self::ANYTHING,
        }
    }

    /// Whether it may point into what `other`, which is seen from outside, does.
    pub fn may_meet_foreign(&self, other: &Self) -> bool {
        self.may_meet(other)
            || self.may_name(|id| matches!(id, ObjectId::Borrowed(_)))
                && other.objects.iter().any(|object| object.escapes)
    }
}

/// The pointers that one is derived from or merges. None if it is a source itself.
pub fn inputs(body: &Body, pointer: &Pointer, value: Value) -> Option<Vec<Value>> {
    match (pointer.derivation, &body.values[value].op) {
        (Derivation::Derived(from), _) => Some(vec![from]),
        (Derivation::Merge, Op::Phi(inputs)) => Some(inputs.iter().map(|it| it.1).collect()),
        (Derivation::Merge, &Op::Select { if_true, if_false, .. }) => Some(vec![if_true, if_false]),
        _ => None,
    }
}

/// Follows the objects through derived pointers, phis and selects.
pub fn solve(
    body: &Body,
    pointers: &SecondaryMap<Value, Pointer>,
) -> SecondaryMap<Value, Provenance> {
    let mut all: SecondaryMap<Value, Provenance> = SecondaryMap::new();
    let mut users: SecondaryMap<Value, Vec<Value>> = SecondaryMap::new();
    for value in body.values.keys() {
        match (pointers[value].derivation, inputs(body, &pointers[value], value)) {
            (_, Some(inputs)) => inputs.into_iter().for_each(|it| users[it].push(value)),
            (Derivation::Object(object), _) => all[value].objects.push(object),
            (Derivation::Parameter, _) => all[value].parameters = true,
            (Derivation::Escaped, _) => all[value].escaped = true,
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
