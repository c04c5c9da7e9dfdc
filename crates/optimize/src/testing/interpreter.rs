//! Runs functions through their plans, and fails the test if a fold is ever untrue.

use std::collections::BTreeMap;

use cranelift_entity::{EntityRef, SecondaryMap};
use laneway_flow::{Block, Digraph, Edge, Order, Path};

use super::Functions;
use super::carriers::{Carriers, Memory};
use crate::code::*;
use crate::edit::Patch;
use crate::plan::CopyId;
use crate::profile::{Move, ProfileStore, Trail};
use crate::runs::Runs;
use crate::split::{Folds, Rewrite, Splitting};

/// A run that has not returned by then is cut off.
const MOST_BLOCKS: usize = 120;

/// Pointers start out among so few addresses that they often alias.
const CELLS: usize = 4;

pub(super) fn truncate(value: u64, bits: u8) -> u64 {
    value & (u64::MAX >> (64 - bits))
}

fn signed(value: u64, bits: u8) -> i64 {
    ((value << (64 - bits)) as i64) >> (64 - bits)
}

/// None where LLVM gives poison or undefined behaviour.
pub fn compute(op: Binary, x: u64, y: u64, bits: u8) -> Option<u64> {
    let shift = (y < bits.into()).then_some(y);
    let result = match op {
        Binary::Add => x.wrapping_add(y),
        Binary::Sub => x.wrapping_sub(y),
        Binary::Mul => x.wrapping_mul(y),
        Binary::UnsignedDiv => x.checked_div(y)?,
        Binary::UnsignedRem => x.checked_rem(y)?,
        Binary::And => x & y,
        Binary::Or => x | y,
        Binary::Xor => x ^ y,
        Binary::ShiftLeft => x << shift?,
        Binary::ShiftRight => x >> shift?,
        Binary::SignedShiftRight => (signed(x, bits) >> shift?) as u64,
        Binary::UnsignedMin => x.min(y),
        Binary::UnsignedMax => x.max(y),
        Binary::SignedMin => signed(x, bits).min(signed(y, bits)) as u64,
        Binary::SignedMax => signed(x, bits).max(signed(y, bits)) as u64,
    };
    Some(truncate(result, bits))
}

pub fn compare(predicate: Predicate, x: u64, y: u64, bits: u8) -> bool {
    let (sx, sy) = (signed(x, bits), signed(y, bits));
    let outcomes =
        [x == y, x != y, x < y, x <= y, x > y, x >= y, sx < sy, sx <= sy, sx > sy, sx >= sy];
    outcomes[super::PREDICATES.iter().position(|&known| known == predicate).unwrap()]
}

pub(super) fn bits(body: &Body, value: Value) -> u8 {
    body.values[value].ty.bits().unwrap_or(64)
}

/// What an instruction without effects makes of these operands.
pub(super) fn evaluate(body: &Body, value: Value, operands: &[u64]) -> Option<u64> {
    let result = match (&body.values[value].op, operands) {
        (&Op::Binary(op, ..), &[x, y]) => compute(op, x, y, bits(body, value))?,
        (&Op::Compare(test, left, _), &[x, y]) => compare(test, x, y, bits(body, left)).into(),
        (&Op::Cast(Cast::SignExtend, from), &[x]) => signed(x, bits(body, from)) as u64,
        (Op::Cast(..) | Op::Freeze(_), &[x]) => x,
        (&Op::Field(_, index), &[pair]) => pair >> (8 * index),
        (&Op::WithField(_, index, _), &[pair, x]) => {
            pair & !(0xff << (8 * index)) | x << (8 * index)
        }
        (Op::Select { .. }, &[condition, x, y]) => [y, x][condition as usize],
        (&Op::Offset { offset, .. }, &[base]) => base.wrapping_add_signed(offset),
        (&Op::Element { scale, offset, .. }, &[base, index]) => {
            base.wrapping_add(index.wrapping_mul(scale.cast_unsigned())).wrapping_add_signed(offset)
        }
        other => unreachable!("{other:?}"),
    };
    Some(truncate(result, bits(body, value)))
}

