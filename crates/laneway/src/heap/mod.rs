//! What `--heap tune` does to a program: whether it may, to its finished module, and to its link.

mod linking;
mod obstacles;
mod rewriting;

pub use linking::{check_exports, linker_inputs};
pub use obstacles::Obstacle;
pub use rewriting::{HeapChanges, rewrite};
