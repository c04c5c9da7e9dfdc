//! Keeps the outcomes of jobs from run to run.
//!
//! An entry is one file, which appears whole or not at all and has a checksum. So runs need no lock,
//! and whatever a kill or a fault leaves behind is at worst made again.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::SystemTime;

use anyhow::Result;

use super::Blobs;
use super::order::{Order, Outcome};
use crate::run::Progress;

/// Within the user's folder. Nothing is removed outside it, and within it only what has our names.
const ENTRIES: &str = "laneway-jobs";
const UNFINISHED: &str = ".unfinished-";

/// Has backup tools leave the folder out.
const TAG: (&str, &str) = ("CACHEDIR.TAG", "Signature: 8a477f597d28d172789f06886806bc55\n");

/// A run trims it each time that it has added this share of the limit, and at its end.
const SLACK: f64 = 0.1;

pub struct Cache {
    folder: PathBuf,
    most_bytes: u64,
    /// Since it was last trimmed.
    added_bytes: AtomicU64,
    has_failed: AtomicBool,
}

impl Cache {
    pub fn open(folder: &Path, most_bytes: u64) -> io::Result<Self> {
        let folder = std::path::absolute(folder.join(ENTRIES))?;
        // Whoever can write an entry can put code into the program.
        DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
        if !folder.join(TAG.0).exists() {
            fs::write(folder.join(TAG.0), TAG.1)?;
        }
        let (added_bytes, has_failed) = Default::default();
        Ok(Self { folder, most_bytes, added_bytes, has_failed })
    }

    pub fn read(&self, order: &Order, blobs: &Blobs) -> Result<Option<Outcome>> {
        let entry = self.folder.join(order.file.to_string());
        let Ok(packed) = fs::read(&entry) else { return Ok(None) };
        // In a folder that is only readable, the entry serves all the same.
        let _ = File::open(entry).and_then(|it| it.set_modified(SystemTime::now()));
        Ok(order.unpack(&packed, blobs)?.and_then(Result::ok))
    }

    /// A cache that cannot be written costs only time.
    pub fn write(&self, order: &Order, outcome: &Outcome, blobs: &Blobs) -> Result<()> {
        if self.has_failed.load(Ordering::Relaxed) {
            return Ok(());
        }
        let packed = order.pack(Ok(outcome), blobs)?;
        if let Err(error) = self.add(&order.file.to_string(), &packed)
            // Another run may have trimmed the file away.
            && (error.kind() != io::ErrorKind::NotFound || !self.folder.exists())
            && !self.has_failed.swap(true, Ordering::Relaxed)
        {
            Progress::note(&format!(
                "Nothing more is cached, since {} cannot be written: {error}. --cache DIR moves it.",
                self.folder.display()
            ));
        }
        let added = self.added_bytes.fetch_add(packed.len() as u64, Ordering::Relaxed);
        if (added + packed.len() as u64) as f64 > SLACK * self.most_bytes as f64 {
            self.trim();
        }
        Ok(())
    }

    fn add(&self, name: &str, content: &[u8]) -> io::Result<()> {
        let mut file = tempfile::Builder::new().prefix(UNFINISHED).tempfile_in(&self.folder)?;
        file.write_all(content)?;
        Ok(file.persist(self.folder.join(name)).map(drop)?)
    }

    /// Removes what has gone unused longest, and with it what killed runs have left unfinished.
    fn trim(&self) {
        self.added_bytes.store(0, Ordering::Relaxed);
        let describe = |entry: fs::DirEntry| {
            let name = entry.file_name().into_string().ok()?;
            let is_ours = name.starts_with(UNFINISHED) || blake3::Hash::from_hex(&name).is_ok();
            let file = entry.metadata().ok().filter(|_| is_ours)?;
            Some((file.modified().ok()?, file.len().max(file.blocks() * 512), entry.path()))
        };
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let mut entries = Vec::from_iter(entries.filter_map(describe));
        entries.sort_unstable();
        let mut bytes: u64 = entries.iter().map(|it| it.1).sum();
        for (_, size, path) in entries {
            if bytes <= self.most_bytes {
                break;
            }
            // Another run may have been first.
            let _ = fs::remove_file(path);
            bytes -= size;
        }
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        self.trim();
    }
}
