//! The ids by which planners name things.

use std::fmt;

use cranelift_entity::entity_impl;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

/// A hash of a function's symbol. It stays the same from pass to pass and from run to run, whatever
/// other functions come and go.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FunctionId(pub(crate) u64);

impl FunctionId {
    pub fn of(symbol: &str) -> Self {
        Self(xxh3_64(symbol.as_bytes()))
    }

    pub fn from_u64(hash: u64) -> Self {
        Self(hash)
    }

    pub fn as_u64(self) -> u64 {
        self.0
    }

    /// The symbol of the clone of `callee` that is number `ordinal` among this function's. It
    /// depends on no other function's clones, so a clone's id lasts too.
    pub fn clone_symbol(self, callee: &str, ordinal: usize) -> String {
        let key = [self.0, ordinal as u64].map(u64::to_le_bytes).concat();
        format!("{callee}.lane.{}", xxh3_64(&key) as u32)
    }
}

impl fmt::Debug for FunctionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "function {:016x}", self.0)
    }
}

/// One state of one module. Values and blocks are numbered afresh in each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Revision(pub u64);

/// An instruction, an argument or a constant.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Value(u32);
entity_impl!(Value, "v");

/// Tells apart, across a program, symbols, the types of accesses, and operations not modelled.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Shape(u32);
entity_impl!(Shape, "shape");
