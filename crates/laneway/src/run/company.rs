//! The files of a project, which go on stage together.
//!
//! Each gets a seat in the stage's mirror, so they find each other there by relative paths, and the
//! loader is sent to the libraries' seats. Whichever of them is on trial, a workload stays the same.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::mem::MaybeUninit;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::{fs, io};

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

use super::seat::{Seat, plain_name, write_executable};
use super::workload::{Placeholder, search_first, substitute};
use crate::libtool;

#[derive(Debug, Default)]
pub struct Member {
    /// Workloads write it in braces.
    pub name: String,
    /// As the user would name it.
    pub program: PathBuf,
    /// Its canonical path.
    pub file: PathBuf,
    /// For a library, the name by which the loader looks for it.
    pub soname: Option<OsString>,
    /// For an executable, the libraries that a run path would have the loader take from elsewhere.
    pub preloads: Vec<usize>,
}

#[derive(Debug)]
pub struct Company {
    pub members: Vec<Member>,
    /// Where libtool has the executables look for libraries, members or not.
    library_folders: Vec<PathBuf>,
    /// The optimized file of each member. When one of these is on stage, so are the others.
    finished: OnceLock<Vec<PathBuf>>,
}

impl Company {
    pub fn new(members: Vec<Member>) -> Self {
        let mut seen = BTreeSet::new();
        let folders = members.iter().flat_map(|it| libtool::library_folders(&it.file));
        let library_folders = folders.filter(|it| seen.insert(it.clone())).collect();
        Self { members, library_folders, finished: OnceLock::new() }
    }

    /// `files` has one for each member, and no original.
    pub fn finish(&self, files: Vec<PathBuf>) {
        self.finished.set(files).expect("a project is finished once");
    }

    pub(super) fn find(&self, placeholder: &Placeholder<'_>) -> Option<usize> {
        self.members.iter().position(|it| it.name == placeholder.name)
    }

    /// The command for a stage that holds only `lead`, as `{}`, and leaves the others where they are.
    pub(super) fn standalone(&self, command: &str, lead: usize) -> String {
        let libraries = self.members.iter().filter(|it| it.soname.is_some());
        let folders = libraries.filter_map(|it| it.file.parent());
        let search = search_first(folders.chain(self.library_folders.iter().map(|it| &**it)));
        let preload = self.members[lead].soname.as_ref().map_or("", |_| "export LD_PRELOAD={}; ");
        let command = substitute(command, |placeholder| match self.find(placeholder)? {
            member if member == lead => Some("{}".to_owned()),
            member => Some(self.members[member].file.display().to_string()),
        });
        format!("{search}{preload}{command}")
    }
}

/// A company on one stage.
pub(super) struct Seating {
    seats: Vec<Seat>,
    /// For each member, what replaces its placeholder.
    commands: Vec<String>,
    /// None while the seats are empty.
    holds_finished: Option<bool>,
}

impl Seating {
    pub fn new(company: &Company, root: &Path) -> io::Result<Self> {
        let seat = |member: &Member| {
            let seat = Seat::new(&member.program, &member.file, root)?;
            for name in links_to(&member.file).iter().chain(&member.soname) {
                seat.add_name(name)?;
            }
            Ok(seat)
        };
        let seats = company.members.iter().map(seat).collect::<io::Result<Vec<_>>>()?;
        let command = |(member, seat): (&Member, &Seat)| {
            if member.preloads.is_empty() {
                return Ok(seat.plain_path.clone());
            }
            // Set for the whole workload, it would load the libraries into every command.
            let libraries =
                Vec::from_iter(member.preloads.iter().map(|&it| &*seats[it].plain_path));
            let script = format!(
                "#!/bin/sh\nLD_PRELOAD=\"$LD_PRELOAD {}\" exec {} \"$@\"\n",
                libraries.join(" "),
                seat.plain_path
            );
            let name = format!(".laneway-{}", plain_name(&member.program));
            write_executable(&seat.slot.with_file_name(&name), script.as_bytes())?;
            Ok(format!("{}/{name}", seat.plain_folder))
        };
        let commands =
            company.members.iter().zip(&seats).map(command).collect::<io::Result<_>>()?;
        Ok(Self { seats, commands, holds_finished: None })
    }

