//! `laneway instrument`: builds an executable or a library that counts its paths wherever it runs.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::profiling::{self, FOLDER_VARIABLE, KindOptions};
use crate::run::{Destination, Progress, terminal};

#[derive(clap::Args)]
pub struct Arguments {
    /// An executable or shared library that laneway-cc or laneway-cxx linked
    program: PathBuf,
    /// Where to write the copy that counts
    #[arg(short = 'o', long = "output", value_name = "OUT")]
    out: PathBuf,
    #[command(flatten)]
    kind: KindOptions,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let kind = self.kind.kind()?;
        let out = Destination::new(&self.out, &[&self.program])?;
        let built = profiling::instrument(&self.program, &self.kind, &mut Progress::new())?;
        out.install(&built.executable)?;

        profiling::warnings(&built.profile).iter().for_each(|warning| Progress::note(warning));
        writeln!(
            terminal::stdout(),
            "Wrote {}, which counts {} paths.\n\
             Next, run it with {FOLDER_VARIABLE}=FOLDER, and then: laneway merge FOLDER -o p.lanes",
            self.out.display(),
            kind.name()
        )?;
        Ok(ExitCode::SUCCESS)
    }
}
