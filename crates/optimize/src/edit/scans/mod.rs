//! The edit that lets a loop skip, a vector at a time, the iterations that only test bytes.
//!
//! It looks at one *cycle*: a way from the loop's header back to it, which steps each of the
//! header's phis by a constant, and has no effect that the next iteration would not overwrite.
//! An iteration is skipped only if it is sure to take that
//! cycle, so the tests here may err in one direction.

mod classes;
mod cycle;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use laneway_flow::{Block, Edge};

use self::cycle::{Course, Cycle};
use crate::code::{Binary, Body, Code, Distance, Exit, Op, Predicate, Type, Value};

const MOST_STREAMS: usize = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scan {
    /// From the header back to it.
    pub cycle: Vec<Edge>,
    /// The header's phis that change, with their steps.
    pub counters: Vec<(Value, i64)>,
    /// In the order in which the cycle tests them, since each may guard a load that the next needs.
    pub bounds: Vec<Bound>,
    /// The addresses of the bytes that an iteration reads. Each steps by one.
    pub streams: Vec<Value>,
    /// Nothing is skipped while one of these writes near a stream.
    pub stores: Vec<Value>,
    /// An iteration that is within the bounds and passes all of these takes the cycle.
    pub tests: Vec<ByteTest>,
}

/// A scan, and how often one of its vectors is expected to hold a stop, and how often none.
#[derive(Clone, Debug)]
pub struct CountedScan {
    pub scan: Scan,
    pub vectors: [u64; 2],
}

/// The cycle goes on at least until a value that steps by one reaches a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bound {
    pub counter: Value,
    /// None for the largest value of its type, where it would wrap.
    pub limit: Option<Value>,
    pub order: Order,
    pub falls: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Unequal,
    Unsigned,
    Signed,
}

/// A byte of a stream passes if it matches, or if it does not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ByteTest {
    pub stream: usize,
    pub matching: Matching,
    pub stops_at_match: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Matching {
    Ranges(Vec<RangeInclusive<u8>>),
    /// The low byte of a value that the cycle does not change.
    Value(Value),
    /// The byte of another stream.
    Stream(usize),
}

impl Scan {
    pub fn along(code: &dyn Code, edges: &[Edge]) -> Option<Self> {
        let body = code.body();
        let cycle = Cycle::new(body, edges).filter(|_| body.may_use_vectors)?;
        let is_stream = |load: &Value| cycle.streams.iter().any(|it| it.0 == *load);
        let changes = |&load: &Value| {
            matches!(body.values[load].op, Op::Load(_))
                && !is_stream(&load)
                && cycle.stores.iter().any(|&it| code.may_clobber(it, load, Distance::Far))
        };
        if cycle.instructions.iter().any(changes) {
            return None;
        }
        let mut reader = Reader {
            code,
            bounds: Vec::new(),
            classes: vec![classes::ALL; cycle.streams.len()],
            tests: Vec::new(),
            is_data_tested: false,
            cycle: &cycle,
        };
        for &edge in edges {
            let block = body.graph.source(edge);
            // What is read only if a byte has passed may not be there.
            let mut loads = cycle.streams.iter().map(|it| &it.0).chain(&cycle.fixed_loads);
            if reader.is_data_tested && loads.any(|&it| body.values[it].block == Some(block)) {
                return None;
            }
            reader.follow(block, edge)?;
        }
        let Reader { mut bounds, classes, mut tests, .. } = reader;
        bounds.extend(&cycle.wraps);
        for (stream, class) in classes.iter().enumerate().filter(|it| *it.1 != classes::ALL) {
            let (ranges, stops_at_match) = classes::as_ranges(class)?;
            tests.push(ByteTest { stream, matching: Matching::Ranges(ranges), stops_at_match });
        }
        let streams = Vec::from_iter(cycle.streams.iter().map(|it| it.1));
        let (counters, stores, cycle) = (cycle.counters, cycle.stores, edges.to_vec());
        (!tests.is_empty() && streams.len() <= MOST_STREAMS).then_some(Self {
            cycle,
            counters,
            bounds,
            streams,
            stores,
            tests,
        })
    }

    /// Whether making either leaves the blocks and the values that the other names as they were.
    pub fn is_apart_from(&self, other: &Self, body: &Body) -> bool {
        let blocks = |it: &Self| Vec::from_iter(it.cycle.iter().map(|&it| body.graph.source(it)));
        let names_counter = |it: &Self, of: &Self| {
            let sought = it.tests.iter().filter_map(|test| match test.matching {
                Matching::Value(value) => Some(value),
                _ => None,
            });
            let mut named = sought.chain(it.bounds.iter().filter_map(|bound| bound.limit));
            named.any(|value| of.counters.iter().any(|counter| counter.0 == value))
        };
        blocks(self).iter().all(|block| !blocks(other).contains(block))
            && !names_counter(self, other)
            && !names_counter(other, self)
    }
}

