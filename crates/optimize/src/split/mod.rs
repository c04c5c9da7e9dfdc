//! The split engine, under every pass that copies code.
//!
//! A planner describes what to tell apart as an [`Automaton`]. Its product with the control-flow
//! graph is a [`Plan`]: *copies* of blocks, and their edges. Copies that gained nothing are merged
//! again, and what is left becomes a [`Rewrite`], which only the checker can make.
//!
//! ```text
//!    a   b            a    b
//!     \ /             |    |
//!      c      =>      c'   c
//!     / \             |   / \      c' always goes to d: its branch is folded
//!    d   e            d <'   e
//! ```

mod check;
mod counts;
mod folds;
mod plan;
mod reduce;
mod reducible;

pub(crate) use check::check_lanes;
pub use check::{Flaw, Rewrite, Splitting};
pub use counts::Counts;
pub use folds::{Binding, CloneId, Folds};
pub use plan::{Automaton, Copy, Plan};
pub(crate) use reduce::{Keep, merge_equivalent, redirect_edges};