/// What a run did.
#[derive(Default)]
pub struct Run {
    /// Each store, and what the first function returned.
    pub effects: Vec<(u64, u64)>,
    /// False if it was cut off, or did something undefined.
    pub finished: bool,
    pub moves: Vec<Move>,
    /// The edges of each call, in order.
    pub calls: Vec<(FunctionId, Vec<Edge>)>,
    /// The branches that ran and were not decided.
    pub branches: u64,
    /// How often each copy of a function's own rewrite ran.
    pub copies: BTreeMap<(FunctionId, CopyId), u64>,
}

/// Runs function 0, with `splittings` applied. `inputs` are its arguments, then the memory, then
/// over and over whatever else is unknown.
pub fn run(program: &Functions, splittings: &[Splitting], inputs: &[u64]) -> Run {
    run_changed(program, splittings, &[], inputs, MOST_BLOCKS)
}

/// The same, for a program whose original is known to finish.
pub fn run_patiently(program: &Functions, splittings: &[Splitting], inputs: &[u64]) -> Run {
    run_changed(program, splittings, &[], inputs, 16 * MOST_BLOCKS)
}

/// The same with `patches` applied, which fails the test if a carrier ever has the wrong value.
pub fn run_patched(program: &Functions, patches: &[(FunctionId, Patch)], inputs: &[u64]) -> Run {
    run_changed(program, &[], patches, inputs, MOST_BLOCKS)
}

fn run_changed(
    program: &Functions,
    splittings: &[Splitting],
    patches: &[(FunctionId, Patch)],
    inputs: &[u64],
    blocks_left: usize,
) -> Run {
    let mut machine = Machine {
        program,
        splittings,
        patches,
        inputs,
        used: 0,
        memory: Memory::default(),
        blocks_left,
        run: Run::default(),
    };
    let first = super::function(0);
    let body = program.body(first);
    let argument = |&parameter: &Value| match body.values[parameter].ty {
        Type::Pointer => machine.input() % CELLS as u64,
        _ => machine.input(),
    };
    let arguments: Vec<_> = body.parameters.iter().map(argument).collect();
    machine.memory.initial = (0..CELLS).map(|_| machine.input()).collect();
    if let Some((result, _)) = machine.call_original(first, &arguments) {
        machine.run.effects.push((u64::MAX, result));
        machine.run.finished = true;
    }
    machine.run
}

struct Machine<'a> {
    program: &'a Functions,
    splittings: &'a [Splitting],
    patches: &'a [(FunctionId, Patch)],
    inputs: &'a [u64],
    used: usize,
    memory: Memory,
    blocks_left: usize,
    run: Run,
}

/// A rewrite, and the splitting whose clones it calls.
type Form<'a> = Option<(&'a Rewrite, &'a Splitting)>;

impl<'a> Machine<'a> {
    fn input(&mut self) -> u64 {
        self.used += 1;
        self.inputs[(self.used - 1) % self.inputs.len()]
    }

    fn call_original(&mut self, function: FunctionId, arguments: &[u64]) -> Option<(u64, u32)> {
        let splitting = self.splittings.iter().find(|it| it.root().function == function);
        self.call(function, splitting.map(|it| (it.root(), it)), arguments)
    }

