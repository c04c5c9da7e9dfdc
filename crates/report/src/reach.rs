//! Which functions no path came to.

use std::collections::BTreeSet;

use cranelift_entity::{EntitySet, SecondaryMap};
use laneway_flow::Block;
use laneway_paths::program::{Callee, FileId, Function};
use laneway_paths::{FunctionId, Program};
use rustc_hash::FxHashSet;

use crate::names::Owner;
use crate::trail::outwards;

/// The blocks of each function that lie on some path.
pub type Reached = SecondaryMap<FunctionId, FxHashSet<Block>>;

/// The functions, as written, of which no copy ran, in the order of the source.
pub fn unreached(program: &Program, reached: &Reached) -> Vec<Owner> {
    let entered = entered(program, reached);
    let (mut all, mut ran) = (BTreeSet::new(), BTreeSet::new());
    for (id, function) in &program.functions {
        // Without probes nothing is known, and nothing is claimed.
        let unknown = function.skipped.is_some();
        let own = Owner::of(program, id);
        all.insert(own);
        ran.extend((unknown || entered.contains(id)).then_some(own));
        for block in function.graph.blocks() {
            let owners = owners(program, function, block);
            if unknown || reached[id].contains(&block) { &mut ran } else { &mut all }
                .extend(owners);
        }
    }
    let mut unreached: Vec<Owner> = all.difference(&ran).copied().collect();
    unreached.sort_by_key(|&owner| {
        declaration(program, owner).map(|(file, line)| (&program.sources.files[file].name, line))
    });
    unreached
}

pub fn declaration(program: &Program, owner: Owner) -> Option<(FileId, u32)> {
    let Owner::Routine(routine) = owner else { return None };
    let routine = &program.sources.routines[routine];
    Some((routine.file, routine.line))
}

/// The functions, as written, that have code in `block`.
pub fn owners(program: &Program, function: &Function, block: Block) -> impl Iterator<Item = Owner> {
    let locations = function.blocks[block].parts.iter().flat_map(|part| &part.locations);
    locations
        .flat_map(|&location| outwards(&program.sources, location))
        .map(|location| Owner::Routine(program.sources.locations[location].routine))
}

/// A function may finish no path, when one that it calls exits. It still ran if it is `main`, or
/// the only caller of a function that ran.
fn entered(program: &Program, reached: &Reached) -> EntitySet<FunctionId> {
    let mut callers: SecondaryMap<FunctionId, BTreeSet<FunctionId>> = SecondaryMap::new();
    for (caller, function) in &program.functions {
        for &callee in function.blocks.values().flat_map(|body| &body.calls) {
            if let Callee::Direct(callee) = callee
                && callee != caller
            {
                callers[callee].insert(caller);
            }
        }
    }
    let functions = || program.functions.keys();
    let mut pending: Vec<FunctionId> = functions().filter(|&id| !reached[id].is_empty()).collect();
    if !pending.is_empty() {
        pending.extend(functions().find(|&id| program.functions[id].name == "main"));
    }
    let mut entered = EntitySet::new();
    while let Some(id) = pending.pop() {
        if entered.insert(id) && !program.functions[id].exposed && callers[id].len() == 1 {
            pending.extend(&callers[id]);
        }
    }
    entered
}
