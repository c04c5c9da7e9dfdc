//! Where each function's paths are counted: in the array if they are few, else in the hash table.

use cranelift_entity::PrimaryMap;
use serde::{Deserialize, Serialize};

use super::{PathId, Ranges};
use crate::FunctionId;
use crate::probe::{Action, Local, Sum};

/// Zero marks a free entry of the table, and one is left for schemes to mean no path.
pub const FIRST_NUMBER: u64 = 2;

/// A function with more counters than this (1 MiB) would touch a page for nearly every path.
const FUNCTION_ARRAY_LIMIT: u64 = 1 << 17;

/// The whole array takes at most 8 MiB of each thread's file.
const ARRAY_LIMIT: u64 = 1 << 20;

/// The table's first level has at most 2¹⁸ entries (6 MiB), so that most programs' hot paths find
/// their own entry free, and at least 2⁸. It grows by further levels.
const TABLE_BITS: std::ops::RangeInclusive<u32> = 8..=18;

/// Where it can, the first level has four to eight entries for each possible key.
const SPARE_BITS: u32 = 3;

/// The room that one thread's counters start with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Storage {
    /// The number of 64-bit counters in the array. The table follows them.
    pub array_length: u64,
    /// The table's first level has 2 to the power of this many entries.
    pub table_bits: u32,
}

impl Storage {
    fn new(array_length: u64, keys: u64) -> Self {
        let wanted_bits = keys.max(1).ilog2() + SPARE_BITS;
        Self { array_length, table_bits: wanted_bits.clamp(*TABLE_BITS.start(), *TABLE_BITS.end()) }
    }

    /// No array, and a table for the pairs of so many things.
    pub(super) fn for_pairs(things: u64) -> Self {
        Self::new(0, things.saturating_pow(2))
    }
}

/// How many numbers a function needs: each of its paths can occur in each of its contexts.
#[derive(Clone, Copy)]
pub struct Demand {
    pub paths: u64,
    pub contexts: u64,
}

impl Demand {
    fn counters(self) -> u64 {
        self.paths.saturating_mul(self.contexts)
    }
}

struct Allotment {
    demand: Demand,
    first_number: u64,
    first_counter: Option<u64>,
}

/// One path of one function, in one context.
pub struct Located {
    pub function: FunctionId,
    pub path: u64,
    pub context: u64,
}

pub struct Counters {
    functions: PrimaryMap<FunctionId, Allotment>,
    numbers: Ranges<FunctionId>,
    array: Ranges<FunctionId>,
}

impl Counters {
    pub fn new(demands: impl IntoIterator<Item = Demand>) -> Self {
        let allot = |demand| Allotment { demand, first_number: 0, first_counter: None };
        let mut functions: PrimaryMap<FunctionId, _> = demands.into_iter().map(allot).collect();
        // Then most functions get counters in the array, and numbers that fit in an instruction.
        let mut smallest_first: Vec<_> = functions.iter_mut().collect();
        smallest_first.sort_by_key(|(_, allotment)| allotment.demand.counters());

        let (mut numbers, mut array) = (Ranges::starting_at(FIRST_NUMBER), Ranges::starting_at(0));
        for (function, allotment) in smallest_first {
            allotment.first_number = numbers.push(function, allotment.demand.paths);
            let length = allotment.demand.counters();
            if length <= FUNCTION_ARRAY_LIMIT && array.end + length <= ARRAY_LIMIT {
                allotment.first_counter = Some(array.push(function, length));
            }
        }
        Self { functions, numbers, array }
    }

    pub fn storage(&self) -> Storage {
        let hashed = self.functions.values().filter(|function| function.first_counter.is_none());
        let keys = hashed.map(|function| function.demand.counters()).fold(0, u64::saturating_add);
        Storage::new(self.array.end, keys)
    }

    pub fn path_count(&self) -> u64 {
        self.numbers.end - FIRST_NUMBER
    }

    /// Added to the number of a function's path, this makes it unique in the program.
    pub fn first_number(&self, function: FunctionId) -> u64 {
        self.functions[function].first_number
    }

    /// Counts `path` in the context that [`Local::Context`] holds.
    pub fn count(&self, function: FunctionId, path: Sum) -> Action {
        let Allotment { demand, first_number, first_counter } = self.functions[function];
        let context = (demand.contexts > 1).then(|| Sum::from(Local::Context));
        match first_counter {
            Some(first) => {
                Action::CountInArray(path + context.unwrap_or_default() * demand.paths + first)
            }
            None => Action::CountInTable(path + first_number, context.map(|context| context + 1)),
        }
    }

    pub fn array_key(&self, index: u64) -> Option<PathId> {
        let (function, index) = self.array.find(index)?;
        let Allotment { demand, first_number, .. } = self.functions[function];
        let context = index / demand.paths + u64::from(demand.contexts > 1);
        Some(PathId(first_number + index % demand.paths, context))
    }

    pub fn locate(&self, PathId(number, context): PathId) -> Option<Located> {
        let (function, path) = self.numbers.find(number)?;
        let contexts = self.functions[function].demand.contexts;
        let context = context.checked_sub(u64::from(contexts > 1))?;
        (context < contexts).then_some(Located { function, path, context })
    }
}
