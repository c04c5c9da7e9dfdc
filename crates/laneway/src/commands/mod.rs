//! One file for each command.

mod cc;
mod doctor;

use std::process::ExitCode;

use crate::toolchain::Tool;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Compile and link C as clang does, capturing what `optimize` needs
    Cc(cc::Arguments),
    /// The same for C++
    #[command(name = "c++")]
    Cxx(cc::Arguments),
    /// List what is missing, with the command that installs it
    Doctor,
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Cc(arguments) => arguments.run(Tool::CLANG),
            Self::Cxx(arguments) => arguments.run(Tool::CLANG_CXX),
            Self::Doctor => doctor::run(),
        }
    }
}
