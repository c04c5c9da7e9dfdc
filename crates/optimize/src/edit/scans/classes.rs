//! Finds the bytes that keep a cycle going, by running its code on each.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use super::cycle::Cycle;
use crate::code::{Code, Constant, Op, Range, Symbol, Value};

/// Each takes up to three instructions. The characters of identifiers make five.
const MOST_RANGES: usize = 6;

pub type Class = [bool; 256];

pub const ALL: Class = [true; 256];

#[derive(Clone, Copy)]
enum Known<'a> {
    Number(Range),
    Within(&'a Constant, i64),
}

/// What `wanted` is if every stream has this byte. None if that is not known.
pub fn evaluate(code: &dyn Code, cycle: &Cycle<'_>, wanted: Value, byte: u8) -> Option<u64> {
    let byte = Known::Number(Range::exactly(byte.into(), 8));
    let mut known = FxHashMap::from_iter(cycle.streams.iter().map(|it| (it.0, byte)));
    for &value in &cycle.instructions {
        let operand = |it: Value| {
            let (it, values) = (cycle.resolve(it), &cycle.body.values);
            match (&values[it].op, code.symbol(it)) {
                (&Op::Constant(number), _) => {
                    Some(Known::Number(Range::exactly(number, values[it].ty.bits()?)))
                }
                (Op::Symbol(_), Some(Symbol::Within(table, at))) => Some(Known::Within(table, *at)),
                _ => known.get(&it).copied(),
            }
        };
        if let Some(result) = run(cycle, value, operand) {
            known.insert(value, result);
        }
    }
    match known.get(&cycle.resolve(wanted))? {
        Known::Number(range) => range.constant(),
        Known::Within(..) => None,
    }
}

fn run<'a>(
    cycle: &Cycle<'_>,
    value: Value,
    operand: impl Fn(Value) -> Option<Known<'a>>,
) -> Option<Known<'a>> {
    let number = |it| if let Known::Number(range) = operand(it)? { Some(range) } else { None };
    let table = |it| if let Known::Within(all, at) = operand(it)? { Some((all, at)) } else { None };
    let definition = &cycle.body.values[value];
    let bits = definition.ty.bits()?;
    Some(match definition.op {
        Op::Binary(op, left, right) => Known::Number(number(left)?.binary(op, number(right)?)),
        Op::Cast(cast, narrow) => Known::Number(number(narrow)?.cast(cast, bits)),
        Op::Compare(test, left, right) => {
            let holds = number(left)?.ordering(number(right)?).decides(test)?;
            Known::Number(Range::exactly(holds.into(), 1))
        }
        Op::Select { condition, if_true, if_false } => {
            operand(if number(condition)?.constant()? == 1 { if_true } else { if_false })?
        }
        Op::Freeze(it) => operand(it)?,
        Op::Offset { base, offset, .. } => {
            table(base).map(|(all, at)| Known::Within(all, at.wrapping_add(offset)))?
        }
        Op::Element { base, index, scale, offset } => {
            let distance = number(index)?.constant()?.cast_signed().wrapping_mul(scale);
            let (all, at) = table(base)?;
            Known::Within(all, at.wrapping_add(distance).wrapping_add(offset))
        }
        Op::Load(access) => {
            let (all, at) = table(access.address)?;
            let content =
                all.integer(at, access.bytes).filter(|_| access.bytes * 8 == bits.into())?;
            Known::Number(Range::exactly(content, bits))
        }
        _ => return None,
    })
}

/// The ranges of the class, or of its complement if those are fewer, and whether they are the latter.
pub fn as_ranges(class: &Class) -> Option<(Vec<RangeInclusive<u8>>, bool)> {
    let ranges = |are_stops: bool| {
        let members =
            Vec::from_iter((0..=u8::MAX).filter(|&it| class[usize::from(it)] != are_stops));
        let runs = members.chunk_by(|&a, &b| a + 1 == b);
        (Vec::from_iter(runs.map(|run| run[0]..=run[run.len() - 1])), are_stops)
    };
    let fewest = [true, false].map(ranges).into_iter().min_by_key(|it| it.0.len());
    fewest.filter(|it| (1..=MOST_RANGES).contains(&it.0.len()))
}
