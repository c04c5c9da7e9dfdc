//! One file for each command.

pub mod cargo;
mod cc;
mod doctor;
mod instrument;
mod job;
mod manuals;
mod merge;
mod opt;
pub mod optimize;
mod passes;
mod postlink;
mod profile;
mod regs;
mod report;
mod reuse;

use std::process::ExitCode;

use crate::toolchain::Tool;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Count the paths that a program runs on a workload
    Profile(profile::Arguments),
    /// Build an executable that counts its paths wherever it runs
    Instrument(instrument::Arguments),
    /// Add up profiles, and the files of instrumented programs
    Merge(merge::Arguments),
    /// Train, transform and relink a captured program, check it, and keep the fastest candidate
    Optimize(Box<optimize::Arguments>),
    /// List the passes of `optimize`, in their order
    Passes,
    /// Run laneway's passes on LLVM IR, for tests
    Opt(opt::Arguments),
    /// Compile and link C as clang does, capturing what `optimize` needs
    Cc(cc::Arguments),
    /// The same for C++
    #[command(name = "c++")]
    Cxx(cc::Arguments),
    /// Show a profile's hottest paths as text, as JSON or on a web page
    Report(report::Arguments),
    /// Measure how many loads repeat an earlier access, and what keeps them from being removed
    Reuse(reuse::Arguments),
    /// Show the registers that each function of any executable uses, defines and kills
    Regs(regs::Arguments),
    /// Optimize any executable on the strength of its register summaries
    Postlink(postlink::Arguments),
    /// Do one job of `optimize`, as a distributor's worker
    Job(job::Arguments),
    /// List what is missing, with the command that installs it
    Doctor,
    /// Write manual pages and shell completions
    Manuals(manuals::Arguments),
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Profile(arguments) => arguments.run(),
            Self::Instrument(arguments) => arguments.run(),
            Self::Merge(arguments) => arguments.run(),
            Self::Optimize(arguments) => arguments.run(),
            Self::Passes => passes::run(),
            Self::Opt(arguments) => arguments.run(),
            Self::Cc(arguments) => arguments.run(Tool::CLANG),
            Self::Cxx(arguments) => arguments.run(Tool::CLANG_CXX),
            Self::Report(arguments) => arguments.run(),
            Self::Reuse(arguments) => arguments.run(),
            Self::Regs(arguments) => arguments.run(),
            Self::Postlink(arguments) => arguments.run(),
            Self::Job(arguments) => arguments.run(),
            Self::Doctor => doctor::run(),
            Self::Manuals(arguments) => arguments.run(),
        }
    }
}
