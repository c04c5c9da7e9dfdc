//! Tells the program's CPU time from that of the rest of its workload, such as a client.
//!
//! The kernel gives a process's time only to its parent, and laneway is not the program's. So the meter
//! reads each process's CPU clock from outside, again and again. That needs no privilege, and works
//! however a process ends. What a process does after its last reading is estimated, as `unseen`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use rustix::process::{Pid, RawPid};

use super::job::Outcome;
use super::processes::{self, Process};
use super::{Build, Stage, Workload};

const READING_INTERVAL: Duration = Duration::from_millis(5);
/// A list of mappings is dear, so that of an older process is read only once in so many readings.
const LOOKING_INTERVAL: u32 = 16;

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// Of the processes that have loaded the program, with their threads and their children.
    pub program: Duration,
    /// What those may have taken beyond that.
    pub unseen: Duration,
    /// How long no process of the workload had anything to do.
    pub rest: Duration,
}

impl std::ops::AddAssign for Usage {
    fn add_assign(&mut self, other: Self) {
        self.program += other.program;
        self.unseen += other.unseen;
        self.rest += other.rest;
    }
}

/// Runs the executable that is on `stage`, and shows the meter to `watch` after each reading.
pub fn run(
    stage: &Stage,
    workload: &Workload,
    mut watch: impl FnMut(&Meter) + Send,
) -> Result<(Outcome, Usage)> {
    let program = stage.real_slot();
    let job = stage.start(workload, &[])?;
    let mut meter = Meter::new(job.shell(), program);
    let (running, ended) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let reader = scope.spawn(move || {
            while ended.recv_timeout(READING_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                meter.read();
                watch(&meter);
            }
            meter.finish()
        });
        let outcome = job.finish(stage.pace.limit(workload, Build::Finished));
        drop(running);
        Ok((outcome?, reader.join().expect("the meter does not panic")))
    })
}

pub struct Meter {
    pub shell: Pid,
    program: PathBuf,
    /// The workload's processes, until they are reaped.
    accounts: BTreeMap<RawPid, Account>,
    strangers: BTreeSet<RawPid>,
    /// Of the accounts that are closed.
    usage: Usage,
    read_at: Instant,
}

/// One process, as of its last reading.
struct Account {
    id: Pid,
    parent: RawPid,
    is_program: bool,
    readings: u32,
    own: Duration,
    /// What the last reading added to `own`.
    step: Duration,
    /// Its ended children's time by the kernel's coarse count, which has only those that it waited for.
    awaited: Duration,
    /// The same by the meter's count, which misses those that were too brief.
    children: Usage,
}

impl Meter {
    fn new(shell: Pid, program: PathBuf) -> Self {
        let (accounts, strangers, usage) = Default::default();
        Self { shell, program, accounts, strangers, usage, read_at: Instant::now() }
    }

    pub fn program_is_busy(&self) -> bool {
        self.accounts.values().any(|it| it.is_program && processes::is_busy(it.id))
    }

    fn read(&mut self) {
        self.open_accounts();
        let ended = self.accounts.extract_if(.., |_, account| !account.update());
        for (_, account) in Vec::from_iter(ended) {
            self.close(&account);
        }
        self.recognize_program();

        let since = std::mem::replace(&mut self.read_at, Instant::now());
        if self.accounts.values().all(|it| it.step.is_zero())
            && !self.accounts.values().any(|it| processes::is_busy(it.id))
            && Process::read(self.shell).is_some()
        {
            self.usage.rest += self.read_at - since;
        }
    }

    fn open_accounts(&mut self) {
        let (known, new): (Vec<_>, Vec<_>) = processes::ids()
            .filter(|id| !self.accounts.contains_key(&id.as_raw_pid()))
            .partition(|id| self.strangers.contains(&id.as_raw_pid()));
        let mut new = Vec::from_iter(new.into_iter().filter_map(Process::read));
        while let Some(place) = new.iter().position(|it| self.is_of_workload(it)) {
            let id = new.swap_remove(place).id;
            self.accounts.insert(id.as_raw_pid(), Account::new(id));
        }
        let strangers = known.into_iter().chain(new.iter().map(|it| it.id));
        self.strangers = strangers.map(Pid::as_raw_pid).collect();
    }

