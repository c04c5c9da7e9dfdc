//! Path profiles: building a program that counts, and gathering what it counted.

mod counting;
mod gather;
mod line_table;
mod options;
mod portable;
mod residence;
mod timed;

pub use counting::{Counting, link_for_training, name_in_profiles, train};
pub use gather::{advise, files_in, losses, read, save, warnings};
pub use options::KindOptions;
pub use portable::{Instrumented, instrument};
pub use residence::residence;

/// Names the folder in which an instrumented program counts.
pub const FOLDER_VARIABLE: &str = "LANEWAY_PROFILE_DIR";
