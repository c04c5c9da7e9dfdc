//! The one layer that touches LLVM: it describes modules, instruments them, applies edits and runs the
//! pipelines that it is given. It knows what is legal, and leaves what is worthwhile to its callers.

mod call_sites;
mod codegen;
mod concurrency;
mod counter_slices;
mod counts;
mod edge_counting;
mod edit;
mod function;
mod heap;
mod instrument;
mod libraries;
pub mod merging;
mod module;
mod origins;
mod pipeline;
mod probes;
mod read;
mod setup;
pub mod shards;
mod shim;
mod sites;
mod stored_counts;
mod study;
mod value_counting;
mod verifier;

pub use call_sites::{CallSite, CallTarget, Signature};
pub use concurrency::starts_concurrency;
pub use counter_slices::{EMPTY_IR, Slice};
pub use edge_counting::{EdgeCounters, functions_in_edge_profile};
pub use edit::{Applied, Folding};
pub use function::Function;
pub use instrument::{
    Excerpt, Label, Located, Placed, Residence, ShardProbes, TableAccess, Weights,
};
pub use module::{Module, on_fatal_error, on_out_of_memory};
pub use read::Untouchable;
pub use setup::LLVM_OPTIONS;
pub use shim::CodegenEffort;
pub use stored_counts::{CallClass, IndirectCall, KnownCounts};
pub use study::{Culprit, Site};
pub use value_counting::add_observations;
pub use verifier::Verifier;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("LLVM cannot read the module: {0}")]
    Unreadable(String),
    #[error("LLVM's passes failed: {0}")]
    Passes(String),
    #[error("{0}")]
    Profile(String),
    #[error("LLVM cannot generate code: {0}")]
    Codegen(String),
    #[error("the module is invalid: {0}")]
    Invalid(String),
    #[error("an edit was made for another state of the module")]
    StaleEdit,
    #[error("in {function}, {fault}:{code}")]
    Unverified { function: String, fault: laneway_verify::Fault, code: String },
}
