//! The change that every copying pass makes: tail duplication, and function cloning.
//!
//! A plan has copies of blocks, and their edges. With the [`Folds`] and the [`Counts`] of each copy
//! it is a [`Rewrite`]. A function's rewrite and those of its clones make a [`Splitting`], which only
//! the checker can make.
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
mod layout;
mod reduce;

pub(crate) use check::check_lanes;
pub use check::{Flaw, Rewrite, Splitting};
pub use counts::Counts;
pub use folds::{Binding, CloneId, Folds};
pub use layout::Layout;
pub(crate) use reduce::{Keep, merge_equivalent, redirect_edges};
