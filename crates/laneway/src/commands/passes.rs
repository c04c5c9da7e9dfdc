//! `laneway passes`

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;

use crate::passes::table::{STAGES, rows};
use crate::run::terminal;

pub fn run() -> Result<ExitCode> {
    let (mut out, width) =
        (terminal::stdout(), rows().map(|row| row.name.len()).max().unwrap_or(0));
    for (stage, rows) in STAGES {
        writeln!(out, "{stage}")?;
        for row in rows {
            let runs = match row.group {
                Some(group) => group.name(),
                None if row.is_required => "required",
                None => "always",
            };
            let whose = if row.is_llvms() { "LLVM" } else { "laneway" };
            writeln!(out, "  {:width$}  {runs:8}  {whose:7}  {}", row.name, row.purpose)?;
        }
    }
    writeln!(
        out,
        "\nThe second column says when a pass runs: always, or if --passes has that name.\n\
         --skip NAME leaves out any that is not required, and --print-after NAME shows the IR."
    )?;
    Ok(ExitCode::SUCCESS)
}
