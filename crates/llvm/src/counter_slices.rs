//! One array of counters for a program whose shards are compiled apart. Each counts in a slice of it,
//! and a *table* defines the array and the slices' names.

use serde::{Deserialize, Serialize};

use crate::edge_counting::EdgeCounters;
use crate::shards::gather;
use crate::shim::{self, Text, list};
use crate::{Error, Module};

/// The text of a module that has only its target.
pub const EMPTY_IR: &str = r#"
target datalayout = "e-m:e-p270:32:32-p271:32:32-p272:64:64-i64:64-i128:128-f80:128-n8:16:32:64-S128"
target triple = "x86_64-pc-linux-gnu""#;

#[derive(Clone, Serialize, Deserialize)]
pub struct Slice {
    name: String,
    words: usize,
    /// Empty unless it counts edges.
    records: Vec<Record>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Record {
    name: String,
    hash: u64,
    start: u64,
    counters: u64,
    sites: [u64; 2],
    target: String,
}

impl Slice {
    /// `number` is that of its shard.
    pub(crate) fn new(number: u32, words: usize) -> Self {
        Self { name: format!("__laneway_counts.{number}"), words, records: Vec::new() }
    }

    pub(crate) fn name(&self) -> Text {
        Text::of(&self.name)
    }
}

/// Each slice with its first word.
fn placed(slices: &[Slice]) -> impl Iterator<Item = (&Slice, u64)> {
    slices.iter().scan(0, |end, it| Some((it, std::mem::replace(end, *end + it.words as u64))))
}

// SAFETY, for every block below: the module is live, what is passed outlives the call, and what is
// reported lives until it has been copied.
impl Module {
    /// A module for the data that a counting build's runtime needs.
    pub fn table() -> Result<Self, Error> {
        Self::parse("table", EMPTY_IR.as_bytes())
    }

    /// Adds edge and value counters to a canonical file.
    pub fn count_edges_in_slice(&mut self, number: u32) -> Result<Slice, Error> {
        self.run_passes("edge-counting")?;
        self.adopt_borrowed_bodies();
        let copy = |raw: *const shim::EdgeRecord| {
            let shim::EdgeRecord { name, hash, start, counters, sites, target } = unsafe { *raw };
            Record { name: name.copy(), hash, start, counters, sites, target: target.copy() }
        };
        let (mut slice, raw) = (Slice::new(number, 0), self.raw_mut());
        slice.records = gather(copy, |all, report| {
            slice.words = unsafe { shim::laneway_lower_into_slice(raw, slice.name(), all, report) };
        });
        Ok(slice)
    }

    /// Lays the slices out in their order. Returns the length of the array.
    pub fn define_slices(&mut self, slices: &[Slice]) -> usize {
        let starts =
            placed(slices).map(|(it, start)| shim::CounterSlice { name: it.name(), start });
        let targets = slices.iter().flat_map(|it| &it.records).filter(|it| !it.target.is_empty());
        let (starts, targets) =
            (Vec::from_iter(starts), Vec::from_iter(targets.map(|it| Text::of(&it.target))));
        let used = slices.iter().map(|it| it.words).sum();
        unsafe { shim::laneway_define_slices(self.raw_mut(), list(&starts), used, list(&targets)) }
    }

    /// The same for slices that count edges.
    pub fn define_edge_slices(&mut self, slices: &[Slice]) -> EdgeCounters {
        let records = placed(slices).flat_map(|(slice, first)| {
            slice.records.iter().map(move |it| shim::EdgeRecord {
                name: Text::of(&it.name),
                hash: it.hash,
                start: first + it.start,
                counters: it.counters,
                sites: it.sites,
                target: Text::of(&it.target),
            })
        });
        let raw = unsafe { shim::laneway_gather_edge_counters(list(&Vec::from_iter(records))) };
        EdgeCounters { raw, length: self.define_slices(slices) }
    }
}
