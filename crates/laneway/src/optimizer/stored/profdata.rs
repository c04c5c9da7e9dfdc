//! Reads clang's edge profiles. Their counters are those of each file as its own compiler
//! simplifies it, so a copy of the program is built in that way to read them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail};
use laneway_llvm::Module;

use super::Fit;
use crate::capture::{EdgeProfile, Relinker};
use crate::passes::pipelines::CANONICALIZE;

const INDEXED_MAGIC: &[u8; 8] = b"\xfflprofi\x81";
const RAW_MAGIC: &[u8; 8] = b"\x81rforpl\xff";

/// A file that cannot be read is none, and is refused as a path profile.
pub fn is_profdata(file: &Path) -> Result<bool> {
    let mut start = [0; 8];
    let is_read = File::open(file).and_then(|mut it| it.read_exact(&mut start)).is_ok();
    if is_read && start == *RAW_MAGIC {
        bail!(
            "cannot use {0}: it is a raw profile. Run: llvm-profdata-22 merge {0} -o merged.profdata",
            file.display()
        );
    }
    Ok(is_read && start == *INDEXED_MAGIC)
}

/// The program as it is before inlining, with the profile's counts. It is not for running.
pub fn import(file: &Path, relinker: &Relinker) -> Result<(Module, Fit)> {
    let read = || {
        let profile = EdgeProfile::open(file)?;
        let mut module = relinker.merge_with(Some(&profile))?;
        let (used, unused) = profile.counts_by_use();
        let [applied, lost] =
            [&used, &unused].map(|it| it.iter().map(|&it| it as f64).sum::<f64>());
        let fit = Fit {
            applied: applied / (applied + lost).max(1.0),
            unchanged_functions: used.len(),
            changed_functions: 0,
            lost_functions: unused.len(),
        };
        fit.refuse_if_unrelated(None)?;
        // The program proper reports what goes wrong here.
        relinker.lend_templates(&mut module)?;
        module.ungroup_local_functions();
        module.run_passes(CANONICALIZE)?;
        module.keep_tail_call_cycles();
        anyhow::Ok((module, fit))
    };
    read().with_context(|| format!("cannot use {}", file.display()))
}
