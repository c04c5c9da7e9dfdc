//! `laneway doctor`: what is missing, and the command that installs it.

use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::toolchain;

pub fn run() -> Result<ExitCode> {
    let mut missing = Vec::new();
    for requirement in toolchain::requirements() {
        match requirement.found {
            Ok(path) => println!("ok       {:<18}{}", requirement.name, path.display()),
            Err(problem) => {
                println!("missing  {:<18}{problem}", requirement.name);
                missing.push(requirement.package);
            }
        }
    }
    if !missing.is_empty() {
        bail!("some tools are missing: {}", toolchain::install_advice(missing));
    }
    println!("\nAll set. Next, build your program with CC=laneway-cc CXX=laneway-cxx.");
    Ok(ExitCode::SUCCESS)
}
