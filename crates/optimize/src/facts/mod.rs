//! Conditional range analysis on a split plan (Melski and Reps, section 4.1).
//!
//! At each copy it knows *facts*: the range and the bits of values, how pairs of values compare, which values
//! equal an earlier one (their *leader*), and what memory holds. Branches refine the facts, and an
//! edge that contradicts them is dead. What the facts show of a block's code is a *finding*.
//!
//! ```text
//!   x = phi [0, a], [n, b]        in the copy reached from a:
//!   c = x == 0                    Constant(c, 1)
//!   br c, t, f                    Decided(edge to t)
//! ```
//!
//! Facts speak only of values defined earlier in reverse postorder. A back edge drops those about
//! its target and all later blocks, so no fact outlives a redefinition of its values.

mod assume;
mod baseline;
mod evaluate;
mod memory;
mod ranges;
mod relations;
mod solution;
mod table;
mod transfer;

use cranelift_entity::entity_impl;
use laneway_flow::Edge;

pub use self::baseline::{Baseline, DIVISION_INSTRUCTIONS};
pub use self::memory::Cell;
use self::memory::Content;
use self::ranges::Ranges;
pub use self::solution::Solution;
use self::table::Table;
pub use self::transfer::{Analyzer, Operand, Operation};
use crate::code::{FunctionId, Predicate, Range, Value};

/// Something that a copy of a block need not do at run time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Finding {
    /// The block always leaves by this edge.
    Decided(Edge),
    /// The select always takes its true, or always its false, operand.
    Selected(Value, bool),
    /// The integer instruction always has this result.
    Constant(Value, u64),
    /// The instruction repeats a value that is at hand. LLVM's clean-up removes it.
    Repeated(Value),
    /// The division always has this divisor, so LLVM makes multiplications or shifts of it.
    Reduced(Value, u64),
    /// The indirect call always reaches this function.
    Called(Value, FunctionId),
}

/// A computation, with its operands replaced by their leaders.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Expression(u32);
entity_impl!(Expression, "expression");

/// What is known at one point. The default is to know nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Facts {
    ranges: Ranges,
    /// Keyed by the lower-numbered value first.
    orderings: Table<(Value, Value), Predicate>,
    leaders: Table<Value, Value>,
    computed: Table<Expression, Value>,
    memory: Table<Cell, Content>,
}

impl Facts {
    /// Keeps what holds at both points.
    pub fn join(&mut self, other: &Self) {
        self.merge(other, Range::union);
    }

    fn widen(&mut self, other: &Self) {
        self.merge(other, Range::widened);
    }

    fn merge(&mut self, other: &Self, ranges: fn(Range, Range) -> Range) {
        let mut memory = std::mem::take(&mut self.memory);
        memory.intersect(&other.memory, |_, a, b| Content::merged((a, self), (b, other), ranges));
        self.memory = memory;
        self.ranges.intersect(&other.ranges, ranges);
        self.orderings.intersect(&other.orderings, |_, a, b| {
            Some(a.or(b)).filter(|&it| it != Predicate::ANY)
        });
        self.leaders.intersect(&other.leaders, |_, _, _| None);
        self.computed.intersect(&other.computed, |_, _, _| None);
    }

    /// The earliest value known to equal `value`.
    pub fn leader(&self, value: Value) -> Value {
        self.leaders.get(value).unwrap_or(value)
    }

    /// Notes how two different leaders compare.
    fn order(&mut self, left: Value, right: Value, known: Predicate) {
        match left < right {
            true => self.orderings.set((left, right), known),
            false => self.orderings.set((right, left), known.swapped()),
        }
    }

    /// Forgets memory, and the values that `keep` rejects. Every expression goes with its result, which is
    /// defined after its operands.
    fn retain_values(&mut self, keep: impl Fn(Value) -> bool) {
        self.ranges.retain(&keep);
        self.orderings.retain(|(left, right), _| keep(left) && keep(right));
        self.leaders.retain(|value, leader| keep(value) && keep(leader));
        self.computed.retain(|_, value| keep(value));
        self.memory = Table::default();
    }
}
