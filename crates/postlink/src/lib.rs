//! Register summaries of whole x86-64 executables, and the rewriting that they allow. After David
//! W. Goodwin, "Interprocedural Dataflow Analysis in an Executable Optimizer".
//!
//! `elf` reads the file, `discover` finds its functions, `body` builds the graph of each, and
//! `summary` solves the dataflow across them. `optimize` then edits one function at a time, and
//! `rewrite` puts it back in its place. Whatever is not understood is left alone, with a [`Reason`].

#![forbid(unsafe_code)]

mod abi;
mod analysis;
mod body;
mod cfg;
mod code;
mod discover;
mod effects;
mod elf;
mod error;
mod facts;
mod optimize;
mod partition;
mod regset;
mod report;
mod rewrite;
mod summary;

pub use analysis::{GraphSize, Stage, Transfers};
pub use error::{Error, Reason};
pub use facts::{Arguments, CallerFacts, Facts};
pub use optimize::{Changes, Options, Summary, optimize};
pub use regset::RegSet;
pub use report::{FunctionRegisters, Registers};

/// Finds the registers that each function of `executable` uses, defines and kills, and those that
/// are live around it.
pub fn registers(executable: &[u8]) -> Result<Registers, Error> {
    analysis::Analysis::new(executable, &Facts::default()).map(Registers::new)
}

/// How much of a file [`check_header`] needs.
pub const HEADER_SIZE: u64 = 64;

/// Refuses what its first bytes show to be no x86-64 executable, so that the rest need not be read.
pub fn check_header(start: &[u8]) -> Result<(), Error> {
    elf::executable_header(start).map(drop)
}
