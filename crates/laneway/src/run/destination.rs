//! An output file that appears whole or not at all.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::claim;
use super::cleanup::{self, Scratch};

/// Both are narrowed by the user's umask.
const EXECUTABLE_MODE: u32 = 0o777;
const DATA_MODE: u32 = 0o666;

const DRAFT: &str = "draft";
const REPLACED: &str = "replaced";

/// Where a result will go. It is checked before the long work that makes the result.
#[derive(Debug)]
pub struct Destination {
    path: PathBuf,
    /// The file to replace, links resolved. None for a device or a pipe, which is written in place.
    target: Option<PathBuf>,
    /// Where the result waits, if it is held back.
    waiting_room: Option<Scratch>,
}

impl Destination {
    /// Refuses an `out` that cannot be written, or is one of `inputs` under any name.
    pub fn new(out: &Path, inputs: &[&Path]) -> Result<Self> {
        let shown = out.display();
        let names_folder = out.is_dir() || out.as_os_str().as_encoded_bytes().ends_with(b"/");
        ensure!(!names_folder, "the output {shown} is a folder. Name a file instead.");
        for input in inputs {
            ensure!(
                identity(out).is_none_or(|out| identity(input) != Some(out)),
                "the output {shown} is the same file as {}. Choose another name.",
                input.display()
            );
        }
        if fs::metadata(out).is_ok_and(|existing| !existing.is_file()) {
            return Ok(Self { path: out.to_owned(), target: None, waiting_room: None });
        }
        let target = fs::canonicalize(out).or_else(|_| std::path::absolute(out))?;
        let folder = folder_of(&target);
        ensure!(
            folder.is_dir(),
            "cannot write {shown}: the folder {} does not exist. Create it, or choose another.",
            folder.display()
        );
        // Every long command starts here, so this is where an earlier, killed one is tidied up.
        [folder, &cleanup::temporary_folder()].into_iter().for_each(claim::remove_abandoned);
        scratch_beside(&target)
            .with_context(|| format!("cannot write {shown} (choose a writable folder)"))?;
        Ok(Self { path: out.to_owned(), target: Some(target), waiting_room: None })
    }

    /// The same, but what is written stays a draft until [`Self::release`].
    pub fn held(out: &Path, inputs: &[&Path]) -> Result<Self> {
        let destination = Self::new(out, inputs)?;
        let waiting_room = destination.target.as_deref().map(scratch_beside).transpose()?;
        Ok(Self { waiting_room, ..destination })
    }

    /// Where a held result is written. None for a device or a pipe, which cannot wait.
    pub fn draft(&self) -> Option<PathBuf> {
        self.waiting_room.as_ref().map(|it| it.join(DRAFT))
    }

    /// Puts all the drafts in their places, or none. An interrupt waits until that is done.
    pub fn release(all: &[&Self]) -> Result<()> {
        let held = all.iter().filter_map(|it| it.target.as_ref().zip(it.waiting_room.as_ref()));
        let held = Vec::from_iter(held);
        let cannot_replace = |target: &Path| format!("cannot replace {}", target.display());
        for (target, room) in held.iter().filter(|(target, _)| target.exists()) {
            fs::hard_link(target, room.join(REPLACED))
                .or_else(|_| fs::copy(target, room.join(REPLACED)).map(drop))
                .with_context(|| cannot_replace(target))?;
        }
        cleanup::exclusively(|| {
            for (done, (target, room)) in held.iter().enumerate() {
                if let Err(error) = fs::rename(room.join(DRAFT), target) {
                    for (target, room) in &held[..done] {
                        let _ = match room.join(REPLACED) {
                            earlier if earlier.exists() => fs::rename(earlier, target),
                            _ => fs::remove_file(target),
                        };
                    }
                    return Err(error).context(cannot_replace(target));
                }
            }
            Ok(())
        })
    }

    /// The path as the user gave it.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The folder for other files that belong beside this one.
    pub(super) fn folder(&self) -> &Path {
        self.target.as_deref().map_or(Path::new("."), folder_of)
    }

    /// Puts a copy of `executable` here.
    pub fn install(&self, executable: &Path) -> Result<()> {
        self.replace(EXECUTABLE_MODE, |out| io::copy(&mut File::open(executable)?, out).map(drop))
    }

