//! `laneway doctor`: what is missing, and the command that installs it.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, ensure};

use crate::toolchain;

pub fn run() -> Result<ExitCode> {
    let (mut report, mut missing) = (String::new(), Vec::new());
    for requirement in toolchain::requirements() {
        match requirement.found {
            Ok(path) => report += &format!("ok       {:<18}{}\n", requirement.name, path.display()),
            Err(problem) => {
                report += &format!("missing  {:<18}{problem}\n", requirement.name);
                missing.push(requirement.package);
            }
        }
    }
    if missing.is_empty() {
        report += "\nAll set. Next, build your program with CC=laneway-cc CXX=laneway-cxx, or with \
                   `cargo laneway`.\n";
    }
    let shown = io::stdout().write_all(report.as_bytes());
    ensure!(missing.is_empty(), "some tools are missing: {}", toolchain::install_advice(missing));
    shown?;
    Ok(ExitCode::SUCCESS)
}
