//! The table of passes, the recipes that choose among them, and the driver that runs them.

mod changed_lines;
mod changes;
mod driver;
mod gate;
mod heap;
mod layout;
mod options;
pub mod pipelines;
mod recipe;
pub mod table;
mod variants;

pub use changes::{RowRecord, Transformation};
pub use driver::{Driver, Host, Job, WithoutTraining};
pub use gate::{Gate, Steps, Turnstile};
pub use heap::{Heap, HeapSetting};
pub use layout::Layout;
pub use options::{PassOptions, ValueOptions, percentage};
pub use recipe::{KindName, ModelName, PreName, Recipe, ReductionName};
pub use variants::{Change, DUPLICATED_TAILS, VARIANTS, Variant};
