//! What the facts at one point show of one value.

use super::{Analyzer, Facts, Operand};
use crate::code::{
    Access, Callee, Constant, FunctionId, Op, Predicate, Range, Symbol, Type, Value,
};

/// How many definitions deep a value is evaluated again, in case a branch has since told us more
/// about its operands.
const EVALUATION_DEPTH: u32 = 2;

/// The entries of a constant that one load reads, one for each value of an index.
pub struct Lookup<'a> {
    table: &'a Constant,
    offset: i64,
    scale: i64,
    bytes: u32,
}

impl Lookup<'_> {
    fn offset(&self, index: u64) -> i64 {
        self.offset.wrapping_add(self.scale.wrapping_mul(index.cast_signed()))
    }

    /// None outside the table, which programs do read, or if the load takes only some of the bits.
    pub(super) fn entry(&self, index: u64, ty: Type) -> Option<u64> {
        let is_whole = matches!(ty, Type::Integer(bits) if u32::from(bits) == 8 * self.bytes);
        self.table.integer(self.offset(index), self.bytes).filter(|_| is_whole)
    }

    pub fn entries(&self, indexes: Range, ty: Type) -> Option<Range> {
        let entries = indexes.members()?.map(|index| self.entry(index, ty));
        Range::of(&entries.collect::<Option<Vec<_>>>()?, ty.bits()?)
    }
}

impl Analyzer<'_> {
    /// The range of an integer or a pointer.
    pub fn range(&self, value: Value, facts: &Facts) -> Option<Range> {
        self.range_within(value, facts, EVALUATION_DEPTH)
    }

    /// The same, with no look at its operands.
    pub(super) fn noted_range(&self, value: Value, facts: &Facts) -> Option<Range> {
        self.range_within(value, facts, 0)
    }

    fn range_within(&self, value: Value, facts: &Facts, depth: u32) -> Option<Range> {
        let leader = facts.leader(value);
        let definition = &self.body.values[leader];
        let bits = definition.ty.bits()?;
        if let Op::Constant(constant) = definition.op {
            return Some(Range::exactly(constant, bits));
        }
        let sources = [
            facts.ranges.get(leader),
            (leader != value).then(|| facts.ranges.get(value)).flatten(),
            definition.bound,
            depth.checked_sub(1).and_then(|depth| self.evaluate(leader, facts, depth)),
        ];
        // Sources disagree only in code that never runs.
        let narrow = |known: Range, source| known.intersection(source).unwrap_or(known);
        Some(sources.into_iter().flatten().reduce(narrow).unwrap_or(Range::full(bits)))
    }

    fn evaluate(&self, value: Value, facts: &Facts, depth: u32) -> Option<Range> {
        let range = |operand| self.range_within(operand, facts, depth);
        let definition = &self.body.values[value];
        let bits = definition.ty.bits()?;
        match definition.op {
            Op::Binary(op, left, right) => Some(range(left)?.binary(op, range(right)?)),
            Op::Cast(cast, operand) => Some(range(operand)?.cast(cast, bits)),
            Op::Select { condition, if_true, if_false } => match range(condition)?.constant() {
                Some(1) => range(if_true),
                Some(_) => range(if_false),
                None => Some(range(if_true)?.union(range(if_false)?)),
            },
            Op::Compare(predicate, left, right) => {
                let ranges = (range(left)?, range(right)?);
                let outcome = self.outcome(predicate, Some((left, right)), ranges, facts)?;
                Some(Range::exactly(outcome.into(), 1))
            }
            Op::Field(structure, index) => match self.field(structure, index, facts)? {
                Operand::Constant(constant) => Some(Range::exactly(constant, bits)),
                Operand::Value(member) => range(member),
            },
            Op::Load(access) => {
                let (lookup, index) = self.indexed_lookup(access, facts)?;
                lookup.entries(index.map_or(Some(Range::exactly(0, 64)), range)?, definition.ty)
            }
            _ => None,
        }
    }

    /// The result of comparing two values in these ranges, if there is only one.
    pub fn outcome(
        &self,
        predicate: Predicate,
        values: Option<(Value, Value)>,
        ranges: (Range, Range),
        facts: &Facts,
    ) -> Option<bool> {
        let by_ranges = ranges.0.ordering(ranges.1);
        by_ranges.decides(predicate).or_else(|| {
            let (left, right) = values?;
            let known = by_ranges.and(self.ordering(left, right, facts));
            let are_variable = ranges.0.constant().or(ranges.1.constant()).is_none();
            let derived = || self.derived_ordering(predicate, (left, right), ranges, facts);
            known
                .decides(predicate)
                .or_else(|| known.and(are_variable.then(derived)?).decides(predicate))
        })
    }

    /// What was put into a member of a structure.
    pub fn field(&self, mut structure: Value, index: u32, facts: &Facts) -> Option<Operand> {
        loop {
            match self.body.values[facts.leader(structure)].op {
                Op::WithField(_, own, member) if own == index => return self.name(member, facts),
                Op::WithField(rest, ..) => structure = rest,
                Op::Structure(ref members) => {
                    return members[index as usize].map(Operand::Constant);
                }
                _ => return None,
            }
        }
    }

    /// For a load of so many bytes from `base + offset + scale * index`.
    pub fn lookup(
        &self,
        base: Value,
        (offset, scale): (i64, i64),
        bytes: u32,
        facts: &Facts,
    ) -> Option<Lookup<'_>> {
        let (base, further) = self.split_pointer(base, facts);
        let Symbol::Within(table, start) = self.symbol(base)? else { return None };
        Some(Lookup {
            table,
            offset: offset.wrapping_add(further).wrapping_add(*start),
            scale,
            bytes,
        })
    }

    /// The same for an access, with its index if it has one.
    pub(super) fn indexed_lookup(
        &self,
        access: Access,
        facts: &Facts,
    ) -> Option<(Lookup<'_>, Option<Value>)> {
        let (pointer, own) = self.split_pointer(access.address, facts);
        let (base, steps, index) = match self.body.values[pointer].op {
            Op::Element { base, index, scale, offset } => {
                (base, (own.wrapping_add(offset), scale), Some(index))
            }
            _ => (pointer, (own, 0), None),
        };
        Some((self.lookup(base, steps, access.bytes, facts)?, index))
    }

    fn symbol(&self, value: Value) -> Option<&Symbol> {
        matches!(self.body.values[value].op, Op::Symbol(_)).then(|| self.code.symbol(value))?
    }

    /// The only function that an indirect call can reach.
    pub(super) fn target(&self, callee: Callee, facts: &Facts) -> Option<FunctionId> {
        let Callee::Indirect(pointer) = callee else { return None };
        let pointer = facts.leader(pointer);
        if let Some(&Symbol::Function(function)) = self.symbol(pointer) {
            return Some(function);
        }
        let Op::Load(access) = self.body.values[pointer].op else { return None };
        let (lookup, index) = self.indexed_lookup(access, facts)?;
        let index = index.map_or(Some(0), |it| self.range(it, facts)?.constant())?;
        lookup.table.function(lookup.offset(index))
    }
}
