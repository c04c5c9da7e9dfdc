//! Shows a path profile as text, as JSON or as a web page.
//!
//! [`Report::new`] turns blocks into source lines and does the sums, once. The three formats only
//! write out what it holds.

#![forbid(unsafe_code)]

mod branch;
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
mod trail;

pub use names::demangle;
pub use report::{Options, Report, UnknownFunction};
