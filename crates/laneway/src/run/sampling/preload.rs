//! Samples a run of its own, with `runtime/sampler.c` preloaded.

use std::env;
use std::ffi::{CStr, OsStr};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Result, ensure};

use super::{Hits, Position, Source};
use crate::run::alias::Alias;
use crate::run::job::Outcome;
use crate::run::{Build, Scratch, Stage, Workload};

const LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/sampler.so"));

// The library's table has a count of files and one of samples, then the files' names, and then a file's
// number and an address for each sample.
const HEADER_BYTES: usize = 8;
const MOST_FILES: usize = 256;
const NAME_BYTES: usize = 1024;
const MOST_SAMPLES: usize = 1 << 20;
const SAMPLE_BYTES: usize = 8;

/// Adds nothing unless the run ends as the `usual` one did.
pub fn sample(
    stage: &mut Stage,
    workload: &Workload,
    usual: &Outcome,
    hits: &mut Hits,
) -> Result<()> {
    let scratch = Scratch::new()?;
    // The loader would split a path at a space or a colon.
    let folder = Alias::of(scratch.path())?;
    let [library, table] = ["sampler.so", "samples"].map(|name| folder.path().join(name));
    fs::write(&library, LIBRARY)?;
    // With holes in the file, a full disk would end the program.
    fs::write(
        &table,
        vec![0; HEADER_BYTES + MOST_FILES * NAME_BYTES + MOST_SAMPLES * SAMPLE_BYTES],
    )?;

    let mut preloaded = env::var_os("LD_PRELOAD").unwrap_or_default();
    preloaded.push(" ");
    preloaded.push(&library);
    let (original, program) = (stage.original().to_owned(), stage.real_slot());
    let environment = [
        ("LD_PRELOAD", &*preloaded),
        ("LANEWAY_SAMPLES", table.as_os_str()),
        ("LANEWAY_SAMPLED", program.as_os_str()),
    ];
    let outcome = stage.run(&original, Build::Finished, workload, &environment)?.outcome;
    ensure!(!outcome.timed_out && outcome.status == usual.status, "the library upset the workload");
    read(&fs::read(table)?, &program, hits);
    Ok(())
}

fn read(table: &[u8], program: &Path, hits: &mut Hits) -> Option<()> {
    let pair = |bytes: &[u8; 8]| {
        let both = u64::from_le_bytes(*bytes);
        (both as u32 as usize, both >> 32)
    };
    let (header, rest) = table.split_first_chunk::<HEADER_BYTES>()?;
    let (names, samples) = rest.split_at_checked(MOST_FILES * NAME_BYTES)?;
    let (file_count, sample_count) = pair(header);
    let source = |name: &[u8]| {
        let name = CStr::from_bytes_until_nul(name).unwrap_or_default();
        let path = Path::new(OsStr::from_bytes(name.to_bytes()));
        Source::of(&path.canonicalize().unwrap_or_else(|_| path.to_owned()), program)
    };
    let files = names.chunks(NAME_BYTES).take(file_count).map(source);
    let sources = Vec::from_iter([Source::Memory].into_iter().chain(files));
    for (file, address) in samples.as_chunks().0.iter().take(sample_count as usize).map(pair) {
        hits.add(sources.get(file)?, Position::Address(address));
    }
    Some(())
}
