//! `cargo laneway`: builds a Cargo project's executable, and hands it to another command.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;

use super::{optimize, profile};
use crate::cargo::{self, Selection};
use crate::codegen::Cores;
use crate::run::Progress;

/// Makes a Cargo project's executable faster by optimizing the whole paths that it runs.
#[derive(clap::Parser)]
#[command(name = "cargo-laneway", bin_name = "cargo laneway", version)]
pub enum Command {
    /// Build the executable, then train, transform, check and time it
    Optimize {
        #[command(flatten)]
        options: Box<optimize::Options>,
        #[command(flatten)]
        selection: Selection,
    },
    /// Build an executable that `laneway optimize` can use, and print its path
    Build {
        #[command(flatten)]
        cores: Cores,
        #[command(flatten)]
        selection: Selection,
    },
    /// Build the executable, and count the paths that it runs on a workload
    Profile {
        #[command(flatten)]
        options: profile::Options,
        #[command(flatten)]
        selection: Selection,
    },
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Optimize { options, selection } => {
                options.check()?;
                let program = cargo::build(&selection, options.cores.jobs)?;
                options.run(&program)
            }
            Self::Profile { options, selection } => {
                options.check()?;
                let program = cargo::build(&selection, options.cores.jobs)?;
                options.run(&program)
            }
            Self::Build { cores, selection } => {
                let program = cargo::build(&selection, cores.jobs)?;
                let program = program.display();
                writeln!(std::io::stdout(), "{program}")?;
                Progress::note(&format!(
                    "Next: laneway optimize {program} -o OUT --train '{{}} typical-input'"
                ));
                Ok(ExitCode::SUCCESS)
            }
        }
    }
}
