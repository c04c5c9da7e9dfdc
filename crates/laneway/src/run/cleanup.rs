//! Leaves no process and no temporary file behind when laneway is interrupted.
//!
//! A thread of its own waits for signals, so it does not matter what the others are doing. It takes
//! the lock on the list of temporary folders and never returns it. Whatever starts a process or
//! makes a folder takes that lock too, so nothing new appears while it cleans up.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, Once, PoisonError, TryLockError};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, getpid, kill_process, set_child_subreaper};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::alias::Alias;
use super::claim::Claim;
use super::{disk, memory, processes, progress, terminal};

/// Long enough for a workload to remove its own files, short enough to feel immediate.
const TIME_TO_TERMINATE: Duration = Duration::from_millis(300);
/// Only a process of another user, or one stuck in the kernel, outlives SIGKILL by this much.
const TIME_TO_DIE: Duration = Duration::from_secs(2);
/// Another thread may still add a file to a folder that is being removed.
const REMOVAL_ATTEMPTS: usize = 10;

static FOLDERS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn folders() -> MutexGuard<'static, Vec<PathBuf>> {
    FOLDERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A temporary folder, removed when it is dropped or laneway is interrupted.
#[derive(Debug)]
pub struct Scratch {
    path: PathBuf,
    /// The name to use instead, if LLVM would take a `%` in `path` for a pattern.
    alias: Option<Alias>,
    _claim: Claim,
}

impl Scratch {
    /// Makes a folder under `TMPDIR`.
    pub fn new() -> Result<Self> {
        let parent = temporary_folder();
        Self::within(&parent).with_context(|| {
            format!(
                "cannot make a temporary folder in {} (set TMPDIR to a writable folder)",
                parent.display()
            )
        })
    }

    pub(super) fn within(parent: &Path) -> io::Result<Self> {
        watch_signals();
        let mut folders = folders();
        let (path, claim) = Claim::new_folder(parent)?;
        folders.push(path.clone());
        let has_percent = path.as_os_str().as_encoded_bytes().contains(&b'%');
        let alias = has_percent.then(|| Alias::of(&path).ok()).flatten();
        Ok(Self { path, alias, _claim: claim })
    }

    /// The folder's absolute path.
    pub fn path(&self) -> &Path {
        self.alias.as_ref().map_or(&self.path, Alias::path)
    }

    pub fn join(&self, name: impl AsRef<Path>) -> PathBuf {
        self.path().join(name)
    }
}

pub(super) fn temporary_folder() -> PathBuf {
    Some(env::temp_dir()).filter(|path| path != Path::new("")).unwrap_or("/tmp".into())
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let mut folders = folders();
        disk::notice_if_full(&self.path);
        remove(&self.path);
        folders.retain(|folder| *folder != self.path);
    }
}

/// Runs `action` while no other thread starts a process or cleans up.
pub fn exclusively<T>(action: impl FnOnce() -> T) -> T {
    watch_signals();
    let _folders = folders();
    action()
}

/// Never returns once an interrupt is being handled, whose side effects are not worth reporting.
pub fn yield_to_interrupt() {
    drop(folders());
}

/// Adds the next step to an error that a lack of space or of memory caused.
pub fn with_advice(error: anyhow::Error) -> anyhow::Error {
    memory::with_memory_advice(disk::with_disk_advice(error))
}

/// Reports an error that cannot be returned, cleans up, and exits.
pub fn abandon(message: impl Display) -> ! {
    let error = with_advice(anyhow::anyhow!("{message}"));
    clean_up_and_exit(&format!("error: {error:#}"), 1)
}

fn watch_signals() {
    static WATCHING: Once = Once::new();
    WATCHING.call_once(|| {
        // Orphans become our children, so even a daemon that a workload started can be found.
        let _ = set_child_subreaper(Some(getpid()));
        let hang_up = (!is_ignored(SIGHUP)).then_some(SIGHUP);
        let mut signals = Signals::new([SIGINT, SIGTERM, SIGQUIT, SIGXFSZ].iter().chain(&hang_up))
            .expect("these signals can be caught");
        thread::spawn(move || {
            // Catching SIGXFSZ is enough to turn it into an error of the write that caused it.
            if let Some(signal) = signals.forever().find(|&signal| signal != SIGXFSZ) {
                clean_up_and_exit("interrupted", 128 + signal);
            }
        });
    });
}

/// Whether laneway was started with `signal` ignored, as `nohup` does.
fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeroes is a valid `sigaction`, and without a new action the call only fills it.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
}

/// Cleans up for good, unless the lock stays taken: the calling thread may itself hold it.
pub(super) fn clean_up_if_possible() {
    let start = Instant::now();
    while start.elapsed() < TIME_TO_DIE {
        match FOLDERS.try_lock() {
            Ok(folders) => return clean_up(folders),
            Err(TryLockError::Poisoned(folders)) => return clean_up(folders.into_inner()),
            Err(TryLockError::WouldBlock) => thread::sleep(Duration::from_millis(5)),
        }
    }
}

fn clean_up(folders: MutexGuard<'_, Vec<PathBuf>>) {
    end_descendants();
    folders.iter().for_each(|folder| remove(folder));
    std::mem::forget(folders);
}

fn clean_up_and_exit(message: &str, status: i32) -> ! {
    clean_up(folders());
    progress::clear_spinner();
    terminal::print_message(&format!("laneway: {message}"));
    // Without exit handlers: LLVM's would free what other threads are using.
    signal_hook::low_level::exit(status)
}

fn end_descendants() {
    let descendants = || -> Vec<Pid> {
        processes::family(getpid()).iter().skip(1).map(|process| process.id).collect()
    };
    let send = |signal, ids: Vec<Pid>| ids.into_iter().for_each(|id| _ = kill_process(id, signal));
    send(Signal::TERM, descendants());
    let start = Instant::now();
    while start.elapsed() < TIME_TO_DIE {
        let survivors = descendants();
        if survivors.is_empty() {
            break;
        }
        if start.elapsed() > TIME_TO_TERMINATE {
            send(Signal::KILL, survivors);
        }
        thread::sleep(Duration::from_millis(5));
    }
    // Not every container has an init that reaps what is left to it.
    while let Ok(Some(_)) = rustix::process::wait(rustix::process::WaitOptions::NOHANG) {}
}

fn remove(folder: &Path) {
    for _ in 0..REMOVAL_ATTEMPTS {
        if fs::remove_dir_all(folder).is_ok() {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scratch_folder_goes_without_what_its_links_point_to() {
        let (kept, scratch) = (Scratch::new().unwrap(), Scratch::new().unwrap());
        fs::write(kept.join("data"), "x").unwrap();
        std::os::unix::fs::symlink(kept.path(), scratch.join("link")).unwrap();
        let path = scratch.path().to_owned();
        drop(scratch);
        assert!(!path.exists());
        assert!(kept.join("data").exists());
    }
}
