//! What the build with probes saw at one instruction: see `runtime/probes.c`.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// The longest length in each class that the probes count.
const LENGTH_CLASSES: [u64; Findings::WORDS] = [0, 1, 3, 7, 16, 32, 64, u64::MAX];

/// A call has its runs in each class of lengths. Any other instruction has its runs, those that were
/// modelled, and the misses among those. All are zero where there was no probe.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Findings(pub [u64; Self::WORDS]);

impl Findings {
    pub const WORDS: usize = 8;

    pub fn of_branch(runs: f64, misses: f64) -> Self {
        Self([runs as u64, runs as u64, misses as u64, 0, 0, 0, 0, 0])
    }

    pub fn runs(self) -> f64 {
        self.0[0] as f64
    }

    /// The share of its runs in which a branch or a select is mispredicted.
    pub fn miss_rate(self) -> f64 {
        self.0[2] as f64 / self.0[1].max(1) as f64
    }

    pub fn misses(self) -> f64 {
        self.runs() * self.miss_rate()
    }

    /// The calls in the classes that end within `lengths`.
    pub fn calls(self, lengths: RangeInclusive<u64>) -> u64 {
        let classes = LENGTH_CLASSES.iter().zip(self.0);
        classes.filter(|it| lengths.contains(it.0)).fold(0, |sum, it| sum.saturating_add(it.1))
    }
}

/// What a call that is sure to reach the C library does, if it can have fast paths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Routine {
    /// As `strlen` and `memchr` do. Its length is the number of bytes that it has to look at.
    Searches,
    /// As `strcmp` and `memcmp` do. Its length is 1 only if the first bytes differ.
    Compares,
    /// As `memcpy` and `memset` do.
    Writes,
    /// As `getc` and `isalpha` do. Its length is 0 while the process has one thread.
    UsesState,
}
