//! The language of symbolic names (sections 3.2.2 and 3.4.1).
//!
//! A name says what a value is in terms of *leaves*: phis, parameters, and results that cannot be
//! expressed. Sums are kept in a normal form, modulo their width, so algebra that is true of
//! wrapping arithmetic makes equal names, and no other does.

use std::collections::BTreeMap;

use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use laneway_flow::{Block, Edge, Order};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::code::Range;
use crate::code::{Access, Binary, Body, Op, Shape, Type, Value};
use crate::facts::Operation;

/// A larger name hardly ever meets its equal, and costs too much to compute again.
const LARGEST_NAME: u32 = 24;

/// Value numbering settles in two passes more than loops nest. Past this, no phis are merged.
const MOST_NUMBERING_PASSES: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(u32);
entity_impl!(Name, "n");

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    Leaf(Value),
    Sum(Sum),
    /// A pointer that is no such sum itself, plus a number of bytes.
    Address(Name, Name),
    Apply(Operation, Type, Vec<Name>),
    /// What memory holds at the place where the name is used.
    Load(Read),
    /// What a pure call would give there.
    Call(Shape, Vec<Name>),
}

/// A constant plus multiples of names, which are sorted, distinct and no sums.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Sum {
    pub bits: u8,
    pub constant: u64,
    pub parts: Vec<(Name, u64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Read {
    pub address: Name,
    pub content: Shape,
    pub tag: Shape,
    pub bytes: u32,
}

pub struct Entry {
    pub term: Term,
    /// An instruction that does the same to other operands. Loads and applications have one.
    pub like: Option<Value>,
    pub leaves: Vec<Value>,
    /// How deep loads nest in it.
    pub loads: u32,
    /// Whether some part other than a load may trap.
    pub traps: bool,
    size: u32,
}

pub struct Names<'a> {
    body: &'a Body,
    entries: PrimaryMap<Name, Entry>,
    known: FxHashMap<Term, Name>,
    of_values: SecondaryMap<Value, Option<Name>>,
    /// The phis in whose terms value numbering has named others.
    representatives: FxHashSet<Value>,
}

impl std::ops::Index<Name> for Names<'_> {
    type Output = Entry;

    fn index(&self, name: Name) -> &Entry {
        &self.entries[name]
    }
}

impl<'a> Names<'a> {
    /// Names every value. Phis that always differ by a constant are named in terms of one of them,
    /// which collapses their threads (section 3.4.1.3).
    pub fn new(body: &'a Body, order: &Order<Block>) -> Self {
        let (entries, known, of_values, representatives) = Default::default();
        let mut names = Self { body, entries, known, of_values, representatives };
        for (value, _) in body.values.iter().filter(|(_, it)| it.block.is_none()) {
            names.of(value);
        }
        if !(0..MOST_NUMBERING_PASSES).any(|_| !names.number(order, true)) {
            names.number(order, false);
        }
        names
    }

    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// One optimistic pass, in which a phi ignores the inputs that have no name yet. Tells whether
    /// any name changed.
    fn number(&mut self, order: &Order<Block>, merges_phis: bool) -> bool {
        let (body, mut changed) = (self.body, false);
        self.representatives.clear();
        for &block in order.nodes() {
            let of_phis = if merges_phis { self.number_phis(block) } else { Vec::new() };
            for (index, &value) in body.blocks[block].instructions.iter().enumerate() {
                let name = of_phis.get(index).copied().or_else(|| self.expand(value));
                let name = name.unwrap_or_else(|| self.leaf(value));
                changed |= self.of_values[value].replace(name) != Some(name);
            }
        }
        changed
    }

    fn number_phis(&mut self, block: Block) -> Vec<Name> {
        let (body, mut classes, mut names) = (self.body, FxHashMap::default(), Vec::new());
        for &phi in &body.blocks[block].instructions {
            let (Op::Phi(inputs), ty) = (&body.values[phi].op, body.values[phi].ty) else { break };
            let mut inputs = inputs.clone();
            inputs.sort_unstable();
            let named: Vec<_> = inputs.iter().map(|input| self.of_values[input.1]).collect();
            let first = named.iter().flatten().copied().next();
            let Some(first) = first.filter(|_| !inputs.iter().any(|it| self.is_undefined(it.1)))
            else {
                names.push(self.leaf(phi));
                continue;
            };
            if named.iter().flatten().all(|&name| name == first) {
                names.push(first);
                continue;
            }
            let offset = self.constant_part(first);
            let shifted =
                named.iter().map(|name| name.map(|it| self.plus(it, ty, offset.wrapping_neg())));
            let &mut (leader, own) =
                classes.entry(Vec::from_iter(shifted)).or_insert((phi, offset));
            self.representatives.extend((leader != phi).then_some(leader));
            let leader = self.leaf(leader);
            names.push(self.plus(leader, ty, offset.wrapping_sub(own)));
        }
        names
    }

