//! The edge and value profile, which guides LLVM's inlining before we look at paths.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use anyhow::{Context, Result};
use laneway_llvm::Module;
use rustix::fs::inotify::WatchFlags;

use crate::capture::Relinker;
use crate::codegen;
use crate::passes::pipelines::LOWER_COUNTING;
use crate::run::{Progress, Scratch, Watch};

const RUNTIME: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/edges.o"));

/// The file of counts is a page of header, and then parts that processes take in turn. The header
/// has the number of parts, and then that of the processes so far. See `runtime/edges.c`.
const HEADER_WORDS: usize = 512;
const PARTS: usize = 64;

const SHUT_OUT: &str = "A process left no counts: it started as a user who may not write them. To \
                        count it, run laneway as that user.";

/// Builds a canonical module with counters, has `train` run it, and returns the indexed profile.
/// There is none if no process could count.
pub fn take(
    module: &Module,
    relinker: &Relinker,
    progress: &mut Progress,
    warnings: &mut Vec<String>,
    train: impl FnOnce(&Path) -> Result<Vec<String>>,
) -> Result<Option<Vec<u8>>> {
    let scratch = Scratch::new()?;
    let [counts, runtime, executable] =
        ["counts", "edges.o", "counting-edges"].map(|name| scratch.join(name));
    let mut counters = progress.step("Adding edge counters", || {
        let mut counting = module.duplicate()?;
        counting.strip_debug_info();
        let counters = counting.count_edges()?;
        counting.run_passes(LOWER_COUNTING)?;
        counting.count_in(&counts);
        counting.announce_confinement();
        fs::write(&runtime, RUNTIME).context("cannot write the profiling runtime")?;
        codegen::build_quickly(counting, relinker, &[runtime.into()], &executable)?;
        Ok(counters)
    })?;
    progress.step("Training on edges", || {
        let words = counters.words();
        create(&counts, words).with_context(|| format!("cannot write {}", counts.display()))?;
        let readers = Watch::new(&counts, WatchFlags::CLOSE_NOWRITE);
        warnings.extend(train(&executable)?);
        warnings.extend(readers.is_ok_and(|it| it.has_fired()).then(|| SHUT_OUT.to_owned()));
        let mut file = File::open(&counts)?;
        let processes = read_words(&mut file, HEADER_WORDS)?[1] as usize;
        for _ in 0..processes.min(PARTS) {
            counters.add(&read_words(&mut file, words)?);
        }
        Ok((processes > 0).then(|| counters.into_profile()).transpose()?)
    })
}

/// The file is sparse: most of it is never touched.
fn create(counts: &Path, words_per_part: usize) -> io::Result<()> {
    let mut file = File::create_new(counts)?;
    file.write_all(&(PARTS as u64).to_ne_bytes())?;
    file.set_len(((HEADER_WORDS + PARTS * words_per_part) * size_of::<u64>()) as u64)
}

fn read_words(file: &mut File, count: usize) -> io::Result<Vec<u64>> {
    let mut words = vec![0; count];
    file.read_exact(object::bytes_of_slice_mut(&mut words))?;
    Ok(words)
}
