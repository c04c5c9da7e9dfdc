//! The edit that does the usual cases of a library function's work in place of its call.

use std::ops::RangeInclusive;

use crate::code::{Body, Routine, Value};

/// The paths are tried in their order, and the call remains for the cases that none takes.
#[derive(Clone, Debug)]
pub struct FastCall {
    pub call: Value,
    pub paths: Vec<CountedPath>,
}

#[derive(Clone, Copy, Debug)]
pub struct CountedPath {
    pub path: FastPath,
    /// Of the calls that got this far in training.
    pub hits: u64,
    pub misses: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FastPath {
    /// A comparison's first bytes differ.
    FirstByte,
    /// A search or a comparison ends within so many bytes, which are read as vectors.
    Vectors(u64),
    /// Up to four overlapping pieces of the shortest length make up any length up to the longest.
    Pieces { shortest: u64, longest: u64 },
    /// No other thread can use the stream, or have another table of characters.
    SingleThreaded,
}

impl FastPath {
    pub fn lengths(self) -> RangeInclusive<u64> {
        match self {
            Self::FirstByte => 1..=1,
            Self::Vectors(bytes) => 1..=bytes,
            Self::Pieces { shortest, longest } => shortest..=longest,
            Self::SingleThreaded => 0..=0,
        }
    }

    fn suits(self, routine: Routine) -> bool {
        match (self, routine) {
            (Self::Pieces { shortest, longest }, Routine::Writes) => {
                [0, 1, 4, 8, 16].contains(&shortest) && (shortest..=4 * shortest).contains(&longest)
            }
            (Self::Vectors(16 | 32), Routine::Searches | Routine::Compares)
            | (Self::FirstByte, Routine::Compares)
            | (Self::SingleThreaded, Routine::UsesState) => true,
            _ => false,
        }
    }
}

impl FastCall {
    pub(super) fn holds(&self, body: &Body) -> bool {
        let routine = body.values.get(self.call).and_then(|it| it.traits.routine);
        routine.is_some_and(|routine| self.paths.iter().all(|it| it.path.suits(routine)))
    }
}