    fn constant_part(&self, name: Name) -> i64 {
        match self[name].term {
            Term::Sum(Sum { constant, .. }) => constant.cast_signed(),
            Term::Address(_, offset) => self.constant_part(offset),
            _ => 0,
        }
    }

    /// The constant part of the address that a load reads.
    pub fn loaded_offset(&self, load: Name) -> i64 {
        if let Term::Load(read) = self[load].term { self.constant_part(read.address) } else { 0 }
    }

    fn plus(&mut self, name: Name, ty: Type, constant: i64) -> Name {
        match ty {
            _ if constant == 0 => name,
            Type::Integer(bits) => self.sum(bits, constant.cast_unsigned(), &[(name, 1)]),
            _ => self.address(name, constant, &[]),
        }
    }

    /// Whether the phi stands in names for others, which may have been defined where it is poison.
    pub fn is_representative(&self, phi: Value) -> bool {
        self.representatives.contains(&phi)
    }

    fn is_undefined(&self, value: Value) -> bool {
        matches!(self.body.values[value].op, Op::Undefined)
    }

    pub fn of(&mut self, value: Value) -> Name {
        if let Some(name) = self.of_values[value] {
            return name;
        }
        let definition = &self.body.values[value];
        let name = match (&definition.op, definition.ty) {
            (&Op::Constant(constant), Type::Integer(bits)) => self.constant(constant, bits),
            _ => self.leaf(value),
        };
        *self.of_values[value].insert(name)
    }

    /// Whether the value's name is made from those of its operands.
    pub fn is_expanded(&self, value: Value) -> bool {
        self.of_values[value].is_some_and(|name| self[name].term != Term::Leaf(value))
    }

    /// The name of what a load reads, or of what a store leaves.
    pub fn content(&mut self, instruction: Value, access: Access) -> Option<Name> {
        let Access { address, content, tag, bytes, .. } = access;
        let address = self.of(address);
        let name =
            self.intern(Term::Load(Read { address, content, tag, bytes }), Some(instruction));
        self.usable(name)
    }

    /// The name of what a pure call gives.
    pub fn result(&mut self, instruction: Value) -> Option<Name> {
        let (shape, call) = self.body.values[instruction].op.pure_call()?;
        let arguments = call.arguments.iter().map(|&it| self.of(it)).collect();
        let name = self.intern(Term::Call(shape, arguments), Some(instruction));
        self.usable(name)
    }

    /// A selection stays a leaf, so that a thread can part there. So does a structure, which fills
    /// no one register.
    fn expand(&mut self, value: Value) -> Option<Name> {
        let definition = &self.body.values[value];
        let is_leaf =
            |it| matches!(it, Operation::Select | Operation::Field(_) | Operation::WithField(_));
        let (operation, operands) = Operation::of(&definition.op).filter(|it| !is_leaf(it.0))?;
        let operands = operands.into_iter().map(|operand| self.of(operand)).collect();
        let name = self.apply(operation, definition.ty, operands, Some(value));
        self.usable(name)
    }

    fn usable(&self, name: Name) -> Option<Name> {
        let Entry { size, leaves, .. } = &self[name];
        (*size <= LARGEST_NAME && !leaves.iter().any(|&leaf| self.is_undefined(leaf)))
            .then_some(name)
    }

    fn leaf(&mut self, value: Value) -> Name {
        self.intern(Term::Leaf(value), None)
    }

    fn constant(&mut self, constant: u64, bits: u8) -> Name {
        self.sum(bits, constant, &[])
    }

    /// Whether an operand of the name has to be loaded.
    pub fn has_inner_loads(&self, name: Name) -> bool {
        self[name].loads > u32::from(matches!(self[name].term, Term::Load(_) | Term::Call(..)))
    }

