//! The entries of a list. Paths through different compiled copies of the same lines would be drawn
//! alike, so they share an entry.

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::ser::{Serialize, SerializeSeq, Serializer};

use super::steps::Step;
use crate::trail::StopId;

/// One compiled path: its rank, its least and greatest count, its instructions, and its time.
#[derive(serde::Serialize)]
pub struct Tally(
    pub usize,
    pub u64,
    pub u64,
    pub u64,
    #[serde(skip_serializing_if = "Option::is_none")] pub Option<Time>,
);

/// The nanoseconds of one run, and those of them that are in library functions, by their indices.
#[derive(serde::Serialize)]
pub struct Time(pub f32, pub Vec<(usize, f32)>);

pub struct Entry {
    /// An index into the names.
    pub name: usize,
    /// An index into the steps.
    pub landmark: usize,
    /// The steps, as [`runs`].
    pub runs: Vec<usize>,
    /// Hottest first.
    pub copies: Vec<Tally>,
}

/// As an array, which is far smaller than an object.
impl Serialize for Entry {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut array = serializer.serialize_seq(None)?;
        array.serialize_element(&self.name)?;
        array.serialize_element(&self.landmark)?;
        array.serialize_element(&self.runs)?;
        self.copies.iter().try_for_each(|copy| array.serialize_element(copy))?;
        array.end()
    }
}

/// For each step, the first that is drawn as it is.
pub struct Lookalikes(Vec<u32>);

impl Lookalikes {
    pub fn new(steps: &[Step]) -> Self {
        let mut first = FxHashMap::default();
        let numbered = steps.iter().zip(0..);
        Self(numbered.map(|(step, index)| *first.entry(step.look()).or_insert(index)).collect())
    }

    /// Adds each entry to the first that is drawn as it is.
    pub fn merge<'a>(&self, entries: impl Iterator<Item = (&'a [StopId], Entry)>) -> Vec<Entry> {
        let mut merged: IndexMap<_, Entry, FxBuildHasher> = IndexMap::default();
        for (stops, mut entry) in entries {
            let look: Vec<u32> = stops.iter().map(|stop| self.0[stop.index()]).collect();
            let earlier = merged.entry((entry.name, look));
            earlier.and_modify(|first| first.copies.append(&mut entry.copies)).or_insert(entry);
        }
        merged.into_values().collect()
    }
}

/// The first id and the length of each run of consecutive ids. Stops are numbered as they are first
/// met, so runs are long.
pub fn runs(stops: &[StopId]) -> Vec<usize> {
    let runs = stops.chunk_by(|before, after| before.index() + 1 == after.index());
    runs.flat_map(|run| [run[0].index(), run.len()]).collect()
}
