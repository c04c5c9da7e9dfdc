//! Builds a Cargo project's executable so that it is captured.
//!
//! Cargo builds with fat LTO in a folder of ours (`build`). It runs rustc through us (`wrapper`), so
//! that rustc keeps the whole program's bitcode and links with `laneway-cc` (`capture/rust.rs`).

mod build;
mod compiler;
mod overrides;
mod selection;
pub mod wrapper;

pub use build::build;
pub use selection::Selection;
