//! Programs that are prepared without edge counts, so that their profiles can travel and merge.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::Module;
use laneway_optimize::profile::ProfileStore;
use laneway_paths::{Numbering, Profile, ReadError, Selection};

use super::counting::Effort;
use super::timed::Timed;
use super::{Counting, KindOptions, advise};
use crate::capture::{Captured, Relinker};
use crate::passes::table::PREPARATION;
use crate::passes::{Driver, Job, PassOptions, WithoutTraining};
use crate::run::{Progress, Scratch};
use crate::toolchain::Toolchain;

/// A counting executable or library in a temporary folder.
pub struct Instrumented {
    pub executable: PathBuf,
    /// Empty, to merge the executable's files into.
    pub profile: Profile,
    prepared: Module,
    relinker: Relinker,
    scratch: Scratch,
}

impl Instrumented {
    /// Builds the same code without counters.
    pub fn timed(&self) -> Result<Timed> {
        Timed::build(self.prepared.duplicate()?, &self.relinker, &self.scratch.join("timed"))
    }
}

pub fn instrument(
    program: &Path,
    options: &KindOptions,
    progress: &mut Progress,
) -> Result<Instrumented> {
    let (kind, earlier) = (options.kind()?, options.earlier()?);
    let captured = &Captured::open(program)?;
    let (toolchain, scratch) = (&Toolchain::find()?, Scratch::new()?);
    let relinker = captured.unpack(toolchain, scratch.path())?;
    let prepared =
        progress.step("Inlining and simplifying", || prepare_without_counts(&relinker))?;
    let counting = Counting { relinker: &relinker, prepared: &prepared, program, captured };
    let described = counting.describe();
    let select = |earlier: &Profile| match described.expect_same(earlier.program()) {
        Ok(()) | Err(ReadError::OtherPreparation) => Ok(Selection::hot_in(&described, earlier)),
        Err(error) => Err(advise(error)).context("cannot use the profile of --hot"),
    };
    let selection = earlier.as_ref().map(select).transpose()?;
    let numbering = Numbering::selective(described, kind, selection);
    let executable = scratch.join("counting");
    let profile = progress
        .step("Adding path counters", || counting.build(numbering, Effort::Full, &executable))?;
    Ok(Instrumented { executable, profile, prepared, relinker, scratch })
}

/// The module that `profile` and `instrument` number. It still has its line tables.
fn prepare_without_counts(relinker: &Relinker) -> Result<Module> {
    let recipe = &PassOptions::default().recipe();
    let steps = &recipe.steps();
    let driver = Driver::new(Job::new(recipe, steps), relinker.merge()?, ProfileStore::default());
    Ok(driver.run(&[PREPARATION], &mut WithoutTraining)?.0)
}
