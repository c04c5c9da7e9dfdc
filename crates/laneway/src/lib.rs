//! The laneway commands. This library only serves the executables: it is no public interface.

mod capture;
mod codegen;
mod commands;
mod envelope;
mod optimizer;
mod profiling;
mod reuse;
mod run;
mod toolchain;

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
    laneway_llvm::on_fatal_error(|message| run::abandon(format!("LLVM gave up: {message}")));
    exit_code(Arguments::parse().command.run())
}

#[doc(hidden)]
pub fn cc_main() -> ExitCode {
    stand_in_for(toolchain::Tool::CLANG)
}

#[doc(hidden)]
pub fn cxx_main() -> ExitCode {
    stand_in_for(toolchain::Tool::CLANG_CXX)
}

fn stand_in_for(compiler: toolchain::Tool) -> ExitCode {
    exit_code(capture::stand_in_for(compiler, std::env::args_os().skip(1).collect()))
}

fn exit_code(outcome: anyhow::Result<ExitCode>) -> ExitCode {
    run::yield_to_interrupt();
    outcome.unwrap_or_else(|error| {
        eprintln!("laneway: error: {:#}", run::with_disk_advice(error));
        ExitCode::FAILURE
    })
}
