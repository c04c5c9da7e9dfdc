//! Shows a path profile as text, as JSON or as a web page.
//!
//! [`Report::new`] turns blocks into source lines and does the sums, once. The three formats only
//! write out what it holds.

#![forbid(unsafe_code)]

mod branch;
pub mod change_log;
mod changes;
mod coverage;
mod functions;
mod html;
mod json;
mod names;
mod notes;
mod reach;
mod report;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod time;
mod trail;

pub use branch::Way;
pub use names::demangle;
pub use report::{Options, Report, ReportError};