    fn is_of_workload(&self, process: &Process) -> bool {
        process.id == self.shell
            || self.accounts.contains_key(&Pid::as_raw(process.parent))
            || process.parent == Some(rustix::process::getpid())
                && processes::is_orphan(process.id, self.shell)
    }

    fn recognize_program(&mut self) {
        let known = self.accounts.iter().filter(|it| it.1.is_program);
        let mut known = BTreeSet::from_iter(known.map(|it| *it.0));
        for (&id, account) in self.accounts.iter_mut().filter(|it| !it.1.is_program) {
            let looks = account.readings.is_power_of_two()
                || account.readings.is_multiple_of(LOOKING_INTERVAL);
            account.is_program = known.contains(&account.parent)
                || looks && processes::has_mapped(account.id, &self.program);
            known.extend(account.is_program.then_some(id));
        }
    }

    /// A parent that is still there may count the same time as `awaited`.
    fn close(&mut self, account: &Account) {
        if account.is_program {
            let parent = self.accounts.get_mut(&account.parent).filter(|it| it.is_program);
            *parent.map_or(&mut self.usage, |it| &mut it.children) += account.total();
        }
    }

    fn finish(mut self) -> Usage {
        for account in std::mem::take(&mut self.accounts).values() {
            self.close(account);
        }
        self.usage
    }
}

impl Account {
    fn new(id: Pid) -> Self {
        let (parent, is_program, readings, own, step, awaited, children) = Default::default();
        Self { id, parent, is_program, readings, own, step, awaited, children }
    }

    /// Returns false if the process is gone.
    fn update(&mut self) -> bool {
        let Some(own) = processes::cpu_time(self.id) else { return false };
        (self.step, self.own) = (own.saturating_sub(self.own), own);
        self.readings += 1;
        if let Some(process) = Process::read(self.id) {
            (self.parent, self.awaited) = (Pid::as_raw(process.parent), process.children_time);
        }
        true
    }

    fn total(&self) -> Usage {
        let mut total = self.children;
        if self.awaited > total.program {
            (total.program, total.unseen) = (self.awaited, processes::CHILDREN_TIME_ERROR);
        }
        total += Usage { program: self.own, unseen: self.step, ..Usage::default() };
        total
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::run::testing::workload;
    use crate::run::{Pace, Scratch};

    /// Spins until its own process has taken 0.2 s, however busy the machine is.
    const SPIN: &str =
        "until read -r n _ < /proc/self/schedstat && [ $n -ge 200000000 ]; do :; done";

    /// The program is a shell, and not the file that runs the workload.
    fn usage(command: &str) -> Usage {
        let (shell, folder) = (Path::new("/bin/sh"), Scratch::new().unwrap());
        let mut stage = Stage::new(shell, &Pace::default()).unwrap();
        stage.load(shell).unwrap();
        let command = format!("cd {:?}; {}", folder.path(), command.replace("SPIN", SPIN));
        let (outcome, usage) = run(&stage, &workload(&command), |_| {}).unwrap();
        assert!(outcome.status.success(), "{}", outcome.stderr.quoted_tail());
        usage
    }

    #[track_caller]
    fn assert_spins(count: u32, command: &str) {
        let spins = usage(command).program.as_secs_f64() / 0.2;
        assert!((spins - f64::from(count)).abs() < 0.5, "{spins}");
    }

    #[test]
    fn children_count_once_and_other_commands_not_at_all() {
        assert_spins(2, "{} -c '(SPIN); SPIN; sleep 0.1'; SPIN");
    }

    #[test]
    fn a_killed_server_keeps_its_time() {
        assert_spins(1, "{} -c 'SPIN; sleep 0.1; kill -KILL $$' & wait");
    }

    #[test]
    fn a_daemon_counts_and_can_be_waited_for() {
        let start = "mkfifo id; setsid -f {} -c 'echo $$ > id; SPIN'; read -r daemon < id";
        assert_spins(1, &format!("{start}; while kill -0 $daemon; do sleep 0.05; done"));
    }
}
