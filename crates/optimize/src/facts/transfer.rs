//! How facts pass through a block's instructions and along its edges.

use std::cell::RefCell;

use cranelift_entity::EntityRef;
use laneway_flow::{Block, Edge, Order};
use rustc_hash::FxHashMap;

use super::{Expression, Facts, Finding};
use crate::code::{Binary, Body, Cast, Code, Op, Predicate, Range, Shape, Type, Value};

/// Remembering more computations than this makes long functions quadratic, and a value from that
/// far back would not be in a register anyway. The older half is forgotten.
const MOST_COMPUTATIONS: usize = 256;

/// The same for ranges, for leaders and for orderings, which matter from further back.
const MOST_RELATIONS: usize = 512;

/// Every write is checked against every remembered cell, so their number is bounded too.
const MOST_CELLS: usize = 64;

/// The analysis of one function.
pub struct Analyzer<'code> {
    pub(crate) code: &'code dyn Code,
    pub(crate) body: &'code Body,
    pub(crate) order: Order<Block>,
    expressions: RefCell<FxHashMap<Computation, Expression>>,
}

pub type Computation = (Operation, Type, Vec<Operand>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Binary(Binary),
    Compare(Predicate),
    Cast(Cast),
    Select,
    Offset(i64),
    Element { scale: i64, offset: i64 },
    Field(u32),
    WithField(u32),
    Pure(Shape),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Operand {
    Value(Value),
    Constant(u64),
}

impl Operation {
    /// What `op` does and its operands, if its result depends on nothing else.
    pub fn of(op: &Op) -> Option<(Self, Vec<Value>)> {
        Some(match *op {
            Op::Binary(op, left, right) => (Self::Binary(op), vec![left, right]),
            Op::Compare(predicate, left, right) => (Self::Compare(predicate), vec![left, right]),
            Op::Cast(cast, operand) => (Self::Cast(cast), vec![operand]),
            Op::Select { condition, if_true, if_false } => {
                (Self::Select, vec![condition, if_true, if_false])
            }
            Op::Offset { base, offset, .. } => (Self::Offset(offset), vec![base]),
            Op::Element { base, index, scale, offset } => {
                (Self::Element { scale, offset }, vec![base, index])
            }
            Op::Field(structure, index) => (Self::Field(index), vec![structure]),
            Op::WithField(structure, index, member) => {
                (Self::WithField(index), vec![structure, member])
            }
            Op::Pure(shape, ref operands) => (Self::Pure(shape), operands.clone()),
            _ => return None,
        })
    }
}

impl<'code> Analyzer<'code> {
    pub fn new(code: &'code dyn Code) -> Self {
        let body = code.body();
        Self { code, body, order: Order::new(&body.graph), expressions: RefCell::default() }
    }

    pub fn is_back_edge(&self, edge: Edge) -> bool {
        self.order.is_back_edge(self.body.graph.source(edge), self.body.graph.target(edge))
    }

    /// Takes `facts` from the start of `block` to its end, and returns its findings, sorted.
    pub fn run_block(&self, block: Block, facts: &mut Facts) -> Vec<Finding> {
        let mut findings = Vec::new();
        for &value in &self.body.blocks[block].instructions {
            findings.extend(self.run_instruction(value, facts));
        }
        findings.extend(self.decided_edge(block, facts).map(Finding::Decided));
        findings.sort_unstable();
        self.forget_oldest(facts);
        findings
    }

    /// The facts at the start of the edge's target, from those at the end of its source. None if
    /// the edge cannot be taken.
    pub fn follow_edge(&self, edge: Edge, facts: &Facts) -> Option<Facts> {
        let mut facts = facts.clone();
        self.assume_edge(edge, &mut facts)?;
        // Phis read all their inputs before any of them changes.
        let inputs = self.body.phi_moves(edge).filter(|&(_, input)| !self.is_undefined(input));
        let (moves, ranges): (Vec<_>, Vec<_>) = inputs
            .map(|(phi, input)| ((phi, facts.leader(input)), self.range(input, &facts)))
            .unzip();
        let target = self.body.graph.target(edge);
        let lasts = |value| self.rank(value) < self.order.rank(target);
        let orderings = orderings_of_phis(&facts, &moves, lasts);
        if self.is_back_edge(edge) {
            let cells = self.carry_memory(&facts, &moves, lasts);
            facts.retain_values(lasts);
            cells.into_iter().for_each(|(cell, content)| facts.memory.set(cell, content));
        }
        for ((phi, leader), range) in moves.into_iter().zip(ranges) {
            if lasts(leader) {
                facts.leaders.set(phi, leader);
            }
            // The phi has its own range too, for merges at which its leaders differ.
            if let Some(range) = range.filter(|range| !range.is_full()) {
                facts.ranges.set(phi, range);
            }
        }
        orderings.into_iter().for_each(|(phi, other, known)| facts.order(phi, other, known));
        Some(facts)
    }

    /// Arguments and constants come before every block.
    fn rank(&self, value: Value) -> Option<u32> {
        self.body.values[value].block.and_then(|block| self.order.rank(block))
    }

    pub fn is_undefined(&self, value: Value) -> bool {
        matches!(self.body.values[value].op, Op::Undefined)
    }

    fn run_instruction(&self, value: Value, facts: &mut Facts) -> Option<Finding> {
        let definition = &self.body.values[value];
        let earlier = match definition.op {
            Op::Load(access) => self.load(value, access, facts),
            Op::Store(access, stored) => {
                self.store(value, access, stored, facts);
                None
            }
            Op::Call(ref call) => {
                let target = self.target(call.callee, facts);
                if definition.op.writes() {
                    self.clobber(value, None, facts);
                }
                return target.map(|function| Finding::Called(value, function));
            }
            Op::Write | Op::Barrier => {
                facts.memory = Default::default();
                None
            }
            // Every use gets the constant, so it does not matter if the operand was poison.
            Op::Freeze(operand) => {
                let range =
                    self.range(operand, facts).filter(|_| definition.ty != Type::Pointer)?;
                let constant = range.constant()?;
                facts.ranges.set(value, range);
                return Some(Finding::Constant(value, constant));
            }
            _ => self.simplified(value, facts).or_else(|| self.number(value, facts)),
        };
        if let Some(earlier) = earlier {
            facts.leaders.set(value, earlier);
        }
        let range = self.range(value, facts).filter(|range| !range.is_full());
        if let Some(range) = range.filter(|&range| Some(range) != definition.bound) {
            facts.ranges.set(value, range);
        }
        // A pointer is never replaced by an equal one, and an effect must stay.
        let replaceable = matches!(definition.ty, Type::Integer(_))
            && !matches!(definition.op, Op::Opaque)
            && !definition.op.is_irreplaceable();
        match range.and_then(Range::constant) {
            Some(constant) if replaceable => Some(Finding::Constant(value, constant)),
            _ => (self.selected(value, facts))
                .or(earlier.map(|_| Finding::Repeated(value)))
                .or_else(|| self.reduced(value, facts)),
        }
    }

    fn reduced(&self, value: Value, facts: &Facts) -> Option<Finding> {
        let divisor = self.body.values[value].divisor();
        let divisor = divisor.filter(|&it| !matches!(self.body.values[it].op, Op::Constant(_)))?;
        self.range(divisor, facts)?.constant().map(|it| Finding::Reduced(value, it))
    }

    fn selected(&self, value: Value, facts: &Facts) -> Option<Finding> {
        let Op::Select { condition, .. } = self.body.values[value].op else { return None };
        Some(Finding::Selected(value, self.range(condition, facts)?.constant()? == 1))
    }

    /// The operand that an instruction merely passes on.
    fn simplified(&self, value: Value, facts: &Facts) -> Option<Value> {
        let constant = |operand| self.range(operand, facts)?.constant();
        let operand = match self.body.values[value].op {
            Op::Select { condition, if_true, if_false } => {
                if constant(condition)? == 1 {
                    if_true
                } else {
                    if_false
                }
            }
            Op::Field(structure, index) => match self.field(structure, index, facts)? {
                Operand::Value(member) => member,
                Operand::Constant(_) => return None,
            },
            Op::Binary(op, ..) if op.chooses() => return None,
            Op::Binary(op, left, right) => {
                let bits = self.body.values[value].ty.bits()?;
                let neutral = match op {
                    Binary::Mul | Binary::UnsignedDiv => 1,
                    Binary::And => u64::MAX >> (64 - bits),
                    Binary::UnsignedRem => return None,
                    _ => 0,
                };
                if constant(right) == Some(neutral) {
                    left
                } else if op.commutes() && constant(left) == Some(neutral) {
                    right
                } else {
                    return None;
                }
            }
            _ => return None,
        };
        (!self.is_undefined(operand)).then(|| facts.leader(operand))
    }

    /// The earlier result of the same computation. If there is none, `value` is remembered as it.
    fn number(&self, value: Value, facts: &mut Facts) -> Option<Value> {
        let definition = &self.body.values[value];
        let (operation, operands) = Operation::of(&definition.op)?;
        let names =
            operands.iter().map(|&operand| self.name(operand, facts)).collect::<Option<_>>();
        let expression = self.expression(operation, definition.ty, names?)?;
        let earlier = facts.computed.get(expression);
        if earlier.is_none() {
            facts.computed.set(expression, value);
        }
        earlier
    }

    pub fn name(&self, value: Value, facts: &Facts) -> Option<Operand> {
        let leader = facts.leader(value);
        match self.body.values[leader].op {
            Op::Undefined => None,
            Op::Constant(constant) => Some(Operand::Constant(constant)),
            _ => Some(Operand::Value(leader)),
        }
    }

    /// The value that holds the result of a computation, if one is known to.
    pub fn result(&self, (operation, ty, names): Computation, facts: &Facts) -> Option<Value> {
        facts.computed.get(self.expression(operation, ty, names)?)
    }

    fn expression(
        &self,
        operation: Operation,
        ty: Type,
        mut names: Vec<Operand>,
    ) -> Option<Expression> {
        // Constants are named without their width, which a cast or a comparison depends on.
        if names.iter().all(|name| matches!(name, Operand::Constant(_))) {
            return None;
        }
        if matches!(operation, Operation::Binary(op) if op.commutes()) {
            names.sort_unstable();
        }
        let mut expressions = self.expressions.borrow_mut();
        let fresh = Expression::new(expressions.len());
        Some(*expressions.entry((operation, ty, names)).or_insert(fresh))
    }

    fn decided_edge(&self, block: Block, facts: &Facts) -> Option<Edge> {
        let exit = &self.body.blocks[block].exit;
        match exit.edges_for(self.range(exit.selector()?, facts)?)[..] {
            [edge] => Some(edge),
            _ => None,
        }
    }

    fn forget_oldest(&self, facts: &mut Facts) {
        let age = |value| (self.rank(value), value);
        facts.computed.halve_beyond(MOST_COMPUTATIONS, |_, value| age(value));
        facts.memory.halve_beyond(MOST_CELLS, |_, content| age(content.access));
        facts.ranges.halve_beyond(MOST_RELATIONS, age);
        facts.leaders.halve_beyond(MOST_RELATIONS, |value, _| age(value));
        facts.orderings.halve_beyond(MOST_RELATIONS, |(a, b), _| (age(a).max(age(b)), a, b));
    }
}

/// How the phis of `moves` compare with the values that last, given how their inputs do.
fn orderings_of_phis(
    facts: &Facts,
    moves: &[(Value, Value)],
    lasts: impl Fn(Value) -> bool,
) -> Vec<(Value, Value, Predicate)> {
    let mut orderings = Vec::new();
    for ((a, b), known) in facts.orderings.iter().filter(|_| !moves.is_empty()) {
        for (input, other, known) in [(a, b, known), (b, a, known.swapped())] {
            let phis = moves.iter().filter(|it| it.1 == input && lasts(other));
            orderings.extend(phis.map(|it| (it.0, other, known)));
        }
    }
    orderings
}
