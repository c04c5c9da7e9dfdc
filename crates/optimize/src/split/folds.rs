use cranelift_entity::entity_impl;
use laneway_flow::Edge;

use crate::code::{FunctionId, Value};
use crate::facts::Finding;
use crate::plan::CopyId;

/// A clone of a function: one of its split entries.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CloneId(u32);
entity_impl!(CloneId, "clone");

/// What changes in one copy, once the plan has been applied.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Folds {
    /// The only edges that the copy leaves by. Empty if it may take any.
    pub exits: Vec<Edge>,
    /// Integer results. In the entry of a clone, parameters too.
    pub constants: Vec<(Value, u64)>,
    /// Selects, with the value of their condition.
    pub selects: Vec<(Value, bool)>,
    /// The instructions that are computed again in each other block that uses them.
    pub delayed: Vec<Value>,
    /// Divisions, with their divisor.
    pub divisors: Vec<(Value, u64)>,
    /// Indirect calls, with the function that they reach.
    pub targets: Vec<(Value, FunctionId)>,
    /// The clone that the block's call goes to.
    pub binding: Option<Binding>,
    /// In a clone's return, which of its exits this is.
    pub tag: u32,
    /// In a clone: instead of the block, call the original function afresh, and return its result.
    pub starts_over: bool,
}

/// A call edge to a split entry, with a summary edge for each of the clone's exits.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Binding {
    pub clone: CloneId,
    /// The copy of the return site for each tag. The first is the plan's own successor.
    pub returns: Vec<CopyId>,
    /// Whether to pull the clone into the caller, where its tags cost nothing.
    pub inline: bool,
}

impl Folds {
    pub(crate) fn add(&mut self, finding: Finding) {
        fn insert<T: PartialEq>(known: &mut Vec<(Value, T)>, value: Value, result: T) {
            if known.iter().all(|entry| entry.0 != value) {
                known.push((value, result));
            }
        }
        match finding {
            Finding::Decided(edge) => self.exits = vec![edge],
            Finding::Constant(value, result) => insert(&mut self.constants, value, result),
            Finding::Selected(select, side) => insert(&mut self.selects, select, side),
            Finding::Called(call, function) => insert(&mut self.targets, call, function),
            Finding::Reduced(division, by) => insert(&mut self.divisors, division, by),
            Finding::Repeated(_) => {}
        }
    }

    /// Adds the branches and selects that `other` decides.
    pub(crate) fn absorb(&mut self, other: &Self) {
        other.selects.iter().for_each(|&(select, side)| self.add(Finding::Selected(select, side)));
        if !other.exits.is_empty() && self.exits.len() != 1 {
            self.exits.clone_from(&other.exits);
        }
    }

    pub fn allows(&self, edge: Edge) -> bool {
        self.exits.is_empty() || self.exits.contains(&edge)
    }
}
