//! Random programs, and random runs of them.

use cranelift_entity::EntityRef;
use fastrand::Rng;
use laneway_flow::{Block, Digraph, Graph};

use crate::program::{Callee, Ending, Function, Outcome};
use crate::testing::{self, Called, Run};
use crate::{FunctionId, Program, Selection};

const FUNCTIONS: usize = 6;

/// Nothing calls it: it only ever runs as a signal handler.
pub const HANDLER: usize = FUNCTIONS;

/// The program has irreducible loops, unreachable blocks, recursion, calls through pointers,
/// exceptions and tail calls.
pub fn program(rng: &mut Rng) -> Program {
    testing::program((0..=HANDLER).map(|id| function(id, rng)))
}

fn function(id: usize, rng: &mut Rng) -> Function {
    let blocks = rng.usize(1..10);
    let (mut edges, mut calls) = (Vec::new(), Vec::new());
    for block in 0..blocks {
        if block + 1 < blocks && (block == 0 || rng.u8(..8) > 0) {
            edges.push((block, rng.usize(block + 1..blocks.min(block + 3))));
            edges.extend((0..rng.usize(..3)).map(|_| (block, rng.usize(1..blocks))));
        }
        while rng.u8(..4) == 0 {
            let direct = |callee| (block, Callee::Direct(FunctionId::new(callee)));
            match rng.u8(..8) {
                0 => calls.push((block, Callee::Indirect)),
                _ if id == HANDLER => calls.push(direct(rng.usize(..FUNCTIONS))),
                1 => calls.push(direct(rng.usize(..=id))),
                _ => calls.extend(rng.choice(id + 1..FUNCTIONS).map(direct)),
            }
        }
    }
    let mut function = testing::function(&format!("f{id}"), Graph::new(blocks, edges), &calls);
    function.exposed = id == 0 || id == HANDLER || rng.u8(..3) == 0;
    for body in function.blocks.values_mut() {
        body.is_barrier = rng.u8(..20) == 0;
        match (body.outcomes.len(), rng.u8(..12)) {
            (0, 0 | 1) => body.ending = Ending::NoReturn,
            (0, 2) => (body.ending, function.exposed) = (Ending::TailCall, true),
            (2, ..8) if !body.calls.is_empty() => {
                body.ending = Ending::Invoke;
                body.outcomes = vec![Outcome::Always, Outcome::Unwind];
            }
            _ => {}
        }
    }
    function
}

/// Some of the program's loops and calls.
pub fn selection(program: &Program, rng: &mut Rng) -> Selection {
    let (mut selection, odds) = (Selection::hot(program, |_, _| 0.0), rng.u8(2..6));
    selection.functions.retain(|_| rng.u8(..odds) == 0);
    selection.loops.retain(|_| rng.u8(..odds) == 0);
    selection.calls.retain(|_| rng.u8(..odds) == 0);
    selection.with_both_halves(program)
}

/// Up to `count` runs from the first function. Those that would take too long are left out.
pub fn runs(program: &Program, count: usize, rng: &mut Rng) -> Vec<Run> {
    (0..count).filter_map(|_| Some(run(program, 0, &mut 150, rng)?.0)).collect()
}

/// A run that returns.
pub fn returning_run(
    program: &Program,
    function: usize,
    fuel: &mut u32,
    rng: &mut Rng,
) -> Option<Run> {
    run(program, function, fuel, rng).and_then(|(run, returned)| returned.then_some(run))
}

/// A run of at most `fuel` blocks, and whether it returned.
fn run(program: &Program, id: usize, fuel: &mut u32, rng: &mut Rng) -> Option<(Run, bool)> {
    let mut trace = Run::new(id, &[], []);
    let Function { graph, blocks, .. } = &program.functions[trace.function];
    let mut block = graph.entry();
    loop {
        *fuel = fuel.checked_sub(1)?;
        trace.blocks.push(block);
        let body = &blocks[block];
        let mut threw = false;
        for (index, &callee) in body.calls.iter().enumerate() {
            let (called, returned) = call(program, callee, fuel, rng)?;
            trace.calls.push(called);
            threw = !returned;
            if threw && (body.ending != Ending::Invoke || index + 1 < body.calls.len()) {
                return Some((trace, false));
            }
        }
        let successors: Vec<Block> = graph.successors(block).collect();
        block = match body.ending {
            Ending::Branch => rng.choice(successors)?,
            Ending::Invoke => successors[usize::from(threw)],
            ending => return Some((trace, ending != Ending::NoReturn)),
        };
    }
}

fn call(
    program: &Program,
    callee: Callee,
    fuel: &mut u32,
    rng: &mut Rng,
) -> Option<(Called, bool)> {
    let exposed = |&id: &usize| program.functions[FunctionId::new(id)].exposed;
    let target = match callee {
        Callee::Direct(callee) => callee.index(),
        Callee::Indirect => rng.choice((0..FUNCTIONS).filter(exposed).collect::<Vec<_>>())?,
    };
    if callee == Callee::Indirect && rng.bool() {
        let callbacks = (0..rng.u8(..3)).filter_map(|_| returning_run(program, target, fuel, rng));
        return Some((Called::Library(callbacks.collect()), true));
    }
    run(program, target, fuel, rng).map(|(run, returned)| (Called::Function(run), returned))
}
