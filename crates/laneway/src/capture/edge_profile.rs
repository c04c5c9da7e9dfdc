//! Puts the counts of a compiler's own edge profile on captured files.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use laneway_llvm::merging::Level;
use laneway_llvm::{Module, functions_in_edge_profile};

/// It stands between a local function's file and its name.
const SEPARATOR: char = ';';

pub struct EdgeProfile {
    file: PathBuf,
    /// The sum of the counters of each function that ran.
    counts: BTreeMap<String, u64>,
    sources: BTreeSet<String>,
    used: Mutex<BTreeSet<String>>,
}

impl EdgeProfile {
    pub fn open(file: &Path) -> Result<Self> {
        let mut counts: BTreeMap<String, u64> = BTreeMap::new();
        for (name, count) in functions_in_edge_profile(file)?.into_iter().filter(|it| it.1 > 0) {
            let sum = counts.entry(name).or_default();
            *sum = sum.saturating_add(count);
        }
        let sources = counts.keys().filter_map(|it| Some(it.rsplit_once(SEPARATOR)?.0.to_owned()));
        Ok(Self {
            file: file.to_owned(),
            sources: sources.collect(),
            counts,
            used: Mutex::default(),
        })
    }

    pub(super) fn apply(&self, unit: &mut Module, level: Level) -> Result<()> {
        let own = unit.source_name();
        // The program may have been built in another folder.
        let shared =
            |it: &&String| it.rsplit('/').zip(own.rsplit('/')).take_while(|(a, b)| a == b).count();
        let source = self
            .sources
            .iter()
            .filter(|it| shared(it) > 0)
            .max_by_key(|it| (**it == own, shared(it)));
        let source = source.unwrap_or(&own);
        unit.use_profile(level, &self.file, source)?;
        let counted = unit.functions().into_iter().filter(|it| it.has_counts()).map(|it| it.name());
        let names = counted.flat_map(|name| [format!("{source}{SEPARATOR}{name}"), name]);
        self.used.lock().unwrap_or_else(PoisonError::into_inner).extend(names);
        Ok(())
    }

    /// The counts of the functions that some file has had, and of the others.
    pub fn counts_by_use(self) -> (Vec<u64>, Vec<u64>) {
        let used = self.used.into_inner().unwrap_or_else(PoisonError::into_inner);
        let counts = |is_used| {
            self.counts.iter().filter(|it| used.contains(it.0) == is_used).map(|it| *it.1).collect()
        };
        (counts(true), counts(false))
    }
}