    /// Returns the result and the tag.
    fn call(
        &mut self,
        function: FunctionId,
        form: Form<'a>,
        arguments: &[u64],
    ) -> Option<(u64, u32)> {
        let body = self.program.body(function);
        let mut values = initial_values(body, arguments);
        let (mut block, mut copy, unchanged) =
            (body.graph.entry(), CopyId::new(0), Folds::default());
        let mut carriers =
            self.patches.iter().find(|it| it.0 == function).map(|it| Carriers::new(body, &it.1));
        let frame = self.run.calls.len();
        self.run.calls.push((function, Vec::new()));
        loop {
            self.blocks_left = self.blocks_left.checked_sub(1)?;
            let (code, folds) =
                (&body.blocks[block], form.map_or(&unchanged, |it| &it.0.folds[copy]));
            assert!(form.is_none_or(|it| it.0.plan.block(copy) == block));
            *self.run.copies.entry((function, copy)).or_default() += 1;
            if folds.starts_over {
                return Some((self.call_original(function, arguments)?.0, folds.tag));
            }
            let mut tag = None;
            for &value in &code.instructions {
                values[value] = match code.call.as_ref().filter(|call| call.result == value) {
                    Some(call) if self.throws(body, block) => values[call.result],
                    Some(call) => {
                        let (result, returned) =
                            self.make_call((function, block), call, form, folds, &values)?;
                        tag = Some(returned);
                        result
                    }
                    None => self.execute(body, value, &values)?,
                };
                carriers.iter_mut().for_each(|it| it.after(value, &values, &self.memory));
            }
            check(body, folds, &values);
            let edge = match (&code.exit, &code.call) {
                (&Exit::Return(result), _) => {
                    if let Some(Move::Call(caller, site)) = self.pending_call() {
                        self.run.moves.push(Move::Return { from: block, to: (caller, site) });
                    }
                    return Some((result.map_or(0, |result| values[result]), folds.tag));
                }
                (_, Some(_)) => body.graph.outgoing(block)[usize::from(tag.is_none())],
                _ => self.choose(body, block, &values)?,
            };
            assert!(folds.allows(edge), "{copy} of {function:?} took a folded edge");
            self.run.branches +=
                u64::from(code.exit.selector().is_some() && folds.exits.len() != 1);
            self.run.calls[frame].1.push(edge);
            self.run.moves.extend(tag.is_none().then_some(Move::Edge(function, edge)));
            carriers.iter_mut().for_each(|it| it.cross(edge, &values, &self.memory));
            let moves: Vec<_> =
                body.phi_moves(edge).map(|(phi, input)| (phi, values[input])).collect();
            moves.into_iter().for_each(|(phi, result)| values[phi] = result);
            copy = match (form, folds.binding.as_ref().zip(tag)) {
                (_, Some((binding, tag))) => binding.returns[tag as usize],
                (Some((rewrite, _)), None) => rewrite.plan.follow(copy, edge, &body.graph),
                (None, None) => copy,
            };
            block = body.graph.target(edge);
        }
    }

    /// A call with a second edge sometimes writes memory and throws, in place of running.
    fn throws(&mut self, body: &Body, block: Block) -> bool {
        let throws = body.graph.outgoing(block).len() > 1 && self.input().is_multiple_of(4);
        if throws {
            self.scribble();
        }
        throws
    }

    fn scribble(&mut self) {
        let (address, value) = (self.input(), self.input());
        self.store(address % (2 * CELLS as u64), value);
    }

    fn store(&mut self, address: u64, value: u64) {
        self.memory.written.insert(address, value);
        self.run.effects.push((address, value));
    }

    fn make_call(
        &mut self,
        site: (FunctionId, Block),
        call: &SplittableCall,
        form: Form<'a>,
        folds: &Folds,
        values: &SecondaryMap<Value, u64>,
    ) -> Option<(u64, u32)> {
        let arguments: Vec<_> = self
            .program
            .body(site.0)
            .arguments(call)
            .iter()
            .map(|&argument| values[argument])
            .collect();
        self.run.moves.push(Move::Call(site.0, site.1));
        match folds.binding.as_ref().zip(form) {
            Some((binding, (_, it))) => {
                self.call(call.callee, Some((&it.clones()[binding.clone], it)), &arguments)
            }
            None => self.call_original(call.callee, &arguments),
        }
    }

    fn pending_call(&self) -> Option<Move> {
        let mut depth = 0;
        self.run.moves.iter().rev().copied().find(|step| {
            depth += match step {
                Move::Return { .. } => 1,
                Move::Call(..) => -1,
                Move::Edge(..) => 0,
            };
            depth < 0
        })
    }

