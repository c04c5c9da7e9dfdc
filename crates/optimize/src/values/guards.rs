//! Which loads share the test that guards a store, and so its cost.

use std::collections::{BTreeMap, BTreeSet};

use super::names::Name;
use super::threads::{StretchId, Threads};
use crate::code::Value;

/// Loads further apart than this get a test each: a wider one would fail for other fields.
pub const WIDEST_GUARD: u64 = 64;

/// Computing the address, a subtraction, a comparison and a branch.
const GUARD_COST: f64 = 3.5;

/// For each store and each pointer that is read through, the offsets of the loads that pass it.
#[derive(Default, PartialEq)]
pub struct Sharing(BTreeMap<(Value, Vec<Value>), BTreeSet<i64>>);

impl Sharing {
    pub fn among(threads: &Threads<'_>, stretches: impl IntoIterator<Item = StretchId>) -> Self {
        let mut sharing = Self::default();
        for &(store, load) in stretches.into_iter().flat_map(|it| &threads.stretches[it].guards) {
            let key = (store, threads.names[load].leaves.clone());
            sharing.0.entry(key).or_default().insert(threads.names.loaded_offset(load));
        }
        sharing
    }

    /// The load's part of the test at the store.
    pub fn cost(&self, threads: &Threads<'_>, store: Value, load: Name) -> f64 {
        let own = threads.names.loaded_offset(load);
        let offsets =
            self.0.get(&(store, threads.names[load].leaves.clone())).into_iter().flatten();
        let others = offsets.filter(|&&it| it != own && it.abs_diff(own) < WIDEST_GUARD);
        GUARD_COST / (1 + others.count()) as f64
    }
}
