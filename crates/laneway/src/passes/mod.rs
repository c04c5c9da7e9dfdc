//! The table of passes, the recipes that choose among them, and the driver that runs them.

mod changes;
mod driver;
mod gate;
mod options;
pub mod pipelines;
mod recipe;
pub mod table;

pub use changes::Transformation;
pub use driver::{Driver, Host, Job, WithoutTraining};
pub use gate::{Gate, Steps, Turnstile};
pub use options::{PassOptions, ValueOptions};
pub use recipe::{KindName, Layout, ModelName, PreName, Recipe, ReductionName};