    fn execute(
        &mut self,
        body: &Body,
        value: Value,
        values: &SecondaryMap<Value, u64>,
    ) -> Option<u64> {
        let result = match body.values[value].op {
            Op::Phi(_) => values[value],
            Op::Load(access) if body.null_is_invalid && values[access.address] == 0 => return None,
            Op::Load(access) => self.memory.read(values[access.address]),
            Op::Store(access, stored) => {
                self.store(values[access.address], values[stored]);
                0
            }
            Op::Write | Op::Barrier => {
                self.scribble();
                0
            }
            Op::Opaque => self.input(),
            ref op => evaluate(
                body,
                value,
                &Vec::from_iter(op.operands().into_iter().map(|it| values[it])),
            )?,
        };
        Some(truncate(result, bits(body, value)))
    }

    fn choose(
        &mut self,
        body: &Body,
        block: Block,
        values: &SecondaryMap<Value, u64>,
    ) -> Option<Edge> {
        let outgoing = body.graph.outgoing(block);
        let case = |cases: &[(u64, Edge)], value| {
            cases.iter().find(|it| it.0 == values[value]).map(|it| it.1)
        };
        match body.blocks[block].exit {
            Exit::Branch { condition, if_true, if_false } => {
                Some(if values[condition] == 1 { if_true } else { if_false })
            }
            Exit::Switch { value, ref cases, default, .. } => case(cases, value).or(Some(default)),
            Exit::Indirect(Some((index, ref entries))) => case(entries, index),
            Exit::Indirect(None) => {
                let state = self.run.effects.len() as u64 + values[body.parameters[0]];
                Some(outgoing[state as usize % outgoing.len()])
            }
            _ => Some(outgoing[0]),
        }
    }
}

fn initial_values(body: &Body, arguments: &[u64]) -> SecondaryMap<Value, u64> {
    let mut values = SecondaryMap::new();
    for (value, definition) in &body.values {
        values[value] = match definition.op {
            Op::Constant(constant) => constant,
            Op::Structure(ref members) => {
                members.iter().flatten().rfold(0, |all, it| all << 8 | it)
            }
            Op::Symbol(symbol) => (CELLS + symbol.index()) as u64,
            _ => 0,
        };
    }
    for (&parameter, &argument) in body.parameters.iter().zip(arguments) {
        values[parameter] = truncate(argument, body.values[parameter].ty.bits().unwrap());
    }
    values
}

fn check(body: &Body, folds: &Folds, values: &SecondaryMap<Value, u64>) {
    for &(value, constant) in &folds.constants {
        assert_eq!(values[value], constant, "{value}");
    }
    for &(division, divisor) in &folds.divisors {
        assert_eq!(values[body.values[division].divisor().unwrap()], divisor, "{division}");
    }
    for &(select, side) in &folds.selects {
        let Op::Select { condition, .. } = body.values[select].op else { panic!() };
        assert_eq!(values[condition] == 1, side, "{select}");
    }
}

/// The profile of some runs of the unchanged program, those that finished.
pub fn profile(program: &Functions, runs: &[Run]) -> ProfileStore {
    let mut store = ProfileStore::default();
    for run in runs.iter().filter(|run| run.finished) {
        store.trails.extend(
            run.moves
                .chunks(12)
                .map(|moves| Trail { moves: moves.to_vec(), count: Runs::undivided(1) }),
        );
        for (function, edges) in &run.calls {
            let graph = &program.body(*function).graph;
            let order = Order::new(graph);
            let is_cut = |edge: &Edge| order.is_back_edge(graph.source(*edge), graph.target(*edge));
            let mut start = graph.entry();
            let pieces: Vec<_> = edges.split_inclusive(is_cut).collect();
            let last: &[&[Edge]] = if edges.last().is_none_or(is_cut) { &[&[]] } else { &[] };
            for piece in pieces.iter().chain(last) {
                let mut edges = piece.to_vec();
                let exit = edges.pop_if(|edge| is_cut(edge));
                store.record(*function, graph, vec![Path { start, edges, exit, count: 1 }]);
                start = exit.map_or(start, |exit| graph.target(exit));
            }
            let extension =
                |piece: &[Edge]| Vec::from_iter(piece.iter().copied().take_while(|it| !is_cut(it)));
            let pairs = pieces
                .windows(2)
                .map(|pair| ([pair[0], &extension(pair[1])].concat(), Runs::undivided(1)));
            store.entry(*function).loops.extend(pairs);
        }
    }
    store
}
