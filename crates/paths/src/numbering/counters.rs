//! Where each function's paths are counted: in the array if they are few, else in the hash table.

use cranelift_entity::PrimaryMap;

use super::{PathId, Ranges};
use crate::FunctionId;
use crate::probe::{Action, Local, Sum};

/// A function with more counters than this (1 MiB) would touch a page for nearly every path.
const FUNCTION_ARRAY_LIMIT: u64 = 1 << 17;

/// The whole array takes at most 8 MiB of each thread's file.
const ARRAY_LIMIT: u64 = 1 << 20;

/// The table's first level has at most 2¹⁷ entries (3 MiB), so that most programs' hot paths find
/// their own entry free, and at least 2⁸. It grows by further levels.
const TABLE_BITS: std::ops::RangeInclusive<u32> = 8..=17;

/// The room that one thread's counters start with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Storage {
    /// The number of 64-bit counters in the array. The table follows them.
    pub array_length: u64,
    /// The table's first level has 2 to the power of this many entries.
    pub table_bits: u32,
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
        // Zero marks a free entry of the table.
        let mut numbers = Ranges::starting_at(1);
        let mut functions = PrimaryMap::new();
        for demand in demands {
            let first_number = numbers.push(functions.next_key(), demand.paths);
            functions.push(Allotment { demand, first_number, first_counter: None });
        }

        let mut array = Ranges::starting_at(0);
        let mut smallest_first: Vec<FunctionId> = functions.keys().collect();
        smallest_first.sort_by_key(|&function| functions[function].demand.counters());
        for function in smallest_first {
            let length = functions[function].demand.counters();
            if length <= FUNCTION_ARRAY_LIMIT && array.end + length <= ARRAY_LIMIT {
                functions[function].first_counter = Some(array.push(function, length));
            }
        }
        Self { functions, numbers, array }
    }

    /// With `pairs`, the table also holds pairs of paths.
    pub fn storage(&self, pairs: bool) -> Storage {
        let hashed = self.functions.values().filter(|function| function.first_counter.is_none());
        let singles =
            hashed.map(|function| function.demand.counters()).fold(0, u64::saturating_add);
        let keys = if pairs { self.numbers.end.saturating_pow(2) } else { singles };
        let table_bits = (keys.max(1).ilog2() + 3).clamp(*TABLE_BITS.start(), *TABLE_BITS.end());
        Storage { array_length: self.array.end, table_bits }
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
