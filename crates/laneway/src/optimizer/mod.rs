//! From a captured program to the fastest checked executable.

mod bisect;
mod candidates;
mod changes;
mod edge_profile;
mod failure;
mod gate;
mod lowering;
mod motion;
mod options;
mod passes;
mod pipeline;
mod plan_file;
mod postlink;
mod summary;
pub mod text_profile;
mod trainer;

pub use options::{PassOptions, ValueOptions};
pub use passes::{Host, Unattended, transform};
pub use pipeline::{Request, optimize};
pub use plan_file::PlanFile;
pub use trainer::{Attended, Trainer};
