//! How facts pass through a block's instructions and along its edges.

use std::cell::RefCell;

use cranelift_entity::EntityRef;
use laneway_flow::{Block, Edge, Order};
use rustc_hash::FxHashMap;

use super::{Cell, Content, Expression, Facts, Finding};
use crate::code::{
    Access, Binary, Body, Cast, Code, Distance, Op, Predicate, Range, Shape, Type, Value, overlap,
};

/// Remembering more computations than this makes long functions quadratic, and a value from that
/// far back would not be in a register anyway. The older half is forgotten.
const MOST_COMPUTATIONS: usize = 256;

/// The same for ranges, for leaders and for orderings, which matter from further back.
const MOST_RELATIONS: usize = 512;

/// Every write is checked against every remembered cell, so their number is bounded too.
const MOST_CELLS: usize = 64;

/// How many definitions deep a value is evaluated again, in case a branch has since told us more
/// about its operands.
const EVALUATION_DEPTH: u32 = 2;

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
        let moves: Vec<_> = (self.body.phi_moves(edge))
            .filter(|&(_, input)| !self.is_undefined(input))
            .map(|(phi, input)| (phi, facts.leader(input), self.range(input, &facts)))
            .collect();
        let target = self.body.graph.target(edge);
        if self.is_back_edge(edge) {
            facts.retain_values(|value| self.rank(value) < self.order.rank(target));
            // Alias analysis does not compare addresses of different iterations.
            facts.memory = Default::default();
        }
        for (phi, leader, range) in moves {
            if self.rank(leader) < self.order.rank(target) {
                facts.leaders.set(phi, leader);
            }
            // The phi has its own range too, for merges at which its leaders differ.
            if let Some(range) = range.filter(|range| !range.is_full()) {
                facts.ranges.set(phi, range);
            }
        }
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
                let cell = self.access(access, facts);
                self.clobber(value, cell, facts);
                if let Some(cell) = cell.filter(|_| !self.is_undefined(stored)) {
                    facts.memory.set(cell, Content { value: facts.leader(stored), access: value });
                }
                None
            }
            ref op if op.synchronizes() => {
                facts.memory = Default::default();
                None
            }
            ref op if op.writes() => {
                self.clobber(value, None, facts);
                None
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
            _ => self.selected(value, facts).or(earlier.map(|_| Finding::Repeated(value))),
        }
    }

    fn selected(&self, value: Value, facts: &Facts) -> Option<Finding> {
        let Op::Select { condition, .. } = self.body.values[value].op else { return None };
        Some(Finding::Selected(value, self.range(condition, facts)?.constant()? == 1))
    }

    /// The value that the load repeats, if any.
    fn load(&self, load: Value, access: Access, facts: &mut Facts) -> Option<Value> {
        let cell = self.access(access, facts)?;
        let known = facts.content(cell);
        if known.is_none() {
            facts.memory.set(cell, Content { value: load, access: load });
        }
        known
    }

    /// Notes that the address was dereferenced, and names the cell.
    fn access(
        &self,
        Access { address, shape, bytes, .. }: Access,
        facts: &mut Facts,
    ) -> Option<Cell> {
        let mut object = address;
        while let Op::Offset { base, in_bounds: true, .. } = self.body.values[object].op {
            object = base;
        }
        if self.body.null_is_invalid {
            // If it is null after all, this code never runs, and any facts will do.
            let _ = self.assume(object, Range::all_but(0, 64), facts);
        }
        self.canonical(Cell { base: address, offset: 0, shape, bytes }, facts)
    }

    /// The same cell, from the earliest base that is known.
    pub fn canonical(&self, mut cell: Cell, facts: &Facts) -> Option<Cell> {
        cell.base = facts.leader(cell.base);
        while let Op::Offset { base, offset, .. } = self.body.values[cell.base].op {
            cell.base = facts.leader(base);
            cell.offset = cell.offset.wrapping_add(offset);
        }
        (!self.is_undefined(cell.base)).then_some(cell)
    }

    fn clobber(&self, writer: Value, written: Option<Cell>, facts: &mut Facts) {
        facts.memory.retain(|cell, content| match written.filter(|it| it.base == cell.base) {
            Some(written) => !overlap((written.offset, written.bytes), (cell.offset, cell.bytes)),
            None => !self.code.may_clobber(writer, content.access, Distance::Near),
        });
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

    /// The range of an integer or a pointer.
    pub fn range(&self, value: Value, facts: &Facts) -> Option<Range> {
        self.range_within(value, facts, EVALUATION_DEPTH)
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
        Some(sources.into_iter().flatten().fold(Range::full(bits), narrow))
    }

    fn evaluate(&self, value: Value, facts: &Facts, depth: u32) -> Option<Range> {
        let range = |operand| self.range_within(operand, facts, depth);
        let definition = &self.body.values[value];
        match definition.op {
            Op::Binary(op, left, right) => Some(range(left)?.binary(op, range(right)?)),
            Op::Cast(cast, operand) => Some(range(operand)?.cast(cast, definition.ty.bits()?)),
            Op::Select { condition, if_true, if_false } => match range(condition)?.constant() {
                Some(1) => range(if_true),
                Some(_) => range(if_false),
                None => Some(range(if_true)?.union(range(if_false)?)),
            },
            Op::Compare(predicate, left, right) => {
                let known = range(left)?.ordering(range(right)?);
                let known = known.and(self.ordering(left, right, facts));
                known.decides(predicate).map(|outcome| Range::exactly(outcome.into(), 1))
            }
            _ => None,
        }
    }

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
        facts.ranges.halve_beyond(MOST_RELATIONS, |value, _| age(value));
        facts.leaders.halve_beyond(MOST_RELATIONS, |value, _| age(value));
        facts.orderings.halve_beyond(MOST_RELATIONS, |(a, b), _| (age(a).max(age(b)), a, b));
    }
}
