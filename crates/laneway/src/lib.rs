//! The laneway commands. This library only serves the executables: it is no public interface.

mod commands;

use std::process::ExitCode;

use clap::Parser;

/// Makes C and C++ programs faster by optimizing the whole paths that they run.
#[derive(Parser)]
#[command(name = "laneway", version)]
struct Arguments {
    #[command(subcommand)]
    command: commands::Command,
}

#[doc(hidden)]
pub fn main() -> ExitCode {
    exit_code(Arguments::parse().command.run())
}

fn exit_code(outcome: anyhow::Result<ExitCode>) -> ExitCode {
    outcome.unwrap_or_else(|error| {
        eprintln!("laneway: error: {error:#}");
        ExitCode::FAILURE
    })
}
