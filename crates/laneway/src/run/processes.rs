//! The processes below a given one, as `/proc` shows them.

use std::fs;

use rustix::process::Pid;

/// A process that has not ended.
pub struct Process {
    pub id: Pid,
    parent: Option<Pid>,
    /// It has a core, or waits for nothing but one.
    pub runnable: bool,
    pub threads: u32,
}

impl Process {
    fn read(id: Pid) -> Option<Self> {
        let stat = fs::read(format!("/proc/{}/stat", id.as_raw_nonzero())).ok()?;
        let stat = String::from_utf8_lossy(&stat);
        // The name comes before these fields, and may itself hold brackets and spaces.
        let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
        let state = fields.next()?;
        let parent = Pid::from_raw(fields.next()?.parse().ok()?);
        let threads = fields.nth(15)?.parse().ok()?;
        let ended = state == "Z" && threads <= 1;
        (!ended).then_some(Self { id, parent, runnable: state == "R", threads })
    }
}

/// `root` and all its descendants.
pub fn family(root: Pid) -> Vec<Process> {
    let (mut family, mut others): (Vec<_>, Vec<_>) = fs::read_dir("/proc")
        .into_iter()
        .flatten()
        .filter_map(|entry| Pid::from_raw(entry.ok()?.file_name().to_str()?.parse().ok()?))
        .filter_map(Process::read)
        .partition(|process| process.id == root);
    let mut next = 0;
    while let Some(parent) = family.get(next).map(|process| process.id) {
        family.extend(others.extract_if(.., |process| process.parent == Some(parent)));
        next += 1;
    }
    family
}
