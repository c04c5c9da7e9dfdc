//! The planners: they read a function through [`Code`], and return checked plans as data.

#![forbid(unsafe_code)]

mod budget;
pub mod code;
mod facts;
pub mod lanes;
pub mod split;
#[cfg(test)]
mod testing;

pub use budget::{Budget, Worth};
pub use code::Code;
pub use facts::Range;
