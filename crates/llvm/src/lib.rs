//! The one layer that touches LLVM: it reads modules, instruments them, applies plans and runs
//! pipelines. It decides nothing.

mod apply;
mod codegen;
mod edge_counting;
mod function;
mod instrument;
mod lowering;
pub mod merging;
mod module;
mod patch;
mod pipeline;
mod read;
mod setup;
mod study;
mod verifier;

pub use apply::Folding;
pub use codegen::Haste;
pub use function::Function;
pub use instrument::TableAccess;
pub use module::{Module, on_fatal_error};
pub use patch::Patches;
pub use read::{ProgramCode, Untouchable};
pub use setup::SOUND_CODEGEN_OPTION;
pub use study::{Culprit, Site};
pub use verifier::Verifier;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("LLVM cannot read the module: {0}")]
    Unreadable(String),
    #[error("LLVM's passes failed: {0}")]
    Passes(String),
    #[error("LLVM cannot generate code: {0}")]
    Codegen(String),
    #[error("the module is invalid: {0}")]
    Invalid(String),
    #[error("in {function}, {fault}:{code}")]
    Unverified { function: String, fault: laneway_verify::Fault, code: String },
}