    /// Puts a data file here.
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        self.replace(DATA_MODE, |out| out.write_all(bytes))
    }

    fn replace(&self, mode: u32, fill: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
        let attempt = || {
            let Some(target) = &self.target else {
                return fill(&mut File::options().write(true).open(&self.path)?);
            };
            let scratch = scratch_beside(target)?;
            let draft = scratch.join(DRAFT);
            let mut file = File::options().write(true).create_new(true).mode(mode).open(&draft)?;
            fill(&mut file)?;
            file.sync_all()?;
            drop(file);
            let place = self.draft().unwrap_or_else(|| target.clone());
            cleanup::exclusively(|| fs::rename(&draft, place))
        };
        attempt().with_context(|| format!("cannot write {}", self.path.display()))
    }
}

/// The device and inode of a file or, if it is yet to be made, those of its folder with its name.
fn identity(path: &Path) -> Option<(u64, u64, Option<&OsStr>)> {
    if let Ok(file) = fs::metadata(path) {
        return Some((file.dev(), file.ino(), None));
    }
    let folder = fs::metadata(std::path::absolute(path).ok()?.parent()?).ok()?;
    Some((folder.dev(), folder.ino(), path.file_name()))
}

fn folder_of(target: &Path) -> &Path {
    target.parent().unwrap_or(target)
}

/// A rename is atomic only within one file system.
fn scratch_beside(target: &Path) -> io::Result<Scratch> {
    Scratch::within(folder_of(target))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_input_is_refused_under_any_name() {
        let folder = Scratch::new().unwrap();
        let input = folder.join("input");
        fs::write(&input, "x").unwrap();
        fs::hard_link(&input, folder.join("hard")).unwrap();
        std::os::unix::fs::symlink(&input, folder.join("soft")).unwrap();
        for name in ["input", "./input", "hard", "soft"] {
            let error = Destination::new(&folder.join(name), &[&input]).unwrap_err();
            assert!(error.to_string().contains("same file"), "{error}");
        }
    }

    #[test]
    fn folders_and_missing_folders_are_refused() {
        let folder = Scratch::new().unwrap();
        let refusal = |name| Destination::new(&folder.join(name), &[]).unwrap_err().to_string();
        assert!(refusal(".").contains("is a folder"));
        assert!(refusal("new/").contains("is a folder"));
        assert!(refusal("new/out").contains("does not exist"));
    }

    #[test]
    fn only_executables_can_be_run_and_a_failure_keeps_the_old_file() {
        let folder = Scratch::new().unwrap();
        let (data, program) = (folder.join("data"), folder.join("program"));
        Destination::new(&data, &[]).unwrap().write(b"old").unwrap();
        let destination = Destination::new(&program, &[]).unwrap();
        destination.install(&data).unwrap();
        destination.install(&folder.join("missing")).unwrap_err();
        assert_eq!(fs::read(&program).unwrap(), b"old");
        assert_eq!(fs::metadata(&data).unwrap().mode() & 0o111, 0);
        assert_ne!(fs::metadata(&program).unwrap().mode() & 0o100, 0);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    }

    #[test]
    fn held_results_appear_together_or_not_at_all() {
        for is_complete in [false, true] {
            let folder = Scratch::new().unwrap();
            let paths = ["old", "new", "last"].map(|name| folder.join(name));
            fs::write(&paths[0], "before").unwrap();
            let all = paths.each_ref().map(|it| Destination::held(it, &[]).unwrap());
            all[..2 + usize::from(is_complete)].iter().for_each(|it| it.write(b"after").unwrap());
            let contents = || paths.each_ref().map(|it| fs::read_to_string(it).unwrap_or_default());
            assert_eq!(contents(), ["before", "", ""]);
            assert_eq!(Destination::release(&all.each_ref()).is_ok(), is_complete);
            assert_eq!(contents(), if is_complete { ["after"; 3] } else { ["before", "", ""] });
        }
    }

    #[test]
    fn a_pipe_is_written_and_not_replaced() {
        let folder = Scratch::new().unwrap();
        let pipe = folder.join("pipe");
        crate::run::tool(std::process::Command::new("mkfifo").arg(&pipe)).unwrap();
        let destination = Destination::new(&pipe, &[]).unwrap();
        let writer = std::thread::spawn(move || destination.write(b"through").unwrap());
        assert_eq!(fs::read(&pipe).unwrap(), b"through");
        writer.join().unwrap();
        assert!(!pipe.is_file());
    }
}
