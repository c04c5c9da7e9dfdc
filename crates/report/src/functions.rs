//! How much of the work each compiled function did.

use std::cmp::Reverse;

use cranelift_entity::SecondaryMap;
use laneway_paths::program::FileId;
use laneway_paths::{FunctionId, Program, Step};

use crate::names::Owner;
use crate::reach::declaration;

/// Code that was inlined into a function counts as its own.
#[derive(Clone, Copy, Default)]
pub struct Work {
    pub instructions: u128,
    /// How many paths execute some of them.
    pub paths: usize,
}

#[derive(Default)]
pub struct WorkByFunction(SecondaryMap<FunctionId, Work>);

impl WorkByFunction {
    pub fn add_path(&mut self, program: &Program, steps: &[Step], count: u64) {
        for step in steps {
            self.0[step.function].instructions +=
                u128::from(count) * u128::from(step.instructions(program));
        }
        let mut visited: Vec<FunctionId> = steps.iter().map(|step| step.function).collect();
        visited.sort_unstable();
        visited.dedup();
        visited.into_iter().for_each(|function| self.0[function].paths += 1);
    }

    /// The `wanted` functions that ran, most work first.
    pub fn ranked(&self, wanted: impl Fn(FunctionId) -> bool) -> Vec<(FunctionId, Work)> {
        let ran = self.0.iter().filter(|&(id, work)| work.paths > 0 && wanted(id));
        let mut ranked: Vec<_> = ran.map(|(id, &work)| (id, work)).collect();
        ranked.sort_by_key(|(_, work)| Reverse(work.instructions));
        ranked
    }
}

pub fn place_of(program: &Program, function: FunctionId) -> Option<(FileId, u32)> {
    declaration(program, Owner::of(program, function))
}
