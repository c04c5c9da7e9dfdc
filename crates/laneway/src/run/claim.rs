//! Tells a temporary folder that is in use from one that a killed run left behind.
//!
//! A run holds a lock on each of its folders, which the kernel releases however the run ends.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};

const PREFIX: &str = ".laneway-scratch-";

#[derive(Debug)]
pub struct Claim {
    _locked: File,
}

impl Claim {
    pub fn new_folder(parent: &Path) -> io::Result<(PathBuf, Self)> {
        loop {
            let path = tempfile::Builder::new().prefix(PREFIX).tempdir_in(parent)?.keep();
            // Until it is locked, another run may take it for abandoned.
            let folder = match File::open(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                opened => opened?,
            };
            // Where folders cannot be locked, no other run can lock and remove them either.
            let _ = folder.lock();
            if path.exists() {
                return Ok((path, Self { _locked: folder }));
            }
        }
    }
}

/// Removes the user's unclaimed temporary folders from `parent`.
pub fn remove_abandoned(parent: &Path) {
    let entries = fs::read_dir(parent).into_iter().flatten().flatten();
    for entry in entries.filter(|it| it.file_name().to_string_lossy().starts_with(PREFIX)) {
        let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        if let Ok(folder) = rustix::fs::open(entry.path(), flags, Mode::empty()).map(File::from)
            && folder.metadata().is_ok_and(|it| it.uid() == rustix::process::geteuid().as_raw())
            && folder.try_lock().is_ok()
        {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_unclaimed_folders_go() {
        let parent = tempfile::tempdir().unwrap();
        let (claimed, _claim) = Claim::new_folder(parent.path()).unwrap();
        let [abandoned, foreign] = [PREFIX, "laneway"].map(|name| parent.path().join(name));
        [&abandoned, &foreign].iter().for_each(|it| fs::create_dir_all(it.join("in")).unwrap());
        std::os::unix::fs::symlink(&foreign, parent.path().join(format!("{PREFIX}link"))).unwrap();
        remove_abandoned(parent.path());
        assert!(claimed.exists() && foreign.join("in").exists() && !abandoned.exists());
    }
}
