//! What taking an edge teaches. Each function here returns `None` on a contradiction.

use laneway_flow::Edge;

use super::{Analyzer, Facts};
use crate::code::{Exit, Op, Predicate, Range, Type, Value};

/// How many definitions deep a branch refines: a condition, its parts, their comparisons, a cast.
const REFINEMENT_DEPTH: u32 = 6;

impl Analyzer<'_> {
    pub fn assume_edge(&self, edge: Edge, facts: &mut Facts) -> Option<()> {
        match self.body.blocks[self.body.graph.source(edge)].exit {
            Exit::Branch { condition, if_true, .. } => {
                self.assume(condition, Range::exactly((edge == if_true).into(), 1), facts)
            }
            Exit::Switch { value, ref cases, default, .. } => {
                let Some(known) = self.range(value, facts) else { return Some(()) };
                let (ours, others): (Vec<(u64, Edge)>, Vec<_>) =
                    cases.iter().filter(|case| known.contains(case.0)).partition(|c| c.1 == edge);
                let range = match known.members() {
                    _ if edge != default => {
                        Range::of(&Vec::from_iter(ours.iter().map(|case| case.0)), known.bits())
                    }
                    Some(_) => known.filtered(|it| others.iter().all(|case| case.0 != it)),
                    None => others.iter().try_fold(known, |rest, case| {
                        rest.intersection(Range::all_but(case.0, known.bits()))
                    }),
                };
                self.assume(value, range?, facts)
            }
            Exit::Indirect(Some((index, ref entries))) => {
                let bits = self.range(index, facts)?.bits();
                let ours = entries.iter().filter(|entry| entry.1 == edge).map(|entry| entry.0);
                self.assume(index, Range::of(&Vec::from_iter(ours), bits)?, facts)
            }
            _ => Some(()),
        }
    }

    pub(super) fn assume(&self, value: Value, range: Range, facts: &mut Facts) -> Option<()> {
        self.assume_within(value, range, facts, REFINEMENT_DEPTH)
    }

    fn assume_within(
        &self,
        value: Value,
        range: Range,
        facts: &mut Facts,
        depth: u32,
    ) -> Option<()> {
        let leader = facts.leader(value);
        let Some(known) = self.range(value, facts) else { return Some(()) };
        let narrowed = known.intersection(range)?;
        if self.is_undefined(leader) || narrowed == known {
            return Some(());
        }
        facts.ranges.set(leader, narrowed);
        facts.ranges.set(value, narrowed);
        match depth.checked_sub(1) {
            Some(depth) => self.assume_operands(leader, narrowed, facts, depth),
            None => Some(()),
        }
    }

    /// Passes what is known of a result on to its operands.
    fn assume_operands(
        &self,
        value: Value,
        range: Range,
        facts: &mut Facts,
        depth: u32,
    ) -> Option<()> {
        let definition = &self.body.values[value];
        let truth = range.constant().filter(|_| definition.ty == Type::Integer(1));
        let constant = |operand| self.range(operand, facts).and_then(Range::constant);
        let implied: &[(Value, Range)] = match definition.op {
            Op::Compare(predicate, left, right) => {
                let predicate = if truth == Some(1) { predicate } else { predicate.negated() };
                return self.assume_comparison(predicate, left, right, facts, depth);
            }
            Op::Binary(op, left, right) => {
                let (ours, theirs) = (self.range(left, facts)?, self.range(right, facts)?);
                let other = if op.commutes() { theirs.giving(op, ours, range)? } else { theirs };
                &[(left, ours.giving(op, theirs, range)?), (right, other)]
            }
            // The operand has this range or is poison, which says nothing of its own operands.
            Op::Freeze(operand) => {
                return self.assume_within(operand, range, facts, 0).or(Some(()));
            }
            Op::Load(access) => match self.indexed_lookup(access, facts) {
                Some((lookup, Some(index))) => {
                    let may_give = |it| {
                        lookup.entry(it, definition.ty).is_none_or(|entry| range.contains(entry))
                    };
                    &[(index, self.range(index, facts)?.filtered(may_give)?)]
                }
                _ => &[],
            },
            Op::Select { condition, if_true, if_false } => {
                let excluded = |arm| constant(arm).is_some_and(|arm| !range.contains(arm));
                if excluded(if_false) {
                    &[(condition, Range::exactly(1, 1)), (if_true, range)]
                } else if excluded(if_true) {
                    &[(condition, Range::exactly(0, 1)), (if_false, range)]
                } else {
                    &[]
                }
            }
            Op::Cast(cast, operand) => {
                &[(operand, self.range(operand, facts)?.casting_to(cast, range)?)]
            }
            _ => &[],
        };
        let mut implied = implied.iter();
        implied.try_for_each(|&(operand, range)| self.assume_within(operand, range, facts, depth))
    }

    fn assume_comparison(
        &self,
        predicate: Predicate,
        left: Value,
        right: Value,
        facts: &mut Facts,
        depth: u32,
    ) -> Option<()> {
        let (Some(left_range), Some(right_range)) =
            (self.range(left, facts), self.range(right, facts))
        else {
            return Some(());
        };
        if self.is_undefined(left) || self.is_undefined(right) {
            return Some(());
        }
        if left_range.constant().is_none() && right_range.constant().is_none() {
            let known = self.ordering(left, right, facts).and(predicate);
            facts.order(facts.leader(left), facts.leader(right), known);
        }
        self.assume_within(left, right_range.satisfying(predicate)?, facts, depth)?;
        self.assume_within(right, left_range.satisfying(predicate.swapped())?, facts, depth)
    }
}
