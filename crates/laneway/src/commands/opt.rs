//! `laneway opt`

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use laneway_llvm::Module;
use laneway_optimize::profile::ProfileStore;
use laneway_paths::{Profile, has_signature};

use crate::codegen::Cores;
use crate::optimizer::text_profile;
use crate::passes::table::{FINISHING, TRANSFORMATION};
use crate::passes::{Driver, Job, PassOptions, WithoutTraining};
use crate::run::Destination;

#[derive(clap::Args)]
pub struct Arguments {
    /// LLVM IR, as text or bitcode
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// Path counts as text, or the profile in a reproducer; without it every function is cold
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
        let module = Module::parse(&self.input.to_string_lossy(), source)?;
        module.verify()?;
        let profile = match &self.profile {
            Some(file) => read_profile(&read(file)?, &module)
                .with_context(|| format!("cannot use the profile {}", file.display()))?,
            None => ProfileStore::default(),
        };
        Cores::default().start()?;
        let recipe = &self.passes.recipe().keeping(|row| self.finish || !row.is_llvms());
        let steps = &recipe.steps();
        let job = Job { print_after: &self.passes.print_after, ..Job::new(recipe, steps) };
        let stages = [TRANSFORMATION, if self.finish { FINISHING } else { &[] }];
        let (module, _) = Driver::new(job, module, profile).run(&stages, &mut WithoutTraining)?;
        match out {
            Some(out) => out.write(module.to_text().as_bytes())?,
            None => std::io::stdout().write_all(module.to_text().as_bytes())?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn read_profile(bytes: &[u8], module: &Module) -> Result<ProfileStore> {
    if !has_signature(bytes) {
        return text_profile::parse(bytes, module);
    }
    let profile = Profile::read(bytes)?;
    let profiled = profile.program().functions.values().map(|function| function.graph.clone());
    ensure!(
        module.functions().iter().map(|it| it.graph()).eq(profiled),
        "it was taken of another module"
    );
    Ok(ProfileStore::new(&profile, |_| true))
}
