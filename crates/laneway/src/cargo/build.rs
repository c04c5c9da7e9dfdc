//! Runs `cargo build`, beside the user's own builds.

use std::env;
use std::io::BufReader;
use std::num::NonZero;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use cargo_config2::Config;
use cargo_metadata::Message;

use super::overrides::Overrides;
use super::{Selection, compiler, wrapper};
use crate::run;
use crate::toolchain::{self, Toolchain};

/// Returns the captured executable.
pub fn build(selection: &Selection, jobs: Option<NonZero<usize>>) -> Result<PathBuf> {
    Toolchain::find()?;
    let workspace = selection.workspace()?;
    let mut config = Config::load().context("cannot read Cargo's configuration")?;
    let overrides = Overrides::read(&selection.config)?;
    overrides.apply_to(&mut config);
    let targets =
        if selection.target.is_some() { selection.target.as_slice() } else { overrides.targets() };
    compiler::check(&config, targets)?;
    let target_folder = selection.target_dir.clone();
    let target_folder = target_folder.unwrap_or_else(|| workspace.target_directory.clone().into());
    let folder = std::path::absolute(target_folder.join("laneway"))?;

    let mut cargo = Command::new(config.cargo());
    cargo.arg("build").args(selection.arguments(&workspace)?);
    cargo.arg(format!("--config=profile.{}.lto=\"fat\"", selection.profile));
    // `--config build.build-dir` outranks the variable below.
    cargo.args(
        overrides.sets_build_folder().then(|| format!("--config=build.build-dir={folder:?}")),
    );
    cargo.args(jobs.map(|jobs| format!("--jobs={jobs}")));
    cargo.arg("--target-dir").arg(&folder).env("CARGO_BUILD_BUILD_DIR", &folder);
    // Build scripts then compile C and C++ that can be optimized with the program.
    for (variable, compiler) in [("CC", "laneway-cc"), ("CXX", "laneway-cxx")] {
        let is_configured = config.env.contains_key(variable) || overrides.sets_variable(variable);
        if env::var_os(variable).is_none() && !is_configured {
            cargo.env(variable, toolchain::own_command(compiler)?);
        }
    }
    wrapper::install(&mut cargo, config.build.rustc_workspace_wrapper.as_deref())?;
    executable_built_by(&mut cargo)
}

fn executable_built_by(cargo: &mut Command) -> Result<PathBuf> {
    cargo.arg("--message-format=json-render-diagnostics").stdout(Stdio::piped());
    let mut cargo = run::exclusively(|| cargo.spawn()).context("cannot start Cargo")?;
    let mut executable = None;
    for message in Message::parse_stream(BufReader::new(cargo.stdout.take().expect("it is piped")))
    {
        if let Message::CompilerArtifact(artifact) = message? {
            executable = artifact.executable.or(executable);
        }
    }
    ensure!(cargo.wait()?.success(), "Cargo could not build the program, for the reason above");
    Ok(executable.context("the chosen target is not an executable")?.into())
}
