//! The planners: they read a program through [`Program`], and return checked plans as data.
//!
//! There are two rounds, under one [`Budget`]: [`across_calls`] splits entries and exits, and
//! [`within_functions`] splits the functions that result.

#![forbid(unsafe_code)]

mod branches;
mod budget;
mod calls;
pub mod code;
mod facts;
mod functions;
pub mod lanes;
mod planner;
mod profile;
#[cfg(test)]
mod properties;
mod report;
pub mod split;
pub mod switches;
#[cfg(test)]
mod testing;
pub mod values;

pub use budget::{Budget, Worth};
pub use calls::across_calls;
pub use code::{Code, Program};
pub use facts::Range;
pub use functions::within_functions;
pub use planner::{Round, Settings};
pub use profile::{Flow, Training};
pub use report::{Decline, Declined, Pass, PassReport, Report};
