//! The file in which a studied program counts. runtime/reuse.c has the same layout.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result};
use laneway_llvm::Site;
use xxhash_rust::xxh3::xxh3_64;

/// So many threads can count at the same moment.
const LEDGERS: u64 = 8;

const WORD: u64 = size_of::<u64>() as u64;
const HEADER_WORDS: u64 = 6;
const SITE_WORDS: u64 = 5;
const ENTRY_WORDS: u64 = 2;

/// An access is entered once for the program, and once for its function.
const ENTRIES_FOR_ACCESS: u64 = 2;

/// What one load or store did.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub runs: u64,
    pub repeats: u64,
    pub repeats_in_function: u64,
    pub seen: u64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.runs += other.runs;
        self.repeats += other.repeats;
        self.repeats_in_function += other.repeats_in_function;
        self.seen += other.seen;
    }
}

pub struct Ledgers {
    file: File,
    sites: u64,
    ledger_words: u64,
}

impl Ledgers {
    /// Takes all the space that the run will need, so that a full disk cannot fault the program.
    pub fn create(path: &Path, sites: &[Site], history: u32) -> Result<Self> {
        let functions = Vec::from_iter(sites.iter().map(|it| xxh3_64(it.function.as_bytes())));
        let (sites, history) = (sites.len() as u64, u64::from(history));
        let entries = (2 * ENTRIES_FOR_ACCESS * (sites * history + 1)).next_power_of_two();
        let ledger_words = 1 + sites * (SITE_WORDS + history) + entries * ENTRY_WORDS;
        let create = || -> std::io::Result<File> {
            let file = File::create_new(path)?;
            let size = (HEADER_WORDS + sites + LEDGERS * ledger_words) * WORD;
            match rustix::fs::fallocate(&file, rustix::fs::FallocateFlags::empty(), 0, size) {
                Err(rustix::io::Errno::OPNOTSUPP) => file.set_len(size)?,
                outcome => outcome?,
            }
            let header = [LEDGERS, sites, history, entries.ilog2().into()];
            file.write_all_at(header.map(u64::to_le_bytes).as_flattened(), 0)?;
            let functions = Vec::from_iter(functions.iter().flat_map(|it| it.to_le_bytes()));
            file.write_all_at(&functions, HEADER_WORDS * WORD)?;
            Ok(file)
        };
        let file = create().with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { file, sites, ledger_words })
    }

    /// Each site's tally, and the number of accesses that found every ledger busy.
    pub fn read(&self) -> Result<(Vec<Tally>, u64)> {
        let mut tallies = vec![Tally::default(); self.sites as usize];
        for ledger in 0..LEDGERS {
            let start = HEADER_WORDS + self.sites + ledger * self.ledger_words;
            let words = self.words(start + 1, self.sites * SITE_WORDS)?;
            for (tally, site) in tallies.iter_mut().zip(words.chunks(SITE_WORDS as usize)) {
                *tally += Tally {
                    runs: site[0],
                    repeats: site[1],
                    repeats_in_function: site[2],
                    seen: site[3],
                };
            }
        }
        Ok((tallies, self.words(HEADER_WORDS - 1, 1)?[0]))
    }

    fn words(&self, first: u64, count: u64) -> Result<Vec<u64>> {
        let mut words = vec![[0; WORD as usize]; count as usize];
        self.file.read_exact_at(words.as_flattened_mut(), first * WORD)?;
        Ok(words.into_iter().map(u64::from_le_bytes).collect())
    }
}
