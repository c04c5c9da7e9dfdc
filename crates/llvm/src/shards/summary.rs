//! What the coordinator knows of a file's definitions.

use serde::{Deserialize, Serialize};

use super::{Symbol, gather, raw_list};
use crate::{Module, shim};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Summary {
    /// None for what no other module can name, such as the list of constructors.
    pub symbol: Option<Symbol>,
    /// Within its file, those of one group must share an object.
    pub group: u32,
    /// Instructions or bytes.
    pub size: u64,
    pub blocks: u32,
    pub is_function: bool,
    /// Its definition is elsewhere, and this serves only for inlining.
    pub is_copy: bool,
    /// It is a copy from the standard library.
    pub is_borrowed: bool,
    pub was_local: bool,
    pub stays_home: bool,
    pub is_importable: bool,
    pub mentions: Vec<Symbol>,
}

/// How a function ran, by its edge profile.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Heat {
    pub symbol: Symbol,
    pub entries: u64,
    /// Executed instructions.
    pub work: f64,
    pub blocks: u32,
    pub blocks_reached: u32,
    pub calls: Vec<Call>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Call {
    pub callee: Symbol,
    pub count: u64,
    pub is_indirect: bool,
}

// SAFETY, for every block below: the module is live, what is passed outlives the call, and what is
// reported lives until it has been copied.
impl Module {
    /// Of a file whose locals have been promoted. `globals` are its symbols from before, sorted.
    pub fn summarize(&self, globals: &[Symbol]) -> Vec<Summary> {
        let copy = |raw: *const shim::SymbolSummary| {
            let raw = unsafe { &*raw };
            Summary {
                symbol: (raw.symbol != 0).then_some(Symbol(raw.symbol)),
                group: raw.group,
                size: raw.size,
                blocks: raw.blocks,
                is_function: raw.is_function,
                is_copy: raw.is_copy,
                is_borrowed: raw.is_borrowed,
                was_local: raw.was_local,
                stays_home: raw.stays_home,
                is_importable: raw.is_importable,
                mentions: unsafe { raw.mentions.items() }.iter().copied().map(Symbol).collect(),
            }
        };
        gather(copy, |all, report| unsafe {
            shim::laneway_summarize_symbols(self.raw(), raw_list(globals), all, report)
        })
    }

    /// The functions that ran, and the count from which LLVM takes a call for hot.
    pub fn weigh(&self) -> (Vec<Heat>, u64) {
        let copy = |raw: *const shim::FunctionHeat| {
            let shim::FunctionHeat { symbol, entries, work, blocks, blocks_reached, calls } =
                unsafe { *raw };
            let call = |&shim::CountedCall { callee, count, is_indirect }| Call {
                callee: Symbol(callee),
                count,
                is_indirect,
            };
            let calls = unsafe { calls.items() }.iter().map(call).collect();
            Heat { symbol: Symbol(symbol), entries, work, blocks, blocks_reached, calls }
        };
        let mut hot_count = 0;
        let heats = gather(copy, |all, report| {
            hot_count = unsafe { shim::laneway_weigh_functions(self.raw(), all, report) };
        });
        (heats, hot_count)
    }
}
