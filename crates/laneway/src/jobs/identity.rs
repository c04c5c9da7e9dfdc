//! Tells apart the builds of laneway and of LLVM, whose results differ.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result};
use object::{Object, ReadCache};

use crate::toolchain;

pub fn of_builds() -> Result<&'static str> {
    static KNOWN: OnceLock<String> = OnceLock::new();
    if let Some(known) = KNOWN.get() {
        return Ok(known);
    }
    // Workers run `laneway`, whichever command has sent the job.
    let laneway = match std::env::current_exe()?.ends_with("cargo-laneway") {
        true => toolchain::own_command("laneway")?,
        false => "/proc/self/exe".into(),
    };
    let llvm = loaded_llvm().map_or(Ok("built in".into()), |it| build_id(&it))?;
    let builds = format!("laneway {} with LLVM {llvm}", build_id(&laneway)?);
    Ok(KNOWN.get_or_init(|| builds))
}

fn loaded_llvm() -> Option<PathBuf> {
    let maps = fs::read_to_string("/proc/self/maps").ok()?;
    let mut files = maps.lines().filter_map(|line| Some(&line[line.find('/')?..]));
    files.find(|it| it.contains("/libLLVM")).map(PathBuf::from)
}

/// The linker's note outlasts stripping, and saves reading the whole file.
fn build_id(path: &Path) -> Result<String> {
    let read = || {
        let file = ReadCache::new(File::open(path)?);
        anyhow::Ok(match object::File::parse(&file)?.build_id()? {
            Some(id) => id.iter().map(|byte| format!("{byte:02x}")).collect(),
            None => blake3::hash(&fs::read(path)?).to_string(),
        })
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}
