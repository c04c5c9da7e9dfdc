//! One step of a query: answering it from what an edge shows, or moving it back past a block.

use laneway_flow::{Block, Edge};

use super::term::{Load, Term};
use crate::code::{Distance, Exit, Op, Range, Type, Value, overlap};
use crate::facts::{Baseline, Cell, Facts, Operand, Operation};

/// Back-substitution gives up on a term with more parts than this.
const LARGEST_TERM: usize = 16;

/// A select of selects is followed this deep for its few possible values.
const SELECT_DEPTH: u32 = 3;

/// A query at some point: what it asks about, and how far that is from where it was raised.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Query {
    pub term: Term,
    pub distance: Distance,
}

/// What is known of a term: ranges that between them hold its value, and a name for it.
#[derive(Default)]
struct Known {
    ranges: Vec<Range>,
    name: Option<Operand>,
}

impl Known {
    fn hull(&self) -> Option<Range> {
        self.ranges.iter().copied().reduce(Range::union)
    }
}

impl Query {
    /// Ranges that between them hold the term's value. Empty for a term that is no integer.
    ///
    /// All four sources of correlation arrive through the facts: constants, earlier branches,
    /// unsigned conversions and dereferences.
    pub fn ranges(&self, baseline: &Baseline<'_>, facts: &Facts) -> Vec<Range> {
        Evaluation { baseline, facts }.term(&self.term).ranges
    }

    /// The same query at the end of the edge's source.
    pub fn before_edge(&self, baseline: &Baseline<'_>, edge: Edge) -> Option<Self> {
        let body = baseline.body;
        let block = body.graph.target(edge);
        let is_phi =
            |it: &Term| matches!(*it, Term::Value(phi) if body.values[phi].block == Some(block));
        let term = self.term.map_if_any(&is_phi, &mut |part| match part {
            Term::Value(phi) if is_phi(&part) => {
                Some(Term::of(body, body.phi_moves(edge).find(|it| it.0 == phi)?.1))
            }
            part => Some(part),
        })?;
        let distance =
            if baseline.analyzer.is_back_edge(edge) { Distance::Far } else { self.distance };
        Some(Self { term, distance })
    }

    /// The same query before `instructions`, unless one of them hides its answer.
    pub fn before(&self, baseline: &Baseline<'_>, instructions: &[Value]) -> Option<Self> {
        let body = baseline.body;
        let mut term = self.term.clone();
        for &value in instructions.iter().rev() {
            let op = &body.values[value].op;
            if op.writes() {
                let earlier = |part: &Term| match part {
                    Term::Load(load) => self.before_write(baseline, value, load, part),
                    _ => Some(part.clone()),
                };
                let changes = |part: &Term| earlier(part).as_ref() != Some(part);
                term = term.map_if_any(&changes, &mut |part| earlier(&part))?;
            }
            if !matches!(op, Op::Phi(_)) && term.mentions(value) {
                // Around a loop, arithmetic would make a new query for every iteration.
                let endless = self.distance == Distance::Far
                    && matches!(
                        op,
                        Op::Binary(..) | Op::Offset { .. } | Op::Pure(..) | Op::Select { .. }
                    );
                let definition = Term::definition(body, value).filter(|_| !endless)?;
                term = term.map(&mut |part| {
                    Some(if part == Term::Value(value) { definition.clone() } else { part })
                })?;
            }
            if term.count(&|_| true) > LARGEST_TERM {
                return None;
            }
        }
        Some(Self { term, distance: self.distance })
    }

    /// The same query at the start of `block`.
    pub fn before_block(&self, baseline: &Baseline<'_>, block: Block) -> Option<Self> {
        self.before(baseline, &baseline.body.blocks[block].instructions)
    }

    /// What `load`, which is `part`, reads in terms of the state before `writer`.
    fn before_write(
        &self,
        baseline: &Baseline<'_>,
        writer: Value,
        load: &Load,
        part: &Term,
    ) -> Option<Term> {
        let body = baseline.body;
        let op = &body.values[writer].op;
        if let Op::Store(access, stored) = *op
            && let (base, offset) = Term::address(body, access.address)
            && base == load.base
            && !matches!(base, Term::Value(base) if baseline.analyzer.is_undefined(base))
        {
            return match overlap((offset, access.bytes), (load.offset, load.bytes)) {
                true => ((offset, access.content) == (load.offset, load.content))
                    .then(|| Term::of(body, stored)),
                false => Some(part.clone()),
            };
        }
        let clobbers = match (op, load.instruction) {
            (_, Some(reader)) => baseline.analyzer.code.may_clobber(writer, reader, self.distance),
            // A guess. Such queries only choose the callees in which to ask again.
            (Op::Store(access, _), None) => {
                (access.content, access.tag) == (load.content, load.tag)
            }
            (_, None) => true,
        };
        (!clobbers).then(|| part.clone())
    }
}

/// Whether a query may pass `edge`. To tell the ways into a computed goto's target apart would
/// cost the very test that is to be saved.
pub fn is_passable(baseline: &Baseline<'_>, edge: Edge) -> bool {
    let body = baseline.body;
    !matches!(body.blocks[body.graph.source(edge)].exit, Exit::Indirect(_))
}

struct Evaluation<'a> {
    baseline: &'a Baseline<'a>,
    facts: &'a Facts,
}

