//! Programs that are prepared without edge counts, so that their profiles can travel and merge.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use laneway_llvm::Module;
use laneway_optimize::profile::ProfileStore;
use laneway_paths::{Numbering, Profile, Selection};
use object::{Object, ObjectKind};

use super::counting::Effort;
use super::{Counting, KindOptions, advise};
use crate::capture::{Captured, Relinker};
use crate::passes::table::PREPARATION;
use crate::passes::{Driver, Job, PassOptions, WithoutTraining};
use crate::run::{Progress, Scratch};
use crate::toolchain::Toolchain;

/// A counting executable in a temporary folder.
pub struct Instrumented {
    pub executable: PathBuf,
    /// Empty, to merge the executable's files into.
    pub profile: Profile,
    _scratch: Scratch,
}

pub fn instrument(
    program: &Path,
    options: &KindOptions,
    progress: &mut Progress,
) -> Result<Instrumented> {
    let (kind, earlier) = (options.kind()?, options.earlier()?);
    let captured = &Captured::open(program)?;
    ensure!(
        !is_shared_library(program)?,
        "{} is a shared library, and only executables can be profiled. Link it statically into a \
         program, and name that.",
        program.display()
    );
    let (toolchain, scratch) = (&Toolchain::find()?, Scratch::new()?);
    let relinker = &captured.unpack(toolchain, scratch.path())?;
    let prepared =
        &progress.step("Inlining and simplifying", || prepare_without_counts(relinker))?;
    let counting = Counting { relinker, prepared, program, captured };
    let described = counting.describe();
    if let Some(earlier) = &earlier {
        let fits = described.expect_same(earlier.program()).map_err(advise);
        fits.context("cannot use the profile of --hot")?;
    }
    let numbering = Numbering::selective(described, kind, earlier.as_ref().map(Selection::hot_in));
    let executable = scratch.join("counting");
    let profile = progress
        .step("Adding path counters", || counting.build(numbering, Effort::Full, &executable))?;
    Ok(Instrumented { executable, profile, _scratch: scratch })
}

/// The module that `profile` and `instrument` number. It still has its line tables.
fn prepare_without_counts(relinker: &Relinker) -> Result<Module> {
    let recipe = &PassOptions::default().recipe();
    let steps = &recipe.steps();
    let driver = Driver::new(Job::new(recipe, steps), relinker.merge()?, ProfileStore::default());
    Ok(driver.run(&[PREPARATION], &mut WithoutTraining)?.0)
}

fn is_shared_library(program: &Path) -> Result<bool> {
    let bytes = fs::read(program)?;
    let file = object::File::parse(&*bytes)?;
    Ok(file.kind() == ObjectKind::Dynamic && file.entry() == 0)
}
