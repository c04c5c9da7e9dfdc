//! Symbolic values, each stored once, so that equal ids mean equal values.
//!
//! Sums are in a normal form modulo their width, and a pointer is a sum like any other.

use std::collections::BTreeMap;
use std::mem::discriminant;

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;

use crate::ir::{Access, Arithmetic, Operand};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TermId(u32);
entity_impl!(TermId);

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Term {
    /// What the operand holds at the place in question.
    Leaf(Operand),
    Sum {
        bits: u8,
        constant: u64,
        parts: Vec<(TermId, u64)>,
    },
    Apply(Operation, Vec<TermId>),
    /// What memory holds there.
    Load(Access, TermId),
    /// A value of which nothing is known, except that it equals itself.
    Unknown(u32),
    /// The result of a division by zero or of too wide a shift, for which anything may stand.
    Undefined,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Operation {
    pub identity: u64,
    pub arithmetic: Option<Arithmetic>,
    pub bits: Option<u8>,
}

/// What a term is made of, as a filter: a bit that is not set rules something out.
#[derive(Clone, Copy, Default)]
pub struct Contents(u64);

impl Contents {
    pub const ANY: Self = Self(u64::MAX);
    pub const LOAD: Self = Self(1);
    pub const UNKNOWN: Self = Self(2);
    pub const UNDEFINED: Self = Self(4);
    const PARAMETER: Self = Self(8);

    pub fn leaf(operand: Operand) -> Self {
        match operand {
            Operand::Result(id) => Self(16 << (id.as_u32() % 60)),
            Operand::Parameter(_) => Self::PARAMETER,
            _ => Self(0),
        }
    }
}

struct Entry {
    term: Term,
    contents: Contents,
    depth: u32,
}

#[derive(Default)]
pub struct Terms {
    entries: PrimaryMap<TermId, Entry>,
    known: FxHashMap<Term, TermId>,
}

impl std::ops::Index<TermId> for Terms {
    type Output = Term;

    fn index(&self, id: TermId) -> &Term {
        &self.entries[id].term
    }
}

fn mask(bits: u8) -> u64 {
    u64::MAX >> (64 - bits)
}

fn signed(value: u64, bits: u8) -> i64 {
    value.cast_signed() << (64 - bits) >> (64 - bits)
}

impl Term {
    fn parts(&self) -> Vec<TermId> {
        match self {
            Self::Sum { parts, .. } => parts.iter().map(|part| part.0).collect(),
            Self::Apply(_, operands) => operands.clone(),
            Self::Load(_, address) => vec![*address],
            Self::Leaf(_) | Self::Unknown(_) | Self::Undefined => Vec::new(),
        }
    }
}

impl Terms {
    pub fn may_contain(&self, id: TermId, wanted: Contents) -> bool {
        self.entries[id].contents.0 & wanted.0 != 0
    }

    pub fn depth(&self, id: TermId) -> u32 {
        self.entries[id].depth
    }

    pub fn intern(&mut self, term: Term) -> TermId {
        if let Some(&id) = self.known.get(&term) {
            return id;
        }
        let (mut depth, mut contents) = match term {
            Term::Leaf(operand) => (0, Contents::leaf(operand)),
            Term::Load(..) => (0, Contents::LOAD),
            Term::Unknown(_) => (0, Contents::UNKNOWN),
            Term::Undefined => (0, Contents::UNDEFINED),
            Term::Sum { .. } | Term::Apply(..) => (0, Contents::default()),
        };
        for part in term.parts() {
            contents.0 |= self.entries[part].contents.0;
            depth = depth.max(self.entries[part].depth + 1);
        }
        let id = self.entries.push(Entry { term: term.clone(), contents, depth });
        *self.known.entry(term).or_insert(id)
    }

    pub fn unknown(&mut self) -> TermId {
        self.intern(Term::Unknown(self.entries.len() as u32))
    }

    pub fn constant(&mut self, bits: u8, value: u64) -> TermId {
        self.sum(bits, value, &[])
    }

    /// The value and its width.
    pub fn as_constant(&self, id: TermId) -> Option<(u64, u8)> {
        match self[id] {
            Term::Sum { bits, constant, ref parts } if parts.is_empty() => Some((constant, bits)),
            _ => None,
        }
    }

    /// How many bytes `to` lies after `from`, if that never changes.
    pub fn distance(&mut self, from: TermId, to: TermId) -> Option<u64> {
        let difference = self.sum(64, 0, &[(to, 1), (from, u64::MAX)]);
        Some(self.as_constant(difference)?.0)
    }

    pub fn sum(&mut self, bits: u8, mut constant: u64, multiples: &[(TermId, u64)]) -> TermId {
        let mut factors = BTreeMap::<TermId, u64>::new();
        let mut add = |part, factor: u64| {
            let total = factors.entry(part).or_default();
            *total = total.wrapping_add(factor) & mask(bits);
        };
        for &(id, factor) in multiples {
            match &self[id] {
                Term::Sum { constant: inner, parts, .. } => {
                    constant = constant.wrapping_add(inner.wrapping_mul(factor));
                    parts.iter().for_each(|&(part, times)| add(part, times.wrapping_mul(factor)));
                }
                _ => add(id, factor),
            }
        }
        let parts = Vec::from_iter(factors.into_iter().filter(|&(_, factor)| factor != 0));
        match (constant & mask(bits), &parts[..]) {
            (0, &[(only, 1)]) => only,
            (constant, _) => self.intern(Term::Sum { bits, constant, parts }),
        }
    }

    pub fn apply(&mut self, operation: Operation, mut operands: Vec<TermId>) -> TermId {
        use Arithmetic::*;
        let Some(arithmetic) = operation.arithmetic else {
            return self.intern(Term::Apply(operation, operands));
        };
        let bits = operation.bits.unwrap_or(64);
        let constants = Vec::from_iter(operands.iter().map(|&it| self.as_constant(it)));
        match (arithmetic, &operands[..], &constants[..]) {
            (Select, &[_, a, b], &[Some((condition, _)), ..]) => [b, a][condition as usize],
            (PointerToInteger, &[pointer], _) if bits == 64 => pointer,
            (Add, &[a, b], _) => self.sum(bits, 0, &[(a, 1), (b, 1)]),
            (Sub, &[a, b], _) => self.sum(bits, 0, &[(a, 1), (b, u64::MAX)]),
            (Mul, &[a, _], &[_, Some((factor, _))]) | (Mul, &[_, a], &[Some((factor, _)), _]) => {
                self.sum(bits, 0, &[(a, factor)])
            }
            (UnsignedDiv | UnsignedRem, _, &[_, Some((0, _))]) => self.intern(Term::Undefined),
            (ShiftLeft | ShiftRight | SignedShiftRight, _, &[_, Some((by, _))])
                if by >= bits.into() =>
            {
                self.intern(Term::Undefined)
            }
            (ShiftLeft, &[a, _], &[_, Some((by, _))]) => self.sum(bits, 0, &[(a, 1 << by)]),
            (_, _, &[Some(a)]) => self.constant(bits, evaluate(arithmetic, a, 0)),
            (_, _, &[Some(a), Some((b, _))]) => self.constant(bits, evaluate(arithmetic, a, b)),
            _ => {
                if matches!(arithmetic, Mul | And | Or | Xor) {
                    operands.sort_unstable();
                }
                self.intern(Term::Apply(operation, operands))
            }
        }
    }

    /// Rebuilds a term from the inside out, with what `change` gives for each part that may contain
    /// something `wanted`.
    pub fn rewrite(
        &mut self,
        id: TermId,
        wanted: Contents,
        change: &mut impl FnMut(&mut Self, TermId) -> TermId,
    ) -> TermId {
        self.rewrite_shared(id, wanted, change, &mut FxHashMap::default())
    }

    fn rewrite_shared(
        &mut self,
        id: TermId,
        wanted: Contents,
        change: &mut impl FnMut(&mut Self, TermId) -> TermId,
        done: &mut FxHashMap<TermId, TermId>,
    ) -> TermId {
        if !self.may_contain(id, wanted) {
            return id;
        }
        if let Some(&result) = done.get(&id) {
            return result;
        }
        let (term, old) = (self[id].clone(), self[id].parts());
        let new =
            Vec::from_iter(old.iter().map(|&it| self.rewrite_shared(it, wanted, change, done)));
        let kind = discriminant(&term);
        let rebuilt = match term {
            _ if new == old => id,
            Term::Sum { bits, constant, parts } => {
                let multiples = new.into_iter().zip(parts.into_iter().map(|part| part.1));
                self.sum(bits, constant, &Vec::from_iter(multiples))
            }
            Term::Apply(operation, _) => self.apply(operation, new),
            Term::Load(access, _) => self.intern(Term::Load(access, new[0])),
            Term::Leaf(_) | Term::Unknown(_) | Term::Undefined => id,
        };
        // A term that has shrunk to one of its parts has been changed already.
        let is_whole = discriminant(&self[rebuilt]) == kind;
        *done.entry(id).or_insert(if is_whole { change(self, rebuilt) } else { rebuilt })
    }
}

/// The operations that are no sums, on constants for which they are defined.
fn evaluate(arithmetic: Arithmetic, (a, bits): (u64, u8), b: u64) -> u64 {
    use Arithmetic::*;
    match arithmetic {
        UnsignedDiv => a / b,
        UnsignedRem => a % b,
        And => a & b,
        Or => a | b,
        Xor => a ^ b,
        ShiftRight => a >> b,
        SignedShiftRight => (signed(a, bits) >> b).cast_unsigned(),
        SignExtend => signed(a, bits).cast_unsigned(),
        ZeroExtend | Truncate | PointerToInteger => a,
        Compare(test) => {
            let order = match test.is_signed {
                true => signed(a, bits).cmp(&signed(b, bits)),
                false => a.cmp(&b),
            };
            [test.less, test.equal, test.greater][(order as i8 + 1) as usize].into()
        }
        Add | Sub | Mul | ShiftLeft | Select => unreachable!("`apply` deals with these"),
    }
}
