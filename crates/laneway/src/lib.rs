//! The laneway commands. This library only serves the executables: it is no public interface.

mod capture;
mod cargo;
mod codegen;
mod commands;
mod envelope;
mod heap;
mod jobs;
mod libtool;
mod optimizer;
mod passes;
mod profiling;
mod project;
mod reuse;
mod run;
mod symbol_names;
mod toolchain;

use std::io;
use std::process::ExitCode;

use clap::Parser;

#[global_allocator]
static ALLOCATOR: run::Allocator = run::Allocator;

/// Makes C, C++ and Rust programs faster by optimizing the whole paths that they run.
#[derive(Parser)]
#[command(name = "laneway", version)]
struct Arguments {
    #[command(subcommand)]
    command: commands::Command,
}

#[doc(hidden)]
pub fn main() -> ExitCode {
    report_fatal_errors();
    exit_code(Arguments::parse().command.run())
}

#[doc(hidden)]
pub fn cargo_main() -> ExitCode {
    if let Some(rustc) = cargo::wrapper::wrapped_command() {
        return exit_code(cargo::wrapper::run(rustc));
    }
    report_fatal_errors();
    // Cargo gives its subcommand's name first.
    let words = std::env::args_os().enumerate().filter(|(at, word)| *at != 1 || word != "laneway");
    exit_code(commands::cargo::Command::parse_from(words.map(|(_, word)| word)).run())
}

fn report_fatal_errors() {
    run::watch_memory();
    laneway_llvm::on_fatal_error(|message| run::abandon(format!("LLVM gave up: {message}")));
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
        // Whoever read the standard output has all they want. Other writes add their file's name.
        let is_unread = |it: &io::Error| it.kind() == io::ErrorKind::BrokenPipe;
        if error.chain().next().and_then(|it| it.downcast_ref()).is_some_and(is_unread) {
            return ExitCode::SUCCESS;
        }
        run::terminal::print_message(&format!("laneway: error: {:#}", run::with_advice(error)));
        ExitCode::FAILURE
    })
}
