//! How each value of a cycle changes from one iteration to the next.

use laneway_flow::Edge;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Bound, Order};
use crate::code::{Binary, Body, Cast, Op, Type, Value};

/// In instructions. A scan's is a fraction of this.
const LONGEST_CYCLE: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Course {
    /// It can be computed at the header, and gains this much in each iteration.
    Steps(i64),
    /// It follows from constants and the byte of this stream.
    OfByte(usize),
    Unknown,
}

pub struct Cycle<'a> {
    pub body: &'a Body,
    /// Those of its blocks but for phis and exits, in the order in which they run.
    pub instructions: Vec<Value>,
    pub counters: Vec<(Value, i64)>,
    /// Each load of a byte at an address that steps by one, and that address.
    pub streams: Vec<(Value, Value)>,
    /// The loads at addresses that do not change.
    pub fixed_loads: Vec<Value>,
    /// The header's stores to such addresses. The next iteration that runs makes up for any skipped.
    pub stores: Vec<Value>,
    /// A counter that is widened steps evenly only until it wraps.
    pub wraps: Vec<Bound>,
    /// What the phis after the header are on this cycle.
    inputs: FxHashMap<Value, Value>,
    courses: FxHashMap<Value, Course>,
}

impl<'a> Cycle<'a> {
    /// None unless the edges form a cycle whose iterations can be skipped.
    pub fn new(body: &'a Body, edges: &[Edge]) -> Option<Self> {
        let (graph, (&back, _)) = (&body.graph, edges.split_last()?);
        let (mut seen, mut arrival) = (FxHashSet::default(), back);
        let (instructions, counters, streams, wraps, inputs, courses) = Default::default();
        let (fixed_loads, stores) = Default::default();
        let mut cycle = Self {
            body,
            instructions,
            counters,
            streams,
            fixed_loads,
            stores,
            wraps,
            inputs,
            courses,
        };
        for &edge in edges {
            let block = graph.source(edge);
            if block != graph.target(arrival) || !seen.insert(block) {
                return None;
            }
            for (phi, input) in body.phi_moves(arrival).filter(|_| arrival != back) {
                cycle.inputs.insert(phi, cycle.resolve(input));
            }
            let code = body.blocks[block].instructions.split_last()?.1.iter();
            cycle
                .instructions
                .extend(code.filter(|&&it| !matches!(body.values[it].op, Op::Phi(_))));
            arrival = edge;
        }
        if cycle.instructions.len() > LONGEST_CYCLE {
            return None;
        }
        for (phi, input) in body.phi_moves(back) {
            let step = cycle.distance(phi, input)?;
            cycle.courses.insert(phi, Course::Steps(step));
            cycle.counters.extend((step != 0).then_some((phi, step)));
        }
        for value in cycle.instructions.clone() {
            let is_in_header = body.values[value].block == Some(graph.target(back));
            let course = cycle.derive(value, is_in_header)?;
            cycle.courses.insert(value, course);
        }
        Some(cycle)
    }

    pub fn resolve(&self, value: Value) -> Value {
        *self.inputs.get(&value).unwrap_or(&value)
    }

    pub fn course(&self, value: Value) -> Course {
        match self.body.values[self.resolve(value)].op {
            Op::Undefined => Course::Unknown,
            _ => *self.courses.get(&self.resolve(value)).unwrap_or(&Course::Steps(0)),
        }
    }

    /// The stream whose byte it is, and how that was widened.
    pub fn byte(&self, value: Value) -> Option<(usize, Option<Cast>)> {
        let (load, widening) = match self.body.values[self.resolve(value)].op {
            Op::Cast(cast, narrow) if cast != Cast::Truncate => (narrow, Some(cast)),
            _ => (value, None),
        };
        Some((self.streams.iter().position(|it| it.0 == self.resolve(load))?, widening))
    }

    fn constant(&self, value: Value) -> Option<i64> {
        let definition = &self.body.values[self.resolve(value)];
        let (Op::Constant(number), Some(bits)) = (&definition.op, definition.ty.bits()) else {
            return None;
        };
        Some((number << (64 - bits)).cast_signed() >> (64 - bits))
    }

    /// The constant that the cycle adds to `phi` to get `next`.
    fn distance(&self, phi: Value, mut next: Value) -> Option<i64> {
        let mut sum = 0_i64;
        for _ in 0..=LONGEST_CYCLE {
            next = self.resolve(next);
            if next == phi {
                return (sum == 0 || self.body.values[phi].ty.bits()? >= 8).then_some(sum);
            }
            let (earlier, step) = match self.body.values[next].op {
                _ if !self.instructions.contains(&next) => return None,
                Op::Offset { base, offset, .. } => (base, offset),
                Op::Binary(Binary::Add, left, right) => (left, self.constant(right)?),
                _ => return None,
            };
            (next, sum) = (earlier, sum.checked_add(step)?);
        }
        None
    }

    /// None for an instruction that must not be skipped.
    fn derive(&mut self, value: Value, is_in_header: bool) -> Option<Course> {
        let definition = &self.body.values[value];
        let step =
            |it: Value| if let Course::Steps(it) = self.course(it) { Some(it) } else { None };
        let steps = match definition.op {
            _ if definition.traits.may_trap && !matches!(definition.op, Op::Load(_)) => {
                return None;
            }
            _ if definition.traits.calls => return None,
            Op::Load(access) => match step(access.address) {
                Some(1) if definition.ty == Type::Integer(8) => {
                    self.streams.push((value, access.address));
                    return Some(Course::OfByte(self.streams.len() - 1));
                }
                Some(0) => {
                    self.fixed_loads.push(value);
                    Some(0)
                }
                _ => None,
            },
            Op::Store(access, _) if is_in_header && step(access.address) == Some(0) => {
                self.stores.push(value);
                return Some(Course::Unknown);
            }
            Op::Offset { base, .. } => step(base),
            Op::Element { base, index, scale, .. } => (step(base).zip(step(index)))
                .map(|(base, index)| base.wrapping_add(index.wrapping_mul(scale))),
            Op::Binary(Binary::Add, a, b) => step(a).zip(step(b)).map(|(a, b)| a.wrapping_add(b)),
            Op::Binary(Binary::Sub, a, b) => step(a).zip(step(b)).map(|(a, b)| a.wrapping_sub(b)),
            Op::Cast(Cast::Truncate, wide) => step(wide),
            Op::Cast(cast, counter) if step(counter) == Some(1) => {
                let order = if cast == Cast::SignExtend { Order::Signed } else { Order::Unsigned };
                self.wraps.push(Bound { counter, limit: None, order, falls: false });
                Some(1)
            }
            Op::Binary(..) | Op::Cast(..) | Op::Compare(..) | Op::Select { .. } | Op::Pure(..) => {
                definition.op.operands().into_iter().all(|it| step(it) == Some(0)).then_some(0)
            }
            Op::Freeze(_) => None,
            _ => return None,
        };
        Some(steps.map_or_else(|| self.of_one_byte(value), Course::Steps))
    }

    fn of_one_byte(&self, value: Value) -> Course {
        let operands = self.body.values[value].op.operands().into_iter();
        let is_known = |&it: &Value| {
            matches!(self.body.values[self.resolve(it)].op, Op::Constant(_) | Op::Symbol(_))
        };
        let mut courses = operands.filter(|it| !is_known(it)).map(|it| self.course(it));
        match courses.next() {
            Some(first @ Course::OfByte(_)) if courses.all(|it| it == first) => first,
            _ => Course::Unknown,
        }
    }
}
