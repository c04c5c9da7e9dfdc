//! The processes below a given one, as `/proc` shows them.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use rustix::process::Pid;

/// The unit of the times in `/proc`.
const TICK: Duration = Duration::from_millis(10);
/// The times in user code and in the kernel are each rounded down.
pub const CHILDREN_TIME_ERROR: Duration = TICK.saturating_mul(2);

/// A process that has not ended.
pub struct Process {
    pub id: Pid,
    pub parent: Option<Pid>,
    /// It has a core, or waits for nothing but one.
    pub runnable: bool,
    pub threads: u32,
    /// The CPU time of the children that it has waited for.
    pub children_time: Duration,
}

impl Process {
    pub fn read(id: Pid) -> Option<Self> {
        let stat = status(Path::new(&format!("/proc/{}", id.as_raw_nonzero())))?;
        let mut fields = stat.split_whitespace();
        let state = fields.next()?;
        let parent = Pid::from_raw(fields.next()?.parse().ok()?);
        let mut number = |skipped| fields.nth(skipped)?.parse::<u32>().ok();
        let children_time = TICK * number(11)? + TICK * number(0)?;
        let threads = number(2)?;
        let ended = state == "Z" && threads <= 1;
        (!ended).then_some(Self { id, parent, runnable: state == "R", threads, children_time })
    }
}

/// The fields of a process or a thread, from its state on.
fn status(folder: &Path) -> Option<String> {
    let stat = fs::read(folder.join("stat")).ok()?;
    // The name comes before these fields, and may itself hold brackets and spaces.
    Some(String::from_utf8_lossy(&stat).rsplit_once(") ")?.1.to_owned())
}

pub fn ids() -> impl Iterator<Item = Pid> {
    let entries = fs::read_dir("/proc").into_iter().flatten();
    entries.filter_map(|entry| Pid::from_raw(entry.ok()?.file_name().to_str()?.parse().ok()?))
}

/// Whether any of its threads runs, or waits only for a core or a disk.
pub fn is_busy(process: Pid) -> bool {
    let threads = fs::read_dir(format!("/proc/{}/task", process.as_raw_nonzero()));
    let mut states = threads.into_iter().flatten().filter_map(|it| status(&it.ok()?.path()));
    states.any(|it| it.starts_with(['R', 'D']))
}

/// That of all its threads, those that have ended included. None once it has been reaped.
pub fn cpu_time(process: Pid) -> Option<Duration> {
    let (mut clock, mut time) = (0, libc::timespec { tv_sec: 0, tv_nsec: 0 });
    // SAFETY: the calls only write to the two locals.
    let is_known = unsafe {
        libc::clock_getcpuclockid(process.as_raw_pid(), &mut clock) == 0
            && libc::clock_gettime(clock, &mut time) == 0
    };
    is_known.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

/// `file` is a canonical path.
pub fn has_mapped(process: Pid, file: &Path) -> bool {
    let maps = fs::read(format!("/proc/{}/maps", process.as_raw_nonzero())).unwrap_or_default();
    maps.split(|&byte| byte == b'\n').any(|line| line.ends_with(file.as_os_str().as_bytes()))
}

/// Whether a child of laneway was left to it, by the job of `shell` or as a daemon. Those that laneway
/// starts itself stay in its session, and outside the groups of other jobs.
pub fn is_orphan(child: Pid, shell: Pid) -> bool {
    // SAFETY: the calls take and give only numbers. A session from outside a container is 0.
    let (group, session, own_session) = unsafe {
        (libc::getpgid(child.as_raw_pid()), libc::getsid(child.as_raw_pid()), libc::getsid(0))
    };
    child != shell && (group == shell.as_raw_pid() || session > 0 && session != own_session)
}

/// `root` and all its descendants.
pub fn family(root: Pid) -> Vec<Process> {
    let (mut family, mut others): (Vec<_>, Vec<_>) =
        ids().filter_map(Process::read).partition(|process| process.id == root);
    let mut next = 0;
    while let Some(parent) = family.get(next).map(|process| process.id) {
        family.extend(others.extract_if(.., |process| process.parent == Some(parent)));
        next += 1;
    }
    family
}
