//! `laneway cc` and `laneway c++`: the same as `laneway-cc` and `laneway-cxx`.

use std::ffi::OsString;
use std::process::ExitCode;

use crate::capture;
use crate::toolchain::Tool;

#[derive(clap::Args)]
#[command(disable_help_flag = true)]
pub struct Arguments {
    /// Whatever clang takes
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

impl Arguments {
    pub fn run(self, compiler: Tool) -> anyhow::Result<ExitCode> {
        capture::stand_in_for(compiler, self.arguments)
    }
}
