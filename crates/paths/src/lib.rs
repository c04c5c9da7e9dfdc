//! Path profiles: four ways to number a program's paths, the probes that count them, and the files
//! that hold the counts.
//!
//! A [`Numbering`] is a function of a [`Program`], a [`Kind`] and perhaps a [`Selection`]. So a file
//! needs to hold only those and a count for each [`PathId`], and any path can be spelled out as a
//! [`Walk`].

#![forbid(unsafe_code)]

pub mod bounds;
mod file;
mod joining;
mod loops;
mod matching;
mod numbering;
mod parts;
pub mod probe;
mod profile;
pub mod program;
mod projection;
mod selection;
#[cfg(any(test, feature = "testing"))]
pub mod testing;
#[cfg(test)]
mod tests;
mod times;
mod walk;

pub use file::{ReadError, has_signature, raw_file_start};
pub use matching::{Match, Origin};
pub use numbering::{Cut, Kind, Numbering, PathId, Storage};
pub use parts::PARTS;
pub use profile::{Losses, Profile};
pub use program::{FunctionId, Program};
pub use selection::Selection;
pub use times::{PartId, PartTime, Times};
pub use walk::{Role, Step, Transfer, Walk};
