//! Builds the executable that counts a prepared module's paths.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::{Module, Residence, TableAccess};
use laneway_paths::{Kind, Numbering, Profile};

use super::residence::{residence, runtime};
use super::{FOLDER_VARIABLE, gather};
use crate::capture::{Captured, Relinker};
use crate::codegen;
use crate::passes::pipelines::{FINISH, VECTORIZE};
use crate::run::{Bug, Build, Scratch, Stage, Workload};

/// A file's name holds this much of the program's, which leaves room for the rest.
const NAME_LENGTH: usize = 32;

/// What a counting executable is built for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Effort {
    /// It runs once, so it should compile quickly.
    Quick,
    /// It should run quickly.
    Full,
}

/// A program that can be built to count its paths.
pub struct Counting<'a> {
    pub relinker: &'a Relinker,
    pub prepared: &'a Module,
    /// The program's file, for its name.
    pub program: &'a Path,
    pub captured: &'a Captured,
}

impl Counting<'_> {
    /// Writes an executable that counts once to `out`, and returns a profile to merge its files into.
    /// Its paths overlap only where the module's counts are hot.
    pub fn build_for_training(&self, kind: Kind, out: &Path) -> Result<Profile> {
        let program = self.describe();
        let overlaps = matches!(kind, Kind::Overlap { .. });
        let selection = overlaps.then(|| self.prepared.hot_loops_and_calls(&program));
        self.build(Numbering::selective(program, kind, selection), Effort::Quick, out)
    }

    pub(super) fn build(
        &self,
        numbering: Numbering,
        effort: Effort,
        out: &Path,
    ) -> Result<Profile> {
        let scratch = Scratch::new()?;
        let residence = residence(self.program, self.relinker)?;
        let mut module = self.instrument(&numbering, effort, residence)?;
        if effort == Effort::Quick {
            module.count_in(&counts_folder(out));
        }
        let (relinker, runtime) = (self.relinker, &[write_runtime(residence, &scratch)?.into()]);
        match effort {
            Effort::Quick => codegen::build_quickly(module, &[], relinker, runtime, out)?,
            Effort::Full => codegen::build(module, relinker, runtime, out)?,
        }
        Ok(Profile::empty(numbering))
    }

    /// The prepared module as profiles know it.
    pub fn describe(&self) -> laneway_paths::Program {
        let identity = self.captured.identity().iter().map(|byte| format!("{byte:02x}")).collect();
        self.prepared.describe(name_in_profiles(self.program), identity)
    }

    fn instrument(
        &self,
        numbering: &Numbering,
        effort: Effort,
        residence: Residence,
    ) -> Result<Module> {
        let mut module = self.prepared.duplicate()?;
        if effort == Effort::Quick || !self.relinker.wants_debug_info() {
            module.strip_debug_info();
        }
        let access = match effort {
            Effort::Quick => TableAccess::Call,
            Effort::Full => TableAccess::Inline,
        };
        module.instrument(numbering, &file_stem(numbering), access, residence);
        module.announce_confinement();
        module.verify().context(Bug("instrumenting broke the module"))?;
        if effort == Effort::Full {
            module.run_passes(VECTORIZE)?;
            module.run_passes(FINISH)?;
        }
        Ok(module)
    }
}

pub fn name_in_profiles(program: &Path) -> String {
    program.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Links the objects of shards that have the numbering's probes, and returns a profile to merge into.
pub fn link_for_training(
    numbering: Numbering,
    objects: &[PathBuf],
    residence: Residence,
    relinker: &Relinker,
    out: &Path,
) -> Result<Profile> {
    let (scratch, mut table) = (Scratch::new()?, Module::table()?);
    table.describe_counters(&numbering, &file_stem(&numbering), TableAccess::Call);
    table.count_in(&counts_folder(out));
    let runtime = &[write_runtime(residence, &scratch)?.into()];
    codegen::build_quickly(table, objects, relinker, runtime, out)?;
    Ok(Profile::empty(numbering))
}

fn write_runtime(residence: Residence, scratch: &Scratch) -> Result<PathBuf> {
    let object = scratch.join("runtime.o");
    fs::write(&object, runtime(residence)).context("cannot write the profiling runtime")?;
    Ok(object)
}

/// Runs a counting executable on each workload, and adds what it counted to `profile`. Returns
/// warnings.
pub fn train(
    stage: &mut Stage,
    executable: &Path,
    workloads: &[Workload],
    ignore_failure: bool,
    profile: &mut Profile,
) -> Result<Vec<String>> {
    let folder = &counts_folder(executable);
    // A training that failed has left its counts.
    let _ = fs::remove_dir_all(folder);
    fs::create_dir(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let environment = [(FOLDER_VARIABLE, folder.as_os_str())];
    let warnings =
        stage.train(executable, Build::Counting, workloads, &environment, ignore_failure)?;
    gather::add_folder(profile, folder)?;
    fs::remove_dir_all(folder)?;
    Ok(warnings)
}

/// Where training counts. A quick build knows it, for processes whose environment was cleared.
fn counts_folder(executable: &Path) -> PathBuf {
    executable.with_added_extension("counts")
}

/// Starts the names of an executable's files, and tells them from those of any other.
fn file_stem(numbering: &Numbering) -> String {
    let program = numbering.program();
    let mut hasher = DefaultHasher::new();
    (&program.identity, numbering.kind().to_string()).hash(&mut hasher);
    numbering.selection().inspect(|selection| selection.hash(&mut hasher));
    let name: String = program.name.chars().take(NAME_LENGTH).collect();
    format!("{name}-{}-{:08x}", numbering.kind().name(), hasher.finish() as u32)
}
