//! The laneway commands. This library only serves the executables: it is no public interface.

mod commands;
#[allow(dead_code, unused_imports)]
mod run;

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
    run::yield_to_interrupt();
    outcome.unwrap_or_else(|error| {
        eprintln!("laneway: error: {:#}", run::with_disk_advice(error));
        ExitCode::FAILURE
    })
}
