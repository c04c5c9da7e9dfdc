//! Where a program's time went, by samples of a build without counters.

use std::collections::BTreeMap;

use laneway_flow::Block;
use serde::{Deserialize, Serialize};

use crate::{FunctionId, Program, Step};

/// Names one [`crate::program::Part`] of a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PartId {
    pub function: FunctionId,
    block: u32,
    part: u32,
}

/// All times are nanoseconds of CPU time. The order of fields is the file format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Times {
    /// How many the parts' times rest on.
    pub samples: u64,
    /// What the program's processes spent neither in a part, nor in a call that one made.
    pub elsewhere: u64,
    pub parts: BTreeMap<PartId, PartTime>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PartTime {
    /// In the workloads that were sampled. A merged profile may count more.
    pub runs: u64,
    pub own: u64,
    /// In code that has no paths, by the symbol that the part called. That is empty if it is unknown.
    pub libraries: BTreeMap<String, u64>,
}

impl PartId {
    pub fn new(function: FunctionId, block: Block, part: usize) -> Self {
        Self { function, block: block.as_u32(), part: part as u32 }
    }

    /// None if the program has no such part.
    pub fn instructions(self, program: &Program) -> Option<u32> {
        let body = program
            .functions
            .get(self.function)?
            .blocks
            .values()
            .as_slice()
            .get(self.block as usize)?;
        Some(body.parts.get(self.part as usize)?.instructions)
    }
}

impl Step {
    pub fn part_ids(&self) -> impl Iterator<Item = PartId> {
        self.parts.clone().map(|part| PartId::new(self.function, self.block, part))
    }
}

impl Times {
    pub(crate) fn add(&mut self, other: Self) {
        let add = |total: &mut u64, more| *total = total.saturating_add(more);
        add(&mut self.samples, other.samples);
        add(&mut self.elsewhere, other.elsewhere);
        for (id, more) in other.parts {
            let part = self.parts.entry(id).or_default();
            add(&mut part.runs, more.runs);
            add(&mut part.own, more.own);
            for (callee, time) in more.libraries {
                add(part.libraries.entry(callee).or_default(), time);
            }
        }
    }
}
