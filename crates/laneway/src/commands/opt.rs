//! `laneway opt`

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use laneway_llvm::Module;

use crate::optimizer::{PassOptions, text_profile, transform};
use crate::run::Destination;

#[derive(clap::Args)]
pub struct Arguments {
    /// LLVM IR, as text or bitcode
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// Path counts as text; without them every function is cold
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    #[command(flatten)]
    passes: PassOptions,
    /// Also run LLVM's clean-up and loop optimizations, as `optimize` does
    #[arg(long)]
    finish: bool,
    /// Where to write the IR [default: standard output]
    #[arg(short = 'o', long = "output", value_name = "OUT")]
    out: Option<PathBuf>,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        self.passes.validate()?;
        let inputs: Vec<&Path> =
            self.profile.iter().chain([&self.input]).map(AsRef::as_ref).collect();
        let out = self.out.map(|out| Destination::new(&out, &inputs)).transpose()?;
        let read =
            |file: &Path| fs::read(file).with_context(|| format!("cannot read {}", file.display()));

        let source = read(&self.input)?;
        let source = source.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&source);
        let mut module = Module::parse(&self.input.to_string_lossy(), source)?;
        module.verify()?;
        let paths = match &self.profile {
            Some(file) => text_profile::parse(&read(file)?, &module)
                .with_context(|| format!("cannot use the profile {}", file.display()))?,
            None => text_profile::parse(b"", &module)?,
        };
        let (_, touched) = transform(&mut module, &paths, &self.passes)?;
        if self.finish {
            module.clean_up(touched)?;
            module.finish()?;
        }
        match out {
            Some(out) => out.write(module.to_text().as_bytes())?,
            None => std::io::stdout().write_all(module.to_text().as_bytes())?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
