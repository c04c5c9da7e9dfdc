//! Tells apart two accesses by their distance from one base, or from the start of their objects.
//! All arithmetic wraps.

use cranelift_entity::SecondaryMap;

use super::provenance::{Derivation, Object, ObjectId, Pointer};
use crate::code::{Binary, Body, Op, Shape, Value, overlap};

/// How many definitions an address, and each of its indexes, is followed through.
const DEPTH: usize = 6;

#[derive(PartialEq, Eq)]
enum Base {
    Value(Value),
    Global(Shape),
}

/// A base, plus multiples of 64-bit indexes, plus a constant.
pub struct Address {
    /// None if it is made from an undefined value, which may differ at each use.
    base: Option<Base>,
    terms: Vec<(Value, i64)>,
    offset: i64,
    /// Whether the base is the start of an object.
    is_from_start: bool,
}

impl Address {
    pub fn new(body: &Body, pointers: &SecondaryMap<Value, Pointer>, mut pointer: Value) -> Self {
        let mut address = Self { base: None, terms: Vec::new(), offset: 0, is_from_start: false };
        for _ in 0..DEPTH {
            let (base, offset) = match body.values[pointer].op {
                Op::Offset { base, offset, .. } => (base, offset),
                Op::Element { base, index, scale, offset } => {
                    address.add_multiple(body, index, scale);
                    (base, offset)
                }
                _ => break,
            };
            (pointer, address.offset) = (base, address.offset.wrapping_add(offset));
        }
        let base = match pointers[pointer] {
            Pointer {
                derivation: Derivation::Object(Object { id: ObjectId::Global(global), .. }),
                constant_offset: Some(offset),
                ..
            } => {
                address.offset = address.offset.wrapping_add(offset);
                address.is_from_start = true;
                Base::Global(global)
            }
            Pointer { derivation, .. } => {
                address.is_from_start = matches!(
                    derivation,
                    Derivation::Object(Object { id: ObjectId::Allocated(_), bytes: Some(_), .. })
                );
                Base::Value(pointer)
            }
        };
        let mut parts = address.terms.iter().map(|term| term.0).chain([pointer]);
        let is_defined = parts.all(|part| !matches!(body.values[part].op, Op::Undefined));
        Self { base: is_defined.then_some(base), ..address }
    }

    fn add_multiple(&mut self, body: &Body, mut index: Value, mut scale: i64) {
        for _ in 0..DEPTH {
            let Op::Binary(operator, left, right) = body.values[index].op else { break };
            let Op::Constant(constant) = body.values[right].op else { break };
            match (operator, constant.cast_signed()) {
                (Binary::Add, step) => {
                    self.offset = self.offset.wrapping_add(scale.wrapping_mul(step))
                }
                (Binary::Mul, factor) => scale = scale.wrapping_mul(factor),
                (Binary::ShiftLeft, bits @ 0..64) => scale <<= bits,
                _ => break,
            }
            index = left;
        }
        self.terms.push((index, scale));
    }

    pub fn in_global(global: Shape, offset: i64) -> Self {
        Self { base: Some(Base::Global(global)), terms: Vec::new(), offset, is_from_start: true }
    }

    pub fn plus(self, bytes: i64) -> Self {
        Self { offset: self.offset.wrapping_add(bytes), ..self }
    }

    /// Whether it is the same throughout a call of its function.
    pub fn is_invariant(&self, body: &Body) -> bool {
        self.terms.is_empty()
            && !matches!(self.base, Some(Base::Value(base)) if body.values[base].block.is_some())
    }

    /// Whether so many bytes here lie within the first `limit` of their object.
    pub fn ends_within(&self, bytes: u32, limit: u64) -> bool {
        let end = u64::try_from(self.offset).map(|offset| offset + u64::from(bytes));
        self.is_from_start && self.terms.is_empty() && end.is_ok_and(|end| end <= limit)
    }

    /// Each value must be the same in both, as it is with no back edge between them.
    pub fn may_overlap(&self, bytes: u32, other: &Self, other_bytes: u32) -> bool {
        if self.base.is_none() || self.base != other.base {
            return true;
        }
        let sum = |of: &Self, index| {
            let terms = of.terms.iter().filter(|term| term.0 == index);
            terms.fold(0_i64, |sum, term| sum.wrapping_add(term.1))
        };
        let indexes = self.terms.iter().chain(&other.terms).map(|term| term.0);
        let differences = indexes.map(|index| sum(self, index).wrapping_sub(sum(other, index)));
        // Whatever the indexes are, the distance is known modulo this power of two.
        match 1_u64.checked_shl(differences.fold(0, |all, it| all | it).trailing_zeros()) {
            None => overlap((self.offset, bytes), (other.offset, other_bytes)),
            Some(period) => {
                let distance = other.offset.wrapping_sub(self.offset).cast_unsigned() % period;
                distance < bytes.into() || period - distance < other_bytes.into()
            }
        }
    }
}

/// How far into its object an address that is accessed lies at least.
pub fn least_offset(body: &Body, mut pointer: Value) -> u64 {
    let mut sum = 0_i64;
    for _ in 0..DEPTH {
        let Op::Offset { base, offset, in_bounds: true } = body.values[pointer].op else { break };
        (pointer, sum) = (base, sum.saturating_add(offset));
    }
    sum.max(0).cast_unsigned()
}
