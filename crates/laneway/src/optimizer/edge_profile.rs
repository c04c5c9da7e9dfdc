//! The stock edge and value profile, which guides LLVM's inlining before we look at paths.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use laneway_llvm::Module;

use crate::capture::Relinker;
use crate::codegen;
use crate::run::{self, Stage, WorkloadOptions};
use crate::toolchain::Toolchain;

/// Builds an executable with LLVM's counters from a canonical module.
pub fn build_counting(
    module: &Module,
    relinker: &Relinker,
    toolchain: &Toolchain,
    folder: &Path,
) -> Result<PathBuf> {
    let mut counting = module.duplicate()?;
    counting.strip_debug_info();
    counting.count_edges()?;
    let executable = folder.join("counting-edges");
    codegen::build_hastily(counting, relinker, &toolchain.profile_runtime(), &executable)?;
    Ok(executable)
}

/// Trains, and returns the indexed profile. There is none if signals ended every process.
pub fn train(
    counting: &Path,
    stage: &mut Stage,
    workloads: &WorkloadOptions,
    toolchain: &Toolchain,
    folder: &Path,
) -> Result<Option<PathBuf>> {
    let raw = folder.join("edges");
    fs::create_dir(&raw)?;
    // With `%m`, all processes add their counts to one file.
    let pattern = raw.join("%m.profraw");
    let environment = [("LLVM_PROFILE_FILE", pattern.as_os_str())];
    stage.train(counting, &workloads.train, &environment, workloads.ignore_failure)?;

    let written = |file: fs::DirEntry| file.metadata().is_ok_and(|about| about.len() > 0);
    if !fs::read_dir(&raw)?.flatten().any(written) {
        return Ok(None);
    }
    let indexed = folder.join("edges.profdata");
    run::tool(toolchain.profdata().arg("merge").arg("-o").arg(&indexed).arg(&raw))?;
    Ok(Some(indexed))
}
