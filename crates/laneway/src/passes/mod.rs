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
mod record;
pub mod table;
mod variants;

pub use changes::{RowRecord, Transformation};
pub use driver::{Driver, Host, Job, Terms, WithoutTraining};
pub use gate::{Gate, Steps, Turnstile};
pub use heap::{Heap, HeapSetting};
pub use layout::Layout;
pub use options::{PassOptions, ValueOptions, percentage};
pub use recipe::{KindName, ModelName, PreName, Recipe, ReductionName};
pub use record::Record;
pub use variants::{Change, DUPLICATED_TAILS, VARIANTS, Variant};
