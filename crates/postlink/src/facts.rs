//! What the compiler and the profile know of calls, and the executable does not show (section 3.5).

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

/// By default nothing is known.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    /// By the address of the function that makes the calls.
    pub callers: BTreeMap<u64, CallerFacts>,
    /// The symbols that every function calls rarely.
    pub cold_callees: BTreeSet<String>,
}

/// The arguments are taken as proven. What is cold only chooses, and may be wrong.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CallerFacts {
    /// Enough for each of its calls through a pointer, all of which follow the ABI.
    pub pointer_arguments: Option<Arguments>,
    /// Enough for each of its calls to the symbol, should that be in a library.
    pub library_arguments: BTreeMap<String, Arguments>,
    pub pointer_calls_are_cold: bool,
    pub cold_callees: BTreeSet<String>,
}

/// The most arguments of each class that a call passes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Arguments {
    pub general: usize,
    pub vector: usize,
    pub is_variadic: bool,
}

impl Arguments {
    /// Enough for either call.
    pub fn or(self, other: Self) -> Self {
        Self {
            general: self.general.max(other.general),
            vector: self.vector.max(other.vector),
            is_variadic: self.is_variadic || other.is_variadic,
        }
    }
}
