//! Watches one run of a workload, to learn how it can be timed.
//!
//! Two runs at once could spoil each other's files, or the user's. So a workload is paired only if
//! none of three witnesses saw it write: the kernel's count of blocks sent to disk, its count of
//! bytes written anywhere, and samples of the descriptors that the processes hold.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::time::Duration;

use anyhow::Result;
use rustix::process::Pid;

use super::job::Outcome;
use super::meter::{self, Meter, Usage};
use super::{Stage, Workload, processes};

/// Fewer samples say too little about what a workload does.
const FEWEST_SAMPLES: u32 = 4;
/// A workload may wait, or use several cores, in up to this share of the samples.
const TOLERATED_SHARE: f64 = 0.25;

/// Why a workload has to run alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Unpairable {
    /// It may write files, or it uses sockets.
    Writes,
    /// CPU time would hide what its threads or processes gain by running side by side.
    Parallel,
    /// CPU time would hide its waiting.
    Waits,
    /// It ended before it could be watched.
    Brief,
    /// It was tried in a pair, and failed.
    FailsInPairs,
}

/// What the workloads so far have shown together.
#[derive(Default)]
pub struct Activity {
    pub obstacle: Option<Unpairable>,
    pub wall_time: Duration,
    pub cpu_time: Duration,
    /// The part of `wall_time` in which the program did not work.
    pub idle_time: Duration,
    pub usage: Usage,
}

impl Activity {
    /// Runs the executable that is on `stage`.
    pub fn observe(&mut self, stage: &Stage, workload: &Workload) -> Result<Outcome> {
        let mut samples = Samples::default();
        let (outcome, usage) = meter::run(stage, workload, |meter| samples.take(meter))?;

        let captured = outcome.stdout.length + outcome.stderr.length;
        let writes_explained = outcome.bytes_written == Some(captured) || workload.diverts_output();
        let writes = outcome.wrote_to_disk || !writes_explained || samples.saw_writer;
        let obstacle = if writes { Some(Unpairable::Writes) } else { samples.obstacle() };
        self.obstacle = obstacle.or(self.obstacle);
        self.wall_time += outcome.wall_time;
        self.cpu_time += outcome.cpu_time;
        self.idle_time += outcome.wall_time * samples.idle / samples.taken.max(1);
        self.usage += usage;
        Ok(outcome)
    }
}

#[derive(Default)]
struct Samples {
    taken: u32,
    waiting: u32,
    /// Those in which the program itself had nothing to do, or was not there.
    idle: u32,
    parallel: u32,
    saw_writer: bool,
}

impl Samples {
    fn take(&mut self, meter: &Meter) {
        let family = processes::family(meter.shell);
        if family.is_empty() {
            return;
        }
        let runnable = family.iter().filter(|process| process.runnable).count();
        let threaded = family.iter().any(|process| process.threads > 1);
        self.taken += 1;
        self.waiting += u32::from(runnable == 0);
        self.idle += u32::from(!meter.program_is_busy());
        self.parallel += u32::from(runnable > 1 || threaded);
        self.saw_writer |= family.iter().any(|process| can_write(process.id));
    }

    fn obstacle(&self) -> Option<Unpairable> {
        let often = |count| f64::from(count) > TOLERATED_SHARE * f64::from(self.taken);
        if self.taken < FEWEST_SAMPLES {
            Some(Unpairable::Brief)
        } else if often(self.parallel) {
            Some(Unpairable::Parallel)
        } else {
            often(self.waiting).then_some(Unpairable::Waits)
        }
    }
}

/// Whether `process` has opened a socket, or a file for writing.
fn can_write(process: Pid) -> bool {
    let descriptors = fs::read_dir(format!("/proc/{}/fd", process.as_raw_nonzero()));
    descriptors.into_iter().flatten().flatten().any(|descriptor| {
        let Ok(file) = fs::metadata(descriptor.path()) else { return false };
        // The link's own permissions tell how the file was opened.
        let writable = descriptor.metadata().is_ok_and(|link| link.mode() & libc::S_IWUSR != 0);
        // Such as a lock or a log that laneway's caller left open.
        let inherited = fs::metadata(format!("/proc/self/fd/{}", descriptor.file_name().display()))
            .is_ok_and(|own| (own.dev(), own.ino()) == (file.dev(), file.ino()));
        !inherited && (file.file_type().is_socket() || (file.is_file() && writable))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::Scratch;
    use crate::run::testing::{script, workload};

    fn obstacle(command: &str) -> Option<Unpairable> {
        let folder = Scratch::new().unwrap();
        let program =
            script(&folder, "prog", "i=0; while [ $i -lt 200000 ]; do i=$((i+1)); done; echo");
        let mut stage = Stage::new(&program, &Default::default()).unwrap();
        stage.load(&program).unwrap();
        let command = format!("cd {:?}; {command}", folder.path());
        let observe = |_| {
            let mut activity = Activity::default();
            activity.observe(&stage, &workload(&command)).unwrap();
            activity.obstacle
        };
        // Some file systems count the first reading of a file as a write, since they note its time.
        let mut seen = (0..4).map(observe);
        seen.find(|&it| it != Some(Unpairable::Writes)).unwrap_or(Some(Unpairable::Writes))
    }

    #[test]
    fn plain_computing_can_be_paired() {
        assert_eq!(obstacle("{}"), None);
        assert_eq!(obstacle("{} > /dev/null"), None);
    }

    #[test]
    fn writing_waiting_and_parallel_work_run_alone() {
        assert_eq!(obstacle("{} | cat > file"), Some(Unpairable::Writes));
        assert_eq!(obstacle("{}; echo > file; rm file"), Some(Unpairable::Writes));
        assert_eq!(obstacle("{} & {}; wait"), Some(Unpairable::Parallel));
        assert_eq!(obstacle("sleep 0.5 # {}"), Some(Unpairable::Waits));
    }
}
