use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph, Edge, Order, Path};

use crate::code::*;

/// A run that has not returned by then is cut off.
const MOST_BLOCKS: usize = 80;

/// Pointers are indices into so few cells that they often alias.
const CELLS: usize = 4;

fn truncate(value: u64, bits: u8) -> u64 {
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
    };
    Some(truncate(result, bits))
}

pub fn compare(predicate: Predicate, x: u64, y: u64, bits: u8) -> bool {
    let (sx, sy) = (signed(x, bits), signed(y, bits));
    let outcomes =
        [x == y, x != y, x < y, x <= y, x > y, x >= y, sx < sy, sx <= sy, sx > sy, sx >= sy];
    outcomes[super::PREDICATES.iter().position(|&known| known == predicate).unwrap()]
}

/// One executed block.
pub struct Step {
    pub block: Block,
    pub results: BTreeMap<Value, u64>,
    /// None at the end of the run.
    pub exit: Option<Edge>,
}

/// Runs the function. `inputs` are the arguments, then over and over whatever else is unknown.
pub fn run(body: &Body, inputs: &[u64]) -> Vec<Step> {
    let mut inputs = inputs.iter().copied().cycle();
    let mut input = || inputs.next().unwrap();
    let bits = |value: Value| body.values[value].ty.bits().unwrap_or(64);
    let mut values: SecondaryMap<Value, u64> = SecondaryMap::new();
    for (value, definition) in body.values.iter().filter(|(_, d)| d.block.is_none()) {
        values[value] = match definition.op {
            Op::Constant(constant) => constant,
            _ => truncate(input(), bits(value)),
        };
    }
    let mut memory = [0; CELLS].map(|_| input());
    let (mut block, mut steps) = (body.graph.entry(), Vec::new());
    loop {
        for &value in &body.blocks[block].instructions {
            let result = match body.values[value].op {
                Op::Phi(_) => values[value],
                Op::Binary(op, x, y) => match compute(op, values[x], values[y], bits(value)) {
                    Some(result) => result,
                    None => return steps,
                },
                Op::Compare(test, x, y) => compare(test, values[x], values[y], bits(x)).into(),
                Op::Cast(Cast::SignExtend, x) => signed(values[x], bits(x)) as u64,
                Op::Cast(_, x) => values[x],
                Op::Select { condition, if_true, if_false } => {
                    values[if values[condition] == 1 { if_true } else { if_false }]
                }
                Op::Offset { base, offset, .. } => values[base].wrapping_add_signed(offset),
                Op::Load { address, .. } => memory[values[address] as usize % CELLS],
                Op::Store { address, value, .. } => {
                    memory[values[address] as usize % CELLS] = values[value];
                    0
                }
                Op::Write | Op::Barrier => {
                    memory[input() as usize % CELLS] = input();
                    0
                }
                _ => input(),
            };
            values[value] = truncate(result, bits(value));
        }
        let outgoing = body.graph.outgoing(block);
        let exit = match body.blocks[block].exit {
            _ if outgoing.is_empty() || steps.len() == MOST_BLOCKS => None,
            Exit::Branch { condition, if_true, if_false } => {
                Some(if values[condition] == 1 { if_true } else { if_false })
            }
            Exit::Switch { value, ref cases, default } => {
                Some(cases.iter().find(|case| case.0 == values[value]).map_or(default, |c| c.1))
            }
            _ => Some(outgoing[input() as usize % outgoing.len()]),
        };
        let results = body.blocks[block].instructions.iter().map(|&v| (v, values[v])).collect();
        steps.push(Step { block, results, exit });
        let Some(edge) = exit else { return steps };
        let moves: Vec<_> = body.phi_moves(edge).map(|(phi, input)| (phi, values[input])).collect();
        moves.into_iter().for_each(|(phi, result)| values[phi] = result);
        block = body.graph.target(edge);
    }
}

/// The Ball-Larus paths of some runs.
pub fn profile(body: &Body, runs: &[Vec<Step>]) -> Vec<Path> {
    let (graph, order) = (&body.graph, Order::new(&body.graph));
    let is_cut = |edge| order.is_back_edge(graph.source(edge), graph.target(edge));
    let mut counts: BTreeMap<_, u64> = BTreeMap::new();
    for steps in
        runs.iter().flat_map(|run| run.split_inclusive(|step| step.exit.is_none_or(is_cut)))
    {
        let (last, others) = steps.split_last().unwrap();
        let edges: Vec<_> = others.iter().filter_map(|step| step.exit).collect();
        *counts.entry((steps[0].block, edges, last.exit)).or_default() += 1;
    }
    let path = |((start, edges, exit), count)| Path { start, edges, exit, count };
    counts.into_iter().map(path).collect()
}
