//! The coordinator's decisions, which plans store.
//!
//! A later build keeps them all. An edit then changes the jobs of no shard that it does not touch.

use std::collections::BTreeMap;

use laneway_llvm::shards::Symbol;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::jobs::Blob;

/// What is None has not been decided yet.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sharding {
    /// In instructions.
    pub(super) shard_size: u64,
    pub(super) trained: Option<Trained>,
    /// The functions of each hot shard.
    pub(super) members: Option<Vec<Vec<Symbol>>>,
    /// How many of the path profile's functions are each one's, after inlining.
    pub(super) profiled_functions: Vec<usize>,
    pub(super) budget: Option<Budget>,
}

/// What a later build is compared with.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Trained {
    /// Each function that ran, with its executed instructions.
    pub work: BTreeMap<Symbol, f64>,
    /// For each file that ran, by its number: its canonical bitcode, and its sealed outline.
    pub outlines: BTreeMap<u32, (Blob, ByteBuf)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Budget {
    /// The instructions that ran in training, which set the price of code.
    pub executed: f64,
    /// The bytes that each hot shard may add.
    pub rooms: Vec<u64>,
}

impl Sharding {
    pub fn new(shard_size: u64) -> Self {
        Self {
            shard_size,
            trained: None,
            members: None,
            profiled_functions: Vec::new(),
            budget: None,
        }
    }

    /// Whether its lists agree, as those of a damaged plan need not.
    pub fn is_consistent(&self) -> bool {
        let shards = self.members.as_ref().map_or(0, Vec::len);
        [0, shards].contains(&self.profiled_functions.len())
            && self.budget.as_ref().is_none_or(|it| it.rooms.len() == shards)
    }
}