impl Evaluation<'_> {
    fn term(&self, term: &Term) -> Known {
        match *term {
            Term::Constant(constant, ty) => Known {
                ranges: Vec::from_iter(ty.bits().map(|bits| Range::exactly(constant, bits))),
                name: Some(Operand::Constant(constant)),
            },
            Term::Value(value) => self.value(value),
            Term::Load(ref load) => self
                .entries(load)
                .or_else(|| self.content(load))
                .unwrap_or_else(|| unknown(load.ty)),
            Term::Apply(operation, ty, ref operands) => {
                self.apply(operation, ty, &Vec::from_iter(operands.iter().map(|it| self.term(it))))
            }
        }
    }

    fn value(&self, value: Value) -> Known {
        let name = self.baseline.analyzer.name(value, self.facts);
        Known { ranges: self.alternatives(value, SELECT_DEPTH), name }
    }

    fn alternatives(&self, value: Value, depth: u32) -> Vec<Range> {
        let range = self.baseline.analyzer.range(value, self.facts);
        match self.baseline.body.values[self.facts.leader(value)].op {
            Op::Select { if_true, if_false, .. }
                if depth > 0 && range.is_some_and(|r| r.constant().is_none()) =>
            {
                let arms = [if_true, if_false]
                    .into_iter()
                    .flat_map(|arm| self.alternatives(arm, depth - 1));
                arms.filter_map(|arm| arm.intersection(range?)).collect()
            }
            _ => Vec::from_iter(range),
        }
    }

    /// What a load from a constant table may give.
    fn entries(&self, load: &Load) -> Option<Known> {
        let Term::Apply(Operation::Element { scale, offset }, _, ref parts) = load.base else {
            return None;
        };
        let Term::Value(base) = parts[0] else { return None };
        let steps = (offset.wrapping_add(load.offset), scale);
        let lookup = self.baseline.analyzer.lookup(base, steps, load.bytes, self.facts)?;
        let entries = lookup.entries(self.term(&parts[1]).hull()?, load.ty)?;
        let noted = self.content(load).and_then(|it| it.hull()?.intersection(entries));
        Some(Known { ranges: vec![noted.unwrap_or(entries)], name: None })
    }

    fn content(&self, &Load { ref base, offset, content, tag, bytes, .. }: &Load) -> Option<Known> {
        let Operand::Value(base) = self.term(base).name? else { return None };
        let cell =
            self.baseline.analyzer.canonical(Cell { base, offset, content, bytes }, self.facts)?;
        let content = self.facts.content(cell, tag)?;
        let by_range = || Some(Known { ranges: vec![content.range?], name: None });
        content.value.map(|value| self.value(value)).or_else(by_range)
    }

    fn apply(&self, operation: Operation, ty: Type, operands: &[Known]) -> Known {
        let analyzer = &self.baseline.analyzer;
        if let (Operation::Field(index), [Known { name: Some(Operand::Value(whole)), .. }]) =
            (operation, operands)
        {
            match analyzer.field(*whole, index, self.facts) {
                Some(Operand::Value(member)) => return self.value(member),
                Some(Operand::Constant(member)) => return self.term(&Term::Constant(member, ty)),
                None => {}
            }
        }
        let names = operands.iter().map(|operand| operand.name).collect::<Option<_>>();
        let earlier = names.and_then(|names| analyzer.result((operation, ty, names), self.facts));
        let mut known = earlier.map_or_else(|| unknown(ty), |value| self.value(value));
        if let (Some(bound), Some(computed)) = (known.hull(), self.compute(operation, ty, operands))
        {
            known.ranges = computed.into_iter().filter_map(|it| it.intersection(bound)).collect();
        }
        known
    }

    fn compute(&self, operation: Operation, ty: Type, operands: &[Known]) -> Option<Vec<Range>> {
        let each = |result: &dyn Fn(Range) -> Range| {
            operands[0].ranges.iter().map(|&it| result(it)).collect()
        };
        Some(match (operation, operands) {
            (Operation::Binary(op), [_, right]) => {
                let right = right.hull()?;
                each(&|left| left.binary(op, right))
            }
            (Operation::Cast(cast), _) => {
                let bits = ty.bits()?;
                each(&|operand| operand.cast(cast, bits))
            }
            (Operation::Compare(predicate), [left, right]) => {
                let values = match (left.name, right.name) {
                    (Some(Operand::Value(left)), Some(Operand::Value(right))) => {
                        Some((left, right))
                    }
                    _ => None,
                };
                let right = right.hull()?;
                each(&|left| {
                    let outcome = self.baseline.analyzer.outcome(
                        predicate,
                        values,
                        (left, right),
                        self.facts,
                    );
                    outcome.map_or(Range::full(1), |it| Range::exactly(it.into(), 1))
                })
            }
            (Operation::Select, [condition, if_true, if_false]) => {
                match condition.hull()?.constant() {
                    Some(1) => if_true.ranges.clone(),
                    Some(_) => if_false.ranges.clone(),
                    None => [&if_true.ranges[..], &if_false.ranges].concat(),
                }
            }
            _ => return None,
        })
    }
}

fn unknown(ty: Type) -> Known {
    Known { ranges: Vec::from_iter(ty.bits().map(Range::full)), name: None }
}
