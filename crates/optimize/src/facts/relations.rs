//! How two values compare: as branches have shown, and as follows from that.
//!
//! Each value is taken as a base plus a constant, where that sum cannot have wrapped. A search then
//! goes upwards from one base to the other, and adds up the least distance of each step.
//!
//! ```text
//!   i < n,  n <= min(a, b)        =>        i + 1 <= a
//! ```

use super::{Analyzer, Facts};
use crate::code::{Binary, Cast, Op, Predicate, Range, Value};

/// How many steps a search takes, and how many it tries in all.
const LONGEST_CHAIN: u32 = 3;
const MOST_STEPS: u32 = 24;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    Unsigned,
    Signed,
}

impl Sign {
    /// "Less than", and "at most".
    fn predicates(self) -> (Predicate, Predicate) {
        match self {
            Self::Unsigned => (Predicate::BELOW, Predicate::BELOW_OR_EQUAL),
            Self::Signed => (Predicate::LESS, Predicate::LESS_OR_EQUAL),
        }
    }

    fn bounds(self, range: Range) -> (i128, i128) {
        match (self, range.unsigned_bounds(), range.signed_bounds()) {
            (Self::Unsigned, (low, high), _) => (low.into(), high.into()),
            (Self::Signed, _, (low, high)) => (low.into(), high.into()),
        }
    }
}

struct Search<'a> {
    analyzer: &'a Analyzer<'a>,
    facts: &'a Facts,
    sign: Sign,
    steps: u32,
}

impl Analyzer<'_> {
    /// What branches have shown of how the two compare.
    pub fn ordering(&self, left: Value, right: Value, facts: &Facts) -> Predicate {
        let (left, right) = (facts.leader(left), facts.leader(right));
        let known = |pair| facts.orderings.get(pair).unwrap_or(Predicate::ANY);
        match left.cmp(&right) {
            std::cmp::Ordering::Equal if self.is_undefined(left) => Predicate::ANY,
            std::cmp::Ordering::Equal => Predicate::EQUAL,
            std::cmp::Ordering::Less => known((left, right)),
            std::cmp::Ordering::Greater => known((right, left)).swapped(),
        }
    }

    /// What follows for the two, as far as that may decide `test`.
    pub(super) fn derived_ordering(
        &self,
        test: Predicate,
        (left, right): (Value, Value),
        ranges: (Range, Range),
        facts: &Facts,
    ) -> Predicate {
        let (left, right) = (facts.leader(left), facts.leader(right));
        // Numbers that are not negative compare alike in both ways.
        let agree = ranges.0.signed_bounds().0 >= 0 && ranges.1.signed_bounds().0 >= 0;
        let mut known = Predicate::ANY;
        for sign in [Sign::Unsigned, Sign::Signed] {
            let (less, _) = sign.predicates();
            if !agree && less.decides(test).is_none() {
                continue;
            }
            let at_most = |low, high| {
                let distance = Search { analyzer: self, facts, sign, steps: 0 }.distance(
                    low,
                    high,
                    LONGEST_CHAIN,
                );
                let pick = |(less, at_most)| match distance {
                    Some(1..) => less,
                    Some(0) => at_most,
                    _ => Predicate::ANY,
                };
                let [unsigned, signed] =
                    [Sign::Unsigned, Sign::Signed].map(|it| pick(it.predicates()));
                if agree { unsigned.and(signed) } else { pick(sign.predicates()) }
            };
            known = known.and(at_most(left, right)).and(at_most(right, left).swapped());
        }
        known
    }
}