/// Turns the branches of a cycle into bounds and tests.
struct Reader<'a> {
    code: &'a dyn Code,
    cycle: &'a Cycle<'a>,
    bounds: Vec<Bound>,
    /// For each stream, the bytes that pass.
    classes: Vec<classes::Class>,
    tests: Vec<ByteTest>,
    is_data_tested: bool,
}

impl Reader<'_> {
    fn follow(&mut self, block: Block, edge: Edge) -> Option<()> {
        match &self.code.body().blocks[block].exit {
            Exit::Jump => Some(()),
            Exit::Branch { condition, if_true, .. } => self.require(*condition, edge == *if_true),
            Exit::Switch { value, cases, default, .. } => self.restrict(*value, |found| {
                cases.iter().find(|it| it.0 == found).map_or(*default, |it| it.1) == edge
            }),
            _ => None,
        }
    }

    fn require(&mut self, condition: Value, outcome: bool) -> Option<()> {
        let (values, condition) = (&self.code.body().values, self.cycle.resolve(condition));
        let is = |value: Value, wanted: bool| matches!(values[value].op, Op::Constant(it) if it == u64::from(wanted));
        if matches!(self.cycle.course(condition), Course::OfByte(_)) {
            return self.restrict(condition, |found| found == u64::from(outcome));
        }
        let [first, second] = match values[condition].op {
            Op::Constant(_) => return is(condition, outcome).then_some(()),
            Op::Compare(test, left, right) => {
                let test = if outcome { test } else { test.negated() };
                return (self.compare(test, left, right))
                    .or_else(|| self.compare(test.swapped(), right, left));
            }
            Op::Binary(Binary::And, left, right) if outcome => [left, right],
            Op::Binary(Binary::Or, left, right) if !outcome => [left, right],
            Op::Select { condition, if_true, if_false } if outcome && is(if_false, false) => {
                [condition, if_true]
            }
            Op::Select { condition, if_true, if_false } if !outcome && is(if_true, true) => {
                [condition, if_false]
            }
            _ => return None,
        };
        self.require(first, outcome)?;
        self.require(second, outcome)
    }

    /// Keeps in its stream's class the bytes for which `value` passes.
    fn restrict(&mut self, value: Value, passes: impl Fn(u64) -> bool) -> Option<()> {
        let Course::OfByte(stream) = self.cycle.course(value) else { return None };
        for (byte, is_in) in (0..=u8::MAX).zip(&mut self.classes[stream]) {
            *is_in &= classes::evaluate(self.code, self.cycle, value, byte).is_some_and(&passes);
        }
        self.is_data_tested = true;
        Some(())
    }

    fn compare(&mut self, test: Predicate, left: Value, right: Value) -> Option<()> {
        let is_fixed = self.cycle.course(right) == Course::Steps(0);
        if let Course::Steps(step @ (1 | -1)) = self.cycle.course(left) {
            let order = match if step < 0 { test.swapped() } else { test } {
                Predicate::NOT_EQUAL => Order::Unequal,
                Predicate::BELOW | Predicate::BELOW_OR_EQUAL => Order::Unsigned,
                Predicate::LESS | Predicate::LESS_OR_EQUAL => Order::Signed,
                _ => return None,
            };
            let bound = Bound { counter: left, limit: Some(right), order, falls: step < 0 };
            return is_fixed.then(|| self.bounds.push(bound));
        }
        let (stream, widening) = self.cycle.byte(left)?;
        let is_integer = matches!(self.code.body().values[right].ty, Type::Integer(_));
        let matching = match self.cycle.byte(right) {
            Some((other, same)) if same == widening && test == Predicate::EQUAL => {
                Matching::Stream(other)
            }
            // If the low bytes differ, so do the values.
            _ if is_fixed && is_integer && test == Predicate::NOT_EQUAL => Matching::Value(right),
            _ if is_fixed && widening.is_none() && test == Predicate::EQUAL => {
                Matching::Value(right)
            }
            _ => return None,
        };
        self.tests.push(ByteTest { stream, matching, stops_at_match: test != Predicate::EQUAL });
        self.is_data_tested = true;
        Some(())
    }
}
