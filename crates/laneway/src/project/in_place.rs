//! Replacing a file of the build with its optimized form.
//!
//! The original is kept as `.laneway/NAME/DIGEST`, by the digest of the file that replaced it. So a
//! later run can tell that file from one that has been built again.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::libtool::StandIn;
use crate::run::{Destination, Member, Progress};

const FOLDER: &str = ".laneway";
const DIGEST_DIGITS: usize = 16;

pub fn digest(file: &Path) -> Result<String> {
    let bytes = fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    Ok(blake3::hash(&bytes).to_hex()[..DIGEST_DIGITS].to_owned())
}

fn folder_of(member: &Member) -> PathBuf {
    Path::new(FOLDER).join(&member.name)
}

/// Where its original is, if an earlier run wrote the member's file.
pub fn kept_original(member: &Member) -> Option<PathBuf> {
    Some(folder_of(member).join(digest(&member.file).ok()?)).filter(|it| it.is_file())
}

/// Refuses a file that would not be installed.
pub fn check(member: &Member) -> Result<()> {
    let stand_in = match member.soname {
        Some(_) => StandIn::of_library(&member.file),
        None => StandIn::of_executable(&member.file),
    };
    ensure!(
        !stand_in.is_some_and(|it| it.is_relinked_on_install),
        "`make install` has libtool link {} again, which would undo the work. Install first, with \
         `make install DESTDIR=$PWD/stage`, and name the files under stage/. Or give an `output`.",
        member.program.display()
    );
    Ok(())
}

/// Makes sure, before the long work, that the original can be kept.
pub fn prepare(member: &Member) -> Result<()> {
    let folder = folder_of(member);
    fs::create_dir_all(&folder)
        .and_then(|()| fs::write(Path::new(FOLDER).join(".gitignore"), "*\n"))
        .with_context(|| format!("cannot make {}, for the original", folder.display()))?;
    if fs::metadata(&member.file)?.nlink() > 1 {
        let shown = member.program.display();
        Progress::note(&format!(
            "Warning: the other hard links to {shown} will keep the original."
        ));
    }
    Ok(())
}

/// Keeps the original, and readies `draft` to take its place. Returns where it is kept.
pub fn keep_original(member: &Member, draft: &Path) -> Result<PathBuf> {
    let kept = folder_of(member).join(digest(draft)?);
    Destination::new(&kept, &[])?.install(&member.file)?;
    let original = fs::metadata(&member.file)?;
    for path in [&kept, draft] {
        let imitate = || {
            let file = File::open(path)?;
            // Only root can give a file away.
            let _ = fchown(&file, Some(original.uid()), Some(original.gid()));
            file.set_permissions(original.permissions())?;
            // With a newer library, make would link its executables again.
            file.set_modified(original.modified()?)
        };
        imitate().with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(kept)
}

/// Removes the originals of the same member's earlier builds.
pub fn forget_all_but(kept: &Path) {
    let entries = fs::read_dir(kept.parent().unwrap_or(kept)).into_iter().flatten().flatten();
    entries.map(|it| it.path()).filter(|it| it != kept).for_each(|it| _ = fs::remove_file(it));
}
