//! Keeps what each file meant on its own, once all files are one module.
//!
//! `unit` works on one file before lld merges it, and leaves its facts as attributes on its
//! functions. `program` and `interposition` act on the merged module, and the inliner obeys the
//! attributes from then on (`shim/inlining.cpp`).

mod fast_math;
mod interposition;
mod program;
mod unit;

pub use unit::{Definition, Level, UnitSettings, is_library_function};