impl Search<'_> {
    fn op(&self, value: Value) -> &Op {
        &self.analyzer.body.values[value].op
    }

    /// The values that branches have shown `value` to be at most, each with the least distance.
    fn noted_above(
        &self,
        is_it: impl Fn(Value) -> bool,
    ) -> impl Iterator<Item = (Value, Value, i128)> {
        let (less, at_most) = self.sign.predicates();
        let both_ways =
            |((a, b), known): ((Value, Value), Predicate)| [(a, b, known), (b, a, known.swapped())];
        let pairs = self.facts.orderings.iter().flat_map(both_ways);
        pairs
            .filter(move |&(low, _, known)| known.implies(at_most) && is_it(low))
            .map(move |(low, high, known)| (low, high, known.implies(less).into()))
    }

    /// Its base and constant, if it is written as such a sum.
    fn summands(&self, value: Value) -> Option<(Value, i128)> {
        let (base, constant) = match *self.op(value) {
            Op::Offset { base, offset, .. } => (base, offset),
            Op::Binary(Binary::Add, base, constant) if let Op::Constant(_) = self.op(constant) => {
                (base, self.analyzer.noted_range(constant, self.facts)?.signed_bounds().0)
            }
            _ => return None,
        };
        Some((self.facts.leader(base), constant.into()))
    }

    /// The same if the sum cannot have wrapped, and otherwise the value itself.
    fn split(&self, value: Value) -> (Value, i128) {
        let is_exact = |&(base, constant): &(Value, i128)| {
            let Some(range) = self.analyzer.noted_range(base, self.facts) else { return false };
            let (low, high) = self.sign.bounds(range);
            let (least, greatest) = self.sign.bounds(Range::full(range.bits()));
            // No object lies at either end of the address space.
            let stays_in_object = self.sign == Sign::Unsigned
                && matches!(self.op(value), Op::Offset { in_bounds: true, .. });
            stays_in_object && constant >= 0
                || low + constant >= least && high + constant <= greatest
                || constant == 1 && self.noted_above(|it| it == base).any(|it| it.2 > 0)
        };
        self.summands(value).filter(is_exact).unwrap_or((value, 0))
    }

    /// The operands that `value` is at most, by its definition, each with the least distance.
    fn operands_above(&self, value: Value) -> Vec<(Value, i128)> {
        use Binary::*;
        let Op::Binary(op, left, right) = *self.op(value) else { return Vec::new() };
        let is_less_taken =
            || self.analyzer.ordering(right, left, self.facts).implies(Predicate::BELOW_OR_EQUAL);
        match (self.sign, op) {
            (Sign::Signed, SignedMin) | (Sign::Unsigned, UnsignedMin | And) => {
                vec![(left, 0), (right, 0)]
            }
            (Sign::Unsigned, ShiftRight | UnsignedDiv) => vec![(left, 0)],
            (Sign::Unsigned, UnsignedRem) => vec![(left, 0), (right, 1)],
            (Sign::Unsigned, Sub) if is_less_taken() => vec![(left, 0)],
            _ => Vec::new(),
        }
    }

    /// How much `high` exceeds `low` at least, which may be negative.
    fn distance(&mut self, low: Value, high: Value, depth: u32) -> Option<i128> {
        let (low, high) = (self.facts.leader(low), self.facts.leader(high));
        let ((base, from), (top, to)) = (self.split(low), self.split(high));
        self.steps += 1;
        if self.analyzer.is_undefined(base) || self.analyzer.is_undefined(top) {
            return None;
        }
        if base == top || low == high {
            return Some(to - from);
        }
        let depth = depth.checked_sub(1).filter(|_| self.steps < MOST_STEPS)?;
        // Each way is a pair to go on with, and what the step to it has gained.
        let mut ways = Vec::new();
        let may_share_base = |it| it == base || self.summands(it).is_some_and(|sum| sum.0 == base);
        for (noted, above, least) in self.noted_above(may_share_base) {
            let (own, constant) = if noted == base { (base, 0) } else { self.split(noted) };
            ways.extend((own == base).then_some((above, high, least + constant - from)));
        }
        ways.extend(
            self.operands_above(base).into_iter().map(|(above, least)| (above, high, least - from)),
        );
        match (self.sign, self.op(base), self.op(top)) {
            (Sign::Signed, _, &Op::Binary(Binary::SignedMax, a, b))
            | (Sign::Unsigned, _, &Op::Binary(Binary::UnsignedMax | Binary::Or, a, b)) => {
                ways.extend([(low, a, to), (low, b, to)]);
            }
            (Sign::Signed, &Op::Cast(Cast::SignExtend, a), &Op::Cast(Cast::SignExtend, b))
            | (Sign::Unsigned, &Op::Cast(Cast::ZeroExtend, a), &Op::Cast(Cast::ZeroExtend, b))
                if self.analyzer.body.values[a].ty == self.analyzer.body.values[b].ty =>
            {
                ways.push((a, b, to - from));
            }
            _ => {}
        }
        let go_on = |(low, high, gained)| Some(self.distance(low, high, depth)? + gained);
        ways.into_iter().filter_map(go_on).max()
    }
}
