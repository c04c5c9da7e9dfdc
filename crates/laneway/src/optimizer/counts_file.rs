//! Builds and runs a program whose counters are one array, which `runtime/edges.c` maps from a file.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::Module;
use rustix::fs::inotify::WatchFlags;

use crate::capture::Relinker;
use crate::codegen;
use crate::run::{Scratch, Watch};

const RUNTIME: [(&str, &[u8]); 2] = [
    ("edges.o", include_bytes!(concat!(env!("OUT_DIR"), "/edges.o"))),
    ("probes.o", include_bytes!(concat!(env!("OUT_DIR"), "/probes.o"))),
];

/// The file of counts is a page of header, and then parts that processes take in turn. The header
/// has the number of parts, and then that of the processes so far.
const HEADER_WORDS: usize = 512;
const PARTS: usize = 64;

const SHUT_OUT: &str = "A process left no counts: it started as a user who may not write them. To \
                        count it, run laneway as that user.";

pub struct CountingBuild {
    executable: PathBuf,
    counts: PathBuf,
    /// The length of the array.
    words: usize,
    _scratch: Scratch,
}

impl CountingBuild {
    /// Builds a copy of the module as the executable `name`. `instrument` returns the array's length.
    pub fn new(
        module: &Module,
        name: &str,
        relinker: &Relinker,
        instrument: impl FnOnce(&mut Module) -> Result<usize>,
    ) -> Result<Self> {
        let mut module = module.duplicate()?;
        module.strip_debug_info();
        let words = instrument(&mut module)?;
        module.announce_confinement();
        Self::link(module, words, &[], name, relinker)
    }

    /// The same of a module that defines an array of so many words, and the objects of shards that use it.
    pub fn link(
        mut module: Module,
        words: usize,
        objects: &[PathBuf],
        name: &str,
        relinker: &Relinker,
    ) -> Result<Self> {
        let scratch = Scratch::new()?;
        let [counts, executable] = ["counts", name].map(|it| scratch.join(it));
        module.count_in(&counts);
        for (name, object) in RUNTIME {
            fs::write(scratch.join(name), object).context("cannot write the profiling runtime")?;
        }
        let runtime = RUNTIME.map(|(name, _)| scratch.join(name).into());
        codegen::build_quickly(module, objects, relinker, &runtime, &executable)?;
        Ok(Self { executable, counts, words, _scratch: scratch })
    }

    /// Has `train` run it, and gives each process's array to `add`. Returns whether any could count.
    pub fn run(
        &self,
        warnings: &mut Vec<String>,
        train: impl FnOnce(&Path) -> Result<Vec<String>>,
        mut add: impl FnMut(&[u64]),
    ) -> Result<bool> {
        let Self { executable, counts, words, .. } = self;
        create(counts, *words).with_context(|| format!("cannot write {}", counts.display()))?;
        let readers = Watch::new(counts, WatchFlags::CLOSE_NOWRITE);
        warnings.extend(train(executable)?);
        warnings.extend(readers.is_ok_and(|it| it.has_fired()).then(|| SHUT_OUT.to_owned()));
        let mut file = File::open(counts)?;
        let processes = read_words(&mut file, HEADER_WORDS)?[1] as usize;
        for _ in 0..processes.min(PARTS) {
            add(&read_words(&mut file, *words)?);
        }
        Ok(processes > 0)
    }
}

/// What is `known` of each site, for the functions whose sites are all where they were. A place is a
/// function's id and a position in it, and those of a function stand together.
pub fn recall_sites<P: PartialEq, T>(
    known: impl Iterator<Item = ((u64, P), T)>,
    places: &[(u64, P)],
) -> Vec<Option<T>> {
    let mut functions: HashMap<u64, (Vec<_>, Vec<_>)> = HashMap::new();
    known.for_each(|(place, it)| functions.entry(place.0).or_default().extend([(place, Some(it))]));
    let of_function = |own: &[(u64, P)]| match functions.remove(&own[0].0) {
        Some((places, found)) if places == own => found,
        _ => own.iter().map(|_| None).collect(),
    };
    places.chunk_by(|a, b| a.0 == b.0).flat_map(of_function).collect()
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
