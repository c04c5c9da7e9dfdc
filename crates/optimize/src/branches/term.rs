//! The expressions that queries ask about.

use std::rc::Rc;

use crate::code::{Access, Binary, Body, Op, Shape, Type, Value};
use crate::facts::Operation;

/// A value, in terms of what is at hand at some earlier point.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    Constant(u64, Type),
    Value(Value),
    /// What memory holds at that point.
    Load(Rc<Load>),
    Apply(Operation, Type, Rc<[Term]>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Load {
    pub base: Term,
    pub offset: i64,
    pub content: Shape,
    pub tag: Shape,
    pub bytes: u32,
    pub ty: Type,
    /// The instruction that will read it, for questions about aliasing. None once the query has
    /// left that instruction's function.
    pub instruction: Option<Value>,
}

impl Term {
    pub fn of(body: &Body, value: Value) -> Self {
        match body.values[value].op {
            Op::Constant(constant) => Self::Constant(constant, body.values[value].ty),
            _ => Self::Value(value),
        }
    }

    /// What the instruction computes from its operands, if a term can say.
    pub fn definition(body: &Body, value: Value) -> Option<Self> {
        let definition = &body.values[value];
        if let Op::Load(Access { address, content, tag, bytes }) = definition.op {
            let (base, offset) = Self::address(body, address);
            let load = Load {
                base,
                offset,
                content,
                tag,
                bytes,
                ty: definition.ty,
                instruction: Some(value),
            };
            return Some(Self::Load(load.into()));
        }
        let (operation, operands) = Operation::of(&definition.op)?;
        let operands = operands.into_iter().map(|operand| Self::of(body, operand)).collect();
        Some(Self::apply(operation, definition.ty, operands))
    }

    /// An address as a base and a constant offset.
    pub fn address(body: &Body, mut address: Value) -> (Self, i64) {
        let mut total = 0i64;
        while let Op::Offset { base, offset, .. } = body.values[address].op {
            (address, total) = (base, total.wrapping_add(offset));
        }
        (Self::of(body, address), total)
    }

    /// Gathers constants, so that a counter does not make a new shape of query at each step, and
    /// takes members out of structures.
    fn apply(operation: Operation, ty: Type, operands: Vec<Self>) -> Self {
        const ADD: Operation = Operation::Binary(Binary::Add);
        if let (ADD, [Self::Apply(ADD, _, inner), Self::Constant(second, _)]) =
            (operation, &operands[..])
            && let ([rest, Self::Constant(first, _)], Some(bits)) = (&inner[..], ty.bits())
        {
            let sum = first.wrapping_add(*second) & (u64::MAX >> (64 - bits));
            return Self::Apply(ADD, ty, [rest.clone(), Self::Constant(sum, ty)].into());
        }
        match (operation, &operands[..]) {
            (Operation::Field(index), [Self::Apply(Operation::WithField(own), _, inner)]) => {
                match index == *own {
                    true => inner[1].clone(),
                    false => Self::apply(operation, ty, vec![inner[0].clone()]),
                }
            }
            _ => Self::Apply(operation, ty, operands.into()),
        }
    }

    /// Rebuilds the term from its leaves up, with each part as `change` returns it. None if that
    /// ever returns none.
    pub fn map(&self, change: &mut impl FnMut(Self) -> Option<Self>) -> Option<Self> {
        let rebuilt = match self {
            Self::Constant(..) | Self::Value(_) => self.clone(),
            Self::Load(load) => {
                let (base, offset) = match load.base.map(change)? {
                    Self::Apply(Operation::Offset(more), _, inner) => {
                        (inner[0].clone(), load.offset.wrapping_add(more))
                    }
                    base => (base, load.offset),
                };
                Self::Load(Load { base, offset, ..Load::clone(load) }.into())
            }
            Self::Apply(operation, ty, operands) => {
                let operands = operands.iter().map(|it| it.map(change)).collect::<Option<_>>()?;
                Self::apply(*operation, *ty, operands)
            }
        };
        change(rebuilt)
    }

    /// The same, where `change` has work only if some part `is_affected`. Most terms have none.
    pub fn map_if_any(
        &self,
        is_affected: &impl Fn(&Self) -> bool,
        change: &mut impl FnMut(Self) -> Option<Self>,
    ) -> Option<Self> {
        if self.count(is_affected) == 0 { Some(self.clone()) } else { self.map(change) }
    }

    /// How many of its parts `counted` accepts.
    pub fn count(&self, counted: &impl Fn(&Self) -> bool) -> usize {
        usize::from(counted(self))
            + match self {
                Self::Constant(..) | Self::Value(_) => 0,
                Self::Load(load) => load.base.count(counted),
                Self::Apply(_, _, operands) => operands.iter().map(|it| it.count(counted)).sum(),
            }
    }

    pub fn mentions(&self, value: Value) -> bool {
        self.count(&|part| *part == Self::Value(value)) > 0
    }
}
