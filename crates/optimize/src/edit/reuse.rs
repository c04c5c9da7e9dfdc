//! The edit of code motion: instructions to add to a function, and results to replace by them.

use std::collections::BTreeSet;

use cranelift_entity::{PrimaryMap, entity_impl};
use laneway_flow::{Block, Edge};

use crate::code::{Body, Op, Value};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CarrierId(u32);
entity_impl!(CarrierId, "t");

/// How to compute a value again. Arithmetic wraps, and nothing in it makes poison.
#[derive(Clone, Debug)]
pub enum Formula {
    Value(Value),
    Sum {
        bits: u8,
        constant: u64,
        parts: Vec<(Formula, u64)>,
    },
    /// A pointer plus a number of bytes.
    Address(Box<[Formula; 2]>),
    /// This instruction, on other operands.
    Apply(Value, Vec<Formula>),
    /// This load, at another address.
    Load(Value, Box<Formula>),
}

/// One of the temporaries that take a value to its users.
#[derive(Clone, Debug)]
pub enum Carrier {
    Existing(Value),
    Constant(u64),
    Phi(Block, Vec<(Edge, CarrierId)>),
    Computed(Edge, Formula),
    /// Beside this selection, and by its condition.
    Select(Value, [CarrierId; 2]),
    /// After a guard: the value from before its store, or else this load.
    Guarded(CarrierId, Formula),
}

/// A test whether a store overlaps `bytes` at `base + offset`. If it does, the carriers reload.
#[derive(Clone, Debug)]
pub struct StoreGuard {
    pub store: Value,
    pub base: Formula,
    pub offset: i64,
    pub bytes: u64,
    pub carriers: Vec<CarrierId>,
}

#[derive(Clone, Debug, Default)]
pub struct Patch {
    /// Each with an instruction of its type.
    pub carriers: PrimaryMap<CarrierId, (Carrier, Value)>,
    pub guards: Vec<StoreGuard>,
    pub reused: Vec<(Value, CarrierId)>,
    /// Instructions that now stand in for others, and so must not make poison where those did not.
    pub weakened: BTreeSet<Value>,
    /// The calls that were found not to synchronize, which the verifier cannot see for itself.
    pub quiet_calls: Vec<Value>,
}

impl Patch {
    /// Whether all that it names is of the right kind. That the carriers have the right values is
    /// for the verifier to prove.
    pub(super) fn fits(&self, body: &Body) -> bool {
        let op = |value| body.values.get(value).filter(|it| it.block.is_some()).map(|it| &it.op);
        let is_repeatable = |value| {
            op(value).is_some_and(|op| {
                op.pure_call().is_some()
                    || !op.is_irreplaceable()
                        && !matches!(op, Op::Store(..) | Op::Phi(_) | Op::Opaque)
            })
        };
        let carrier_fits = |(id, (carrier, _)): (CarrierId, &(Carrier, Value))| match carrier {
            Carrier::Existing(value) => body.values.is_valid(*value),
            Carrier::Phi(block, inputs) => {
                let edges = BTreeSet::from_iter(inputs.iter().map(|input| input.0));
                let is_known = |input: &(Edge, CarrierId)| self.carriers.is_valid(input.1);
                body.blocks.is_valid(*block)
                    && edges == body.graph.incoming(*block).iter().copied().collect()
                    && inputs.iter().all(is_known)
            }
            Carrier::Select(select, sides) => {
                matches!(op(*select), Some(Op::Select { .. })) && sides.iter().all(|&it| it < id)
            }
            Carrier::Guarded(..) => self.guards.iter().any(|guard| guard.carriers.contains(&id)),
            Carrier::Constant(_) | Carrier::Computed(..) => true,
        };
        self.carriers.iter().all(carrier_fits)
            && self.guards.iter().all(|guard| matches!(op(guard.store), Some(Op::Store(..))))
            && self.quiet_calls.iter().all(|&it| matches!(op(it), Some(Op::Call(_))))
            && self.weakened.iter().all(|&value| op(value).is_some())
            && self
                .reused
                .iter()
                .all(|&(user, id)| is_repeatable(user) && self.carriers.is_valid(id))
            && BTreeSet::from_iter(self.reused.iter().map(|it| it.0)).len() == self.reused.len()
    }
}