    /// Fills all seats but that of `original`, in which the stage has put `loaded`.
    pub fn fill(&mut self, company: &Company, original: &Path, loaded: &Path) -> io::Result<()> {
        let finished = company.finished.get().filter(|all| all.iter().any(|it| it == loaded));
        if self.holds_finished != Some(finished.is_some()) {
            for (index, member) in company.members.iter().enumerate() {
                if member.file != original {
                    self.seats[index].load(finished.map_or(&member.file, |all| &all[index]))?;
                }
            }
            self.holds_finished = Some(finished.is_some());
        }
        Ok(())
    }

    /// What the shell is to run.
    pub fn command(&self, company: &Company, command: &str) -> String {
        let libraries = company.members.iter().zip(&self.seats).filter(|it| it.0.soname.is_some());
        let folders = libraries.map(|(_, seat)| Path::new(&seat.plain_folder));
        search_first(folders.chain(company.library_folders.iter().map(|it| &**it)))
            + &substitute(command, |it| Some(self.commands[company.find(it)?].clone()))
    }

    pub fn slots(&self) -> Vec<PathBuf> {
        self.seats.iter().map(|it| it.slot.clone()).collect()
    }
}

/// The other names of `file` in its folder, such as `libwork.so`.
fn links_to(file: &Path) -> Vec<OsString> {
    let entries = fs::read_dir(file.parent().unwrap_or(file)).into_iter().flatten().flatten();
    let links = entries.filter(|it| it.file_type().is_ok_and(|kind| kind.is_symlink()));
    let ours = links.filter(|it| fs::canonicalize(it.path()).is_ok_and(|target| target == file));
    ours.map(|it| it.file_name()).collect()
}

/// The members that a workload runs or loads.
#[derive(Default)]
pub struct Attendance {
    pub on_stage: BTreeSet<usize>,
    /// Those whose own file it opens, in which no candidate ever is.
    pub off_stage: BTreeSet<usize>,
}

impl Attendance {
    /// Notes which of the members' `slots`, and which of their own files, are opened during `run`.
    pub(super) fn take<T>(
        company: &Company,
        slots: &[PathBuf],
        run: impl FnOnce() -> T,
    ) -> (Self, T) {
        // A user has few queues, and a project may have many files.
        let watch = || -> io::Result<_> {
            let queue = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
            let add =
                |file| inotify::add_watch(&queue, file, WatchFlags::OPEN | WatchFlags::ONESHOT);
            let pair = |(slot, member)| Ok((add(slot)?, add(member)?));
            let files = slots.iter().zip(company.members.iter().map(|it| &it.file));
            let watches = files.map(pair).collect::<io::Result<Vec<_>>>()?;
            Ok((queue, watches))
        };
        let (watching, outcome) = (watch(), run());
        let Ok((queue, watches)) = watching else {
            // Where the user's watches are used up, the workload has the benefit of the doubt.
            return (Self { on_stage: (0..slots.len()).collect(), ..Self::default() }, outcome);
        };
        let (mut buffer, mut fired) = ([MaybeUninit::uninit(); 1024], BTreeSet::new());
        let mut events = inotify::Reader::new(&queue, &mut buffer);
        while let Ok(event) = events.next() {
            fired.extend(event.events().contains(inotify::ReadFlags::OPEN).then(|| event.wd()));
        }
        let members = 0..watches.len();
        let on_stage = members.clone().filter(|&it| fired.contains(&watches[it].0)).collect();
        let off_stage = members.filter(|&it| fired.contains(&watches[it].1)).collect();
        (Self { on_stage, off_stage }, outcome)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reproducer_gets_a_command_for_one_file() {
        let member = |name: &str, file: &str| Member {
            name: name.into(),
            file: file.into(),
            soname: name.starts_with("lib").then(|| name.into()),
            ..Member::default()
        };
        let company = Company::new(vec![member("a", "/x/a"), member("libb", "/x/lib/libb.so")]);
        let [for_a, for_b] = [0, 1].map(|lead| company.standalone("{a} 1", lead));
        assert!(for_a.starts_with("export LD_LIBRARY_PATH='/x/lib'") && for_a.ends_with("; {} 1"));
        assert!(for_b.ends_with("; export LD_PRELOAD={}; /x/a 1"), "{for_b}");
    }
}
