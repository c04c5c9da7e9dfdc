//! From a captured program to the fastest checked executable.

mod candidates;
mod changes;
mod edge_profile;
mod options;
mod passes;
mod pipeline;
mod postlink;
mod summary;
pub mod text_profile;

pub use options::PassOptions;
pub use passes::{Unattended, transform};
pub use pipeline::{Request, optimize};
