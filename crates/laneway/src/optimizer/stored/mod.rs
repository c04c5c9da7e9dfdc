//! Profiles that were taken elsewhere, perhaps of an earlier build.

mod call_targets;
mod fit;
mod outline;
mod profdata;
mod recollection;

pub use fit::Fit;
pub use outline::Outline;
pub use profdata::{import, is_profdata};
pub use recollection::{Recollection, derive_paths, mark_ancestry};
