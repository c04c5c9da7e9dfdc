//! The path from which a file of the user's runs, in a mirror of its surroundings.
//!
//! ```text
//! /opt/app/bin/prog        SCRATCH/opt/app/bin/prog     the executable to run
//! /opt/app/bin/data        SCRATCH/opt/app/bin/data  -> /opt/app/bin/data
//! /opt/app/lib             SCRATCH/opt/app/lib       -> /opt/app/lib
//! ```

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use super::alias::Alias;
use super::cleanup;
use super::workload::is_plain;

pub struct Seat {
    /// Where the file to run is copied.
    pub slot: PathBuf,
    /// Paths to `slot` and to its folder that need no quoting.
    pub plain_path: String,
    pub plain_folder: String,
    /// They may lead through this.
    _alias: Option<Alias>,
}

impl Seat {
    /// `original` is the canonical path of `program`. One `root` can hold many seats.
    pub fn new(program: &Path, original: &Path, root: &Path) -> io::Result<Self> {
        let slot = mirror_surroundings(original, root)?;
        let folder = slot.parent().unwrap_or(root);
        let is_plain = folder.to_str().is_some_and(|path| path.chars().all(is_plain));
        let alias = (!is_plain).then(|| Alias::of(folder)).transpose()?;
        let plain_folder = alias.as_ref().map_or(folder, Alias::path).display().to_string();
        // The name that the user gave, which for a link is not the original's own.
        let name = plain_name(program);
        let plain_path = format!("{plain_folder}/{name}");
        let seat = Self { slot, plain_path, plain_folder, _alias: alias };
        seat.add_name(name.as_ref())?;
        Ok(seat)
    }

    /// Makes `name`, in the same folder, lead here.
    pub fn add_name(&self, name: &OsStr) -> io::Result<()> {
        let link = self.slot.with_file_name(name);
        if link != self.slot {
            let _ = fs::remove_file(&link);
            symlink(&self.slot, &link)?;
        }
        Ok(())
    }

    pub fn load(&self, file: &Path) -> io::Result<()> {
        write_executable(&self.slot, File::open(file)?)
    }
}

pub fn write_executable(path: &Path, mut content: impl Read) -> io::Result<()> {
    // A process started during the copy would hold the file open, and so unfit to execute.
    cleanup::exclusively(|| {
        let _ = fs::remove_file(path);
        io::copy(&mut content, &mut File::create_new(path)?)?;
        fs::set_permissions(path, Permissions::from_mode(0o755))
    })
}

/// The file name of `program`, with `_` for each character that would need quoting.
pub fn plain_name(program: &Path) -> String {
    program.file_name().unwrap_or_default().to_string_lossy().replace(|c| !is_plain(c), "_")
}

/// Repeats the folders above `original` under `root`, with links to all else that they hold.
/// Returns the path that stands for `original`.
fn mirror_surroundings(original: &Path, root: &Path) -> io::Result<PathBuf> {
    let (mut real, mut mirror) = (PathBuf::from("/"), root.to_owned());
    for name in original.iter().skip(1) {
        fs::create_dir_all(&mirror)?;
        // Otherwise it has been mirrored for another seat.
        if fs::read_dir(&mirror)?.next().is_none() {
            // A folder that may be entered but not listed has no mirrored entries.
            for entry in fs::read_dir(&real).into_iter().flatten().flatten() {
                symlink(entry.path(), mirror.join(entry.file_name()))?;
            }
        }
        real.push(name);
        mirror.push(name);
        if mirror.is_symlink() {
            fs::remove_file(&mirror)?;
        }
    }
    Ok(mirror)
}
