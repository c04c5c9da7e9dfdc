//! How much of the work each compiled function did.

use std::cmp::Reverse;

use cranelift_entity::SecondaryMap;
use laneway_paths::program::FileId;
use laneway_paths::{FunctionId, Program, Step};

use crate::coverage::weight;
use crate::names::Owner;
use crate::reach::declaration;
use crate::time::{Cost, Timing};

/// Code that was inlined into a function counts as its own.
#[derive(Clone, Default)]
pub struct Work<'a> {
    pub time: Cost<'a>,
    pub instructions: u128,
    /// How many paths execute some of them.
    pub paths: usize,
}

#[derive(Default)]
pub struct WorkByFunction<'a>(SecondaryMap<FunctionId, Work<'a>>);

impl<'a> WorkByFunction<'a> {
    pub fn add_path(
        &mut self,
        program: &Program,
        timing: Option<&Timing<'a>>,
        steps: &[Step],
        count: u64,
    ) {
        if let Some(timing) = timing {
            for own in steps.chunk_by(|a, b| a.function == b.function) {
                self.0[own[0].function].time.add(&timing.cost(own), count as f64);
            }
        }
        for step in steps {
            self.0[step.function].instructions +=
                u128::from(count) * u128::from(step.instructions(program));
        }
        let mut visited: Vec<FunctionId> = steps.iter().map(|step| step.function).collect();
        visited.sort_unstable();
        visited.dedup();
        visited.into_iter().for_each(|function| self.0[function].paths += 1);
    }

    /// The `wanted` functions that ran, by time and then by instructions.
    pub fn ranked(&self, wanted: impl Fn(FunctionId) -> bool) -> Vec<(FunctionId, Work<'a>)> {
        let ran = self.0.iter().filter(|&(id, work)| work.paths > 0 && wanted(id));
        let mut ranked: Vec<_> = ran.map(|(id, work)| (id, work.clone())).collect();
        ranked.sort_by_key(|(_, work)| Reverse((weight(work.time.all), work.instructions)));
        ranked
    }
}

pub fn place_of(program: &Program, function: FunctionId) -> Option<(FileId, u32)> {
    declaration(program, Owner::of(program, function))
}