    pub fn as_constant(&self, name: Name) -> Option<(u64, u8)> {
        match &self[name].term {
            Term::Sum(sum) if sum.parts.is_empty() => Some((sum.constant, sum.bits)),
            _ => None,
        }
    }

    fn sum(&mut self, bits: u8, mut constant: u64, terms: &[(Name, u64)]) -> Name {
        let mask = u64::MAX >> (64 - bits);
        let mut factors: BTreeMap<Name, u64> = BTreeMap::new();
        for &(name, factor) in terms {
            let (inner, parts) = match &self[name].term {
                Term::Sum(sum) => (sum.constant, &sum.parts[..]),
                _ => (0, &[(name, 1)][..]),
            };
            constant = constant.wrapping_add(inner.wrapping_mul(factor));
            for &(part, times) in parts {
                let total = factors.entry(part).or_default();
                *total = total.wrapping_add(times.wrapping_mul(factor)) & mask;
            }
        }
        let parts: Vec<_> = factors.into_iter().filter(|part| part.1 != 0).collect();
        match (constant & mask, &parts[..]) {
            (0, &[(only, 1)]) => only,
            (constant, _) => self.intern(Term::Sum(Sum { bits, constant, parts }), None),
        }
    }

    fn address(&mut self, mut base: Name, constant: i64, scaled: &[(Name, u64)]) -> Name {
        let mut terms = scaled.to_vec();
        if let Term::Address(inner, offset) = self[base].term {
            base = inner;
            terms.push((offset, 1));
        }
        let offset = self.sum(64, constant.cast_unsigned(), &terms);
        match self.as_constant(offset) {
            Some((0, _)) => base,
            _ => self.intern(Term::Address(base, offset), None),
        }
    }

    /// The pointer that an address is derived from, if that is a leaf.
    pub fn object(&self, address: Name) -> Option<Value> {
        match self[address].term {
            Term::Address(base, _) => self.object(base),
            Term::Leaf(value) => Some(value),
            _ => None,
        }
    }

    /// An address without its constant part, and that part.
    pub fn split_address(&mut self, address: Name) -> (Name, i64) {
        let constant = self.constant_part(address);
        (self.plus(address, Type::Pointer, constant.wrapping_neg()), constant)
    }

    fn apply(
        &mut self,
        operation: Operation,
        ty: Type,
        mut operands: Vec<Name>,
        like: Option<Value>,
    ) -> Name {
        use Binary::*;
        let constants: Vec<_> = operands.iter().map(|&it| self.as_constant(it)).collect();
        let bits = ty.bits().unwrap_or(64);
        match (operation, &operands[..], &constants[..]) {
            (Operation::Offset(offset), &[base], _) => return self.address(base, offset, &[]),
            (Operation::Element { scale, offset }, &[base, index], _) => {
                return self.address(base, offset, &[(index, scale.cast_unsigned())]);
            }
            (Operation::Binary(op @ (Add | Sub)), &[x, y], _) => {
                return self.sum(bits, 0, &[(x, 1), (y, if op == Add { 1 } else { u64::MAX })]);
            }
            (Operation::Binary(Mul), &[x, _], &[_, Some((factor, _))])
            | (Operation::Binary(Mul), &[_, x], &[Some((factor, _)), _]) => {
                return self.sum(bits, 0, &[(x, factor)]);
            }
            (Operation::Binary(ShiftLeft), &[x, _], &[_, Some((by, _))]) if by < bits.into() => {
                return self.sum(bits, 0, &[(x, 1 << by)]);
            }
            (Operation::Binary(op), ..) if op.commutes() => operands.sort_unstable(),
            _ => {}
        }
        match fold(operation, bits, &constants) {
            Some(constant) => self.constant(constant, bits),
            None => self.intern(Term::Apply(operation, ty, operands), like),
        }
    }

    fn intern(&mut self, term: Term, like: Option<Value>) -> Name {
        if let Some(&name) = self.known.get(&term) {
            return name;
        }
        let mut entry =
            Entry { term: term.clone(), like, leaves: Vec::new(), loads: 0, traps: false, size: 1 };
        for part in term.parts().into_iter().map(|part| &self.entries[part]) {
            entry.leaves.extend(&part.leaves);
            entry.loads = entry.loads.max(part.loads);
            entry.traps |= part.traps;
            entry.size += part.size;
        }
        match term {
            Term::Leaf(value) => entry.leaves.push(value),
            Term::Load(_) => entry.loads += 1,
            Term::Call(..) => (entry.loads, entry.traps) = (entry.loads + 1, true),
            _ => entry.traps |= like.is_some_and(|like| self.body.values[like].traits.may_trap),
        }
        *self.known.entry(term).or_insert(self.entries.push(entry))
    }

