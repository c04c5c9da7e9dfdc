//! Samples a run of its own, with `runtime/sampler.c` preloaded.

use std::env;
use std::ffi::{CStr, OsStr};
use std::fs;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::{Charges, Hits, Position, Source};
use crate::run::alias::Alias;
use crate::run::job::Outcome;
use crate::run::stage::Run;
use crate::run::{Build, Scratch, Stage, Workload};

const LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/sampler.so"));

const PERIOD: Duration = Duration::from_millis(1);

// The library's table has counts of files, of samples and of ranges. Then come the files' names, the
// samples, and the ranges of the program's own code.
const HEADER_BYTES: usize = 16;
const RANGE_COUNT: Range<usize> = 8..16;
const MOST_FILES: usize = 256;
const NAME_BYTES: usize = 1024;
const MOST_SAMPLES: usize = 1 << 19;
const SAMPLE_BYTES: usize = 16;

struct Sample<'a> {
    source: &'a Source,
    address: u64,
    /// The innermost address on the stack that is in the program's own code, or 0.
    own_address: u64,
    periods: u32,
}

/// Adds nothing unless the run ends as the `usual` one did.
pub fn sample(
    stage: &mut Stage,
    workload: &Workload,
    usual: &Outcome,
    hits: &mut Hits,
) -> Result<()> {
    let original = stage.original().to_owned();
    let (Run { outcome, .. }, table) = run(stage, &original, workload, &[])?;
    ensure!(!outcome.timed_out && outcome.status == usual.status, "the library upset the workload");
    read(&table, &stage.real_slot(), |it| hits.add(it.source, Position::Address(it.address)));
    Ok(())
}

/// Runs `executable`, and charges its time to the code in `own_code`.
pub(super) fn charge(
    stage: &mut Stage,
    executable: &Path,
    workload: &Workload,
    own_code: &[Range<u64>],
    charges: &mut Charges,
) -> Result<Run> {
    let (run, table) = run(stage, executable, workload, own_code)?;
    read(&table, &stage.real_slot(), |Sample { source, address, own_address, periods }| {
        let is_call = (source, address) != (&Source::Program, own_address);
        charges.add((own_address != 0).then_some((own_address, is_call)), PERIOD * periods);
    });
    Ok(run)
}

/// Returns the table too.
fn run(
    stage: &mut Stage,
    executable: &Path,
    workload: &Workload,
    own_code: &[Range<u64>],
) -> Result<(Run, Vec<u8>)> {
    let scratch = Scratch::new()?;
    // The loader would split a path at a space or a colon.
    let folder = Alias::of(scratch.path())?;
    let [library, table] = ["sampler.so", "samples"].map(|name| folder.path().join(name));
    fs::write(&library, LIBRARY)?;
    // With holes in the file, a full disk would end the program.
    let mut empty = vec![0; HEADER_BYTES + MOST_FILES * NAME_BYTES + MOST_SAMPLES * SAMPLE_BYTES];
    empty[RANGE_COUNT].copy_from_slice(&(own_code.len() as u64).to_le_bytes());
    let bounds = own_code.iter().flat_map(|range| [range.start, range.end]);
    empty.extend(bounds.flat_map(|address| (address as u32).to_le_bytes()));
    fs::write(&table, empty)?;

    let mut preloaded = env::var_os("LD_PRELOAD").unwrap_or_default();
    preloaded.push(" ");
    preloaded.push(&library);
    let program = stage.real_slot();
    let environment = [
        ("LD_PRELOAD", &*preloaded),
        ("LANEWAY_SAMPLES", table.as_os_str()),
        ("LANEWAY_SAMPLED", program.as_os_str()),
    ];
    let run = stage.run(executable, Build::Finished, workload, &environment)?;
    Ok((run, fs::read(table)?))
}

fn read(table: &[u8], program: &Path, mut visit: impl FnMut(Sample<'_>)) -> Option<()> {
    let words = |bytes: &[u8; 16]| -> [u32; 4] {
        std::array::from_fn(|index| u32::from_le_bytes(bytes.as_chunks().0[index]))
    };
    let (header, rest) = table.split_first_chunk::<HEADER_BYTES>()?;
    let (names, samples) = rest.split_at_checked(MOST_FILES * NAME_BYTES)?;
    let [file_count, sample_count, ..] = words(header).map(|count| count as usize);
    let source = |name: &[u8]| {
        let name = CStr::from_bytes_until_nul(name).unwrap_or_default();
        let path = Path::new(OsStr::from_bytes(name.to_bytes()));
        Source::of(&path.canonicalize().unwrap_or_else(|_| path.to_owned()), program)
    };
    let files = names.chunks(NAME_BYTES).take(file_count).map(source);
    let sources = Vec::from_iter([Source::Memory].into_iter().chain(files));
    for sample in samples.as_chunks().0.iter().take(sample_count.min(MOST_SAMPLES)) {
        let [file, address, own_address, periods] = words(sample);
        let (address, own_address) = (address.into(), own_address.into());
        let (source, periods) = (sources.get(file as usize)?, periods.max(1));
        visit(Sample { source, address, own_address, periods });
    }
    Some(())
}
