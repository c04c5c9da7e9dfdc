//! The files of one run's jobs, each named by its content.

use std::cell::RefCell;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use anyhow::{Context, Result};
use laneway_llvm::Module;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};
use serde_bytes::ByteArray;
use tempfile::NamedTempFile;

use crate::run::Scratch;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
pub struct Blob(ByteArray<32>, u64);

thread_local! {
    /// Those that [`encode`] has met.
    static MET: RefCell<Option<Vec<Blob>>> = const { RefCell::new(None) };
}

impl Blob {
    pub fn of(content: &[u8]) -> Self {
        Self((*blake3::hash(content).as_bytes()).into(), content.len() as u64)
    }

    pub fn bytes(&self) -> u64 {
        self.1
    }
}

/// Its file's name.
impl fmt::Display for Blob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        blake3::Hash::from_bytes(*self.0).fmt(f)
    }
}

impl Serialize for Blob {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        MET.with_borrow_mut(|met| met.iter_mut().for_each(|met| met.push(*self)));
        (self.0, self.1).serialize(serializer)
    }
}

/// Also returns the blobs that the record names, so that no list of them can be out of date.
pub(super) fn encode(record: &impl Serialize) -> Result<(Vec<u8>, Vec<Blob>)> {
    let mut encoded = Vec::new();
    MET.set(Some(Vec::new()));
    let written = ciborium::into_writer(record, &mut encoded);
    let mut met = MET.take().unwrap_or_default();
    met.sort_unstable();
    met.dedup();
    Ok(written.map(|()| (encoded, met))?)
}

pub struct Blobs(Scratch);

impl Blobs {
    pub fn new() -> Result<Self> {
        Scratch::new().map(Self)
    }

    pub fn folder(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, blob: &Blob) -> PathBuf {
        self.0.join(blob.to_string())
    }

    pub fn paths(&self, blobs: &[Blob]) -> Vec<PathBuf> {
        blobs.iter().map(|it| self.path(it)).collect()
    }

    pub fn put(&self, content: &[u8]) -> Result<Blob> {
        let blob = Blob::of(content);
        let path = self.path(&blob);
        // Another thread may be reading the same content.
        let write = || {
            let mut file = NamedTempFile::new_in(self.folder())?;
            file.write_all(content)?;
            std::io::Result::Ok(file.persist(&path).map(drop)?)
        };
        if !path.exists() {
            write().with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(blob)
    }

    pub fn get(&self, blob: &Blob) -> Result<Vec<u8>> {
        let path = self.path(blob);
        fs::read(&path).with_context(|| format!("cannot read {}", path.display()))
    }

    /// Has `write` fill a new file.
    pub fn make(&self, write: impl FnOnce(&Path) -> Result<()>) -> Result<Blob> {
        let file = NamedTempFile::new_in(self.folder())?.into_temp_path();
        write(&file)?;
        self.put(&fs::read(file)?)
    }

    /// The record must name no blob: a worker would not get that.
    pub fn store(&self, record: &impl Serialize) -> Result<Blob> {
        let (encoded, named) = encode(record)?;
        assert!(named.is_empty(), "a stored record names a blob");
        self.put(&encoded)
    }

    pub fn load<T: DeserializeOwned>(&self, blob: &Blob) -> Result<T> {
        Ok(ciborium::from_reader(self.get(blob)?.as_slice())?)
    }

    pub fn put_module(&self, module: &Module) -> Result<Blob> {
        self.put(&module.to_bitcode())
    }

    pub fn module(&self, blob: &Blob) -> Result<Module> {
        Ok(Module::parse("program", &self.get(blob)?)?)
    }
}