    /// The same operation on the parts that `change` returns.
    pub fn with_parts(
        &mut self,
        name: Name,
        mut change: impl FnMut(&mut Self, Name) -> Option<Name>,
    ) -> Option<Name> {
        let (term, like) = (self[name].term.clone(), self[name].like);
        let old = term.parts();
        let new: Vec<_> = old.iter().map(|&part| change(self, part)).collect::<Option<_>>()?;
        let rebuilt = match term {
            _ if new == old => name,
            Term::Leaf(_) => name,
            Term::Sum(sum) => {
                let factors = sum.parts.iter().map(|part| part.1);
                self.sum(sum.bits, sum.constant, &Vec::from_iter(new.into_iter().zip(factors)))
            }
            Term::Address(..) => self.address(new[0], 0, &[(new[1], 1)]),
            Term::Apply(operation, ty, _) => self.apply(operation, ty, new, like),
            Term::Load(read) => self.intern(Term::Load(Read { address: new[0], ..read }), like),
            Term::Call(shape, _) => self.intern(Term::Call(shape, new), like),
        };
        self.usable(rebuilt)
    }

    /// Replaces the leaves that `by` has a name for, all at once.
    pub fn substitute(
        &mut self,
        name: Name,
        by: &impl Fn(&mut Self, Value) -> Option<Name>,
    ) -> Option<Name> {
        match self[name].term {
            Term::Leaf(leaf) => {
                let replaced = by(self, leaf).unwrap_or(name);
                self.usable(replaced)
            }
            _ => self.with_parts(name, |names, part| names.substitute(part, by)),
        }
    }

    /// Replaces each load, inner ones first, by what `change` returns for it.
    pub fn change_loads(
        &mut self,
        name: Name,
        change: &mut impl FnMut(&mut Self, Name, Read) -> Option<Name>,
    ) -> Option<Name> {
        if self[name].loads == 0 {
            return Some(name);
        }
        let is_load = matches!(self[name].term, Term::Load(_));
        let rebuilt = self.with_parts(name, |names, part| names.change_loads(part, change))?;
        match self[rebuilt].term {
            Term::Load(read) if is_load => {
                change(self, rebuilt, read).and_then(|it| self.usable(it))
            }
            _ => Some(rebuilt),
        }
    }

    /// What a value that has `name` after the edge's phis is called before them.
    pub fn before_edge(&mut self, name: Name, edge: Edge) -> Option<Name> {
        let body = self.body;
        let input = |leaf: Value| match &body.values[leaf].op {
            Op::Phi(inputs) => inputs.iter().find(|it| it.0 == edge).map(|it| it.1),
            _ => None,
        };
        if self[name].leaves.iter().all(|&leaf| input(leaf).is_none()) {
            return Some(name);
        }
        self.substitute(name, &|names, leaf| input(leaf).map(|input| names.of(input)))
    }
}

impl Term {
    pub fn parts(&self) -> Vec<Name> {
        match self {
            Self::Leaf(_) => Vec::new(),
            Self::Sum(sum) => sum.parts.iter().map(|part| part.0).collect(),
            Self::Address(base, offset) => vec![*base, *offset],
            Self::Apply(_, _, operands) | Self::Call(_, operands) => operands.clone(),
            Self::Load(read) => vec![read.address],
        }
    }
}

/// The result of an operation on constants.
fn fold(operation: Operation, bits: u8, operands: &[Option<(u64, u8)>]) -> Option<u64> {
    let range = |index: usize| operands[index].map(|(it, bits)| Range::exactly(it, bits));
    match operation {
        // The verifier knows a minimum or a maximum only as a call.
        Operation::Binary(op) if op.chooses() => None,
        Operation::Binary(op) => range(0)?.binary(op, range(1)?).constant(),
        Operation::Cast(cast) => range(0)?.cast(cast, bits).constant(),
        Operation::Compare(test) => range(0)?.ordering(range(1)?).decides(test).map(u64::from),
        _ => None,
    }
}
