//! `laneway merge`: adds up profiles, and the raw files of instrumented programs.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Error, Result, bail, ensure};
use laneway_paths::{Profile, ReadError};

use crate::profiling::{self, FOLDER_VARIABLE};
use crate::run::{Destination, Progress};

#[derive(clap::Args)]
pub struct Arguments {
    /// Profiles, or folders in which instrumented programs counted
    #[arg(value_name = "FILE_OR_FOLDER", required = true)]
    inputs: Vec<PathBuf>,
    /// Where to write the sum
    #[arg(short = 'o', long = "output", value_name = "OUT")]
    out: PathBuf,
    /// List the files that cannot be used, and merge the rest
    #[arg(long)]
    skip_bad: bool,
}

/// The sum of the files of one program and kind.
struct Group<'a> {
    profile: Profile,
    files: Vec<&'a Path>,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        // The output may be an input too: it is replaced at once, after all have been read.
        let out = Destination::new(&self.out, &[])?;
        let files = self.files()?;
        let group = Progress::new().step("Merging", || self.merge(&files))?;
        if group.files.len() < files.len() {
            Progress::note(&format!("Merged {} of {} files.", group.files.len(), files.len()));
        }
        profiling::save(&group.profile, &out)?;
        Ok(ExitCode::SUCCESS)
    }

    fn files(&self) -> Result<Vec<PathBuf>> {
        let earlier_sum = fs::canonicalize(&self.out).ok();
        let mut files = Vec::new();
        for input in &self.inputs {
            if !input.is_dir() {
                files.push(input.clone());
                continue;
            }
            for file in profiling::files_in(input)? {
                if earlier_sum.is_some() && fs::canonicalize(&file).ok() == earlier_sum {
                    let name = file.display();
                    Progress::note(&format!("Leaving out {name}, which is the output."));
                } else {
                    files.push(file);
                }
            }
        }
        ensure!(
            !files.is_empty(),
            "there are no profiles in {}. Run the instrumented program with {FOLDER_VARIABLE} set \
             to that folder.",
            self.inputs[0].display()
        );
        Ok(files)
    }

    /// With `--skip-bad`, the program and kind of most files win, whichever file comes first.
    fn merge<'a>(&self, files: &'a [PathBuf]) -> Result<Group<'a>> {
        let mut groups = Vec::new();
        for file in files {
            match self.add(&mut groups, file) {
                Err(error) if self.skip_bad => skip(file, &error),
                outcome => outcome.with_context(|| format!("cannot use {}", file.display()))?,
            }
        }
        groups.sort_by_key(|group| std::cmp::Reverse(group.files.len()));
        let mut groups = groups.into_iter();
        let Some(largest) = groups.next() else { bail!("none of the files can be used") };
        for group in groups {
            if let Err(reason) = largest.profile.expect_like(&group.profile) {
                let reason = Error::from(reason);
                group.files.iter().for_each(|file| skip(file, &reason));
            }
        }
        Ok(largest)
    }

    fn add<'a>(&self, groups: &mut Vec<Group<'a>>, file: &'a Path) -> Result<()> {
        let bytes = fs::read(file)?;
        let refuse = |error: ReadError| match self.skip_bad {
            true => Error::from(error),
            false if matches!(error, ReadError::OtherProgram { .. }) => Error::msg(format!(
                "{error}. Each program and library has a profile of its own, so name the files of \
                 one, as in FOLDER/NAME-*.rawlanes. With --skip-bad, the one with most files is merged."
            )),
            false => Error::msg(format!(
                "{} With --skip-bad, the rest are merged.",
                profiling::advise(error)
            )),
        };
        for group in groups.iter_mut() {
            match group.profile.merge(&bytes) {
                Ok(()) => {
                    group.files.push(file);
                    return Ok(());
                }
                Err(error) if self.skip_bad && error.is_mismatch() => {}
                Err(error) => return Err(refuse(error)),
            }
        }
        groups.push(Group { profile: Profile::read(&bytes).map_err(refuse)?, files: vec![file] });
        Ok(())
    }
}

fn skip(file: &Path, reason: &Error) {
    Progress::note(&format!("Skipped {}: {reason:#}.", file.display()));
}
