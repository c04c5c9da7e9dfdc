//! A second name for a folder whose own has characters that some program would misread.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

/// A path such as `/proc/1234/fd/5`, which any process of the user can follow while this lives.
#[derive(Debug)]
pub struct Alias {
    path: PathBuf,
    _folder: File,
}

impl Alias {
    pub fn of(folder: &Path) -> io::Result<Self> {
        let folder = File::open(folder)?;
        let path = fs::canonicalize("/proc/self/fd")?.join(folder.as_raw_fd().to_string());
        Ok(Self { path, _folder: folder })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}
