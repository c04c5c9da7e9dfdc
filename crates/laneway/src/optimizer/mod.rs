//! From a captured program to the fastest checked executable.

mod candidates;
mod edge_profile;
mod lanes;
mod passes;
mod pipeline;
mod summary;
pub mod text_profile;

pub use passes::{PassOptions, transform};
pub use pipeline::{Request, optimize};

/// For each function of a module, in order, its executed Ball-Larus paths.
pub type Paths = Vec<Vec<laneway_flow::Path>>;
