//! One run of a shell command, with all the processes that it starts.

use std::io::{self, Read};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{fs, iter, thread};

use rustix::io::retry_on_intr;
use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process, kill_process_group, waitid,
};
use xxhash_rust::xxh3::Xxh3Default;

use super::{cleanup, processes};

/// How much of the start of an output is kept, to show where two outputs part.
const HEAD_BYTES: usize = 4 << 20;
/// How much of its end is kept and shown, where a failing program says why.
const TAIL_BYTES: usize = 2000;
const TAIL_LINES: usize = 10;
/// Lets a background job that was told to stop, such as a server, write its profile.
const TIME_FOR_BACKGROUND_JOBS: Duration = Duration::from_secs(1);
/// A daemon that has ended still answers to `kill -0` for up to this long.
const REAPING_INTERVAL: Duration = Duration::from_millis(20);

/// The CPU time of all finished jobs, which the kernel does not tell from that of other children.
static TIME_OF_JOBS: Mutex<Duration> = Mutex::new(Duration::ZERO);

/// What a command wrote to one stream, in bounded memory.
#[derive(Clone, Default)]
pub struct Stream {
    pub head: Vec<u8>,
    tail: Vec<u8>,
    pub length: u64,
    hash: Box<Xxh3Default>,
}

impl Stream {
    fn push(&mut self, bytes: &[u8]) {
        self.head.extend_from_slice(&bytes[..bytes.len().min(HEAD_BYTES - self.head.len())]);
        self.tail.extend_from_slice(&bytes[bytes.len().saturating_sub(TAIL_BYTES)..]);
        self.tail.drain(..self.tail.len().saturating_sub(TAIL_BYTES));
        self.length += bytes.len() as u64;
        self.hash.update(bytes);
    }

    /// The last one that is not blank, or its end if it is very long.
    pub fn last_line(&self) -> String {
        String::from_utf8_lossy(&self.tail).trim().lines().last().unwrap_or_default().to_owned()
    }

    /// The last lines, each on a new line and set off from the message that quotes them.
    pub fn quoted_tail(&self) -> String {
        let tail = String::from_utf8_lossy(&self.tail);
        let skipped = tail.lines().count().saturating_sub(TAIL_LINES);
        tail.lines().skip(skipped).map(|line| format!("\n  | {line}")).collect()
    }
}

impl PartialEq for Stream {
    fn eq(&self, other: &Self) -> bool {
        self.length == other.length && self.hash.digest128() == other.hash.digest128()
    }
}

/// How a run went. Times and amounts include every process that the shell waited for, and those that
/// were left to laneway.
#[derive(Clone)]
pub struct Outcome {
    pub status: ExitStatus,
    pub timed_out: bool,
    pub stdout: Stream,
    pub stderr: Stream,
    pub wall_time: Duration,
    pub cpu_time: Duration,
    /// The kernel's part of `cpu_time`.
    pub system_time: Duration,
    /// Those that needed no disk.
    pub page_faults: u64,
    pub wrote_to_disk: bool,
    /// To files, pipes and devices together, if the kernel keeps count.
    pub bytes_written: Option<u64>,
}

/// A command that is running, in a process group of its own.
pub struct Job {
    shell: Pid,
    started: Instant,
    stdout: Reader,
    stderr: Reader,
}

impl Job {
    pub fn start(command: &mut Command) -> io::Result<Self> {
        command.process_group(0).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let (started, child) = cleanup::exclusively(|| (Instant::now(), command.spawn()));
        let mut child = child?;
        Ok(Self {
            shell: Pid::from_child(&child),
            started,
            stdout: Reader::start(child.stdout.take().expect("it was piped")),
            stderr: Reader::start(child.stderr.take().expect("it was piped")),
        })
    }

    pub fn shell(&self) -> Pid {
        self.shell
    }

    /// Waits for the shell, for at most `limit`, and then ends its background jobs.
    pub fn finish(self, limit: Duration) -> io::Result<Outcome> {
        let (running, ended) = mpsc::channel();
        let watchdog = thread::spawn(move || supervise(self.shell, limit, ended));
        // While the shell is not reaped its id cannot be reused, so signals reach only its group.
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        retry_on_intr(|| waitid(WaitId::Pid(self.shell), options))?;
        let wall_time = self.started.elapsed();
        drop(running);
        let (timed_out, mut usages) = watchdog.join().unwrap_or_default();

        let deadline = Instant::now() + TIME_FOR_BACKGROUND_JOBS;
        let (stdout, stderr) = (self.stdout.finish(deadline), self.stderr.finish(deadline));
        let _ = kill_process_group(self.shell, Signal::KILL);
        let bytes_written = bytes_written(self.shell);
        let (status, usage) = reap(self.shell.as_raw_pid())?;
        usages.push(usage);
        usages.extend(iter::from_fn(|| Some(reap(-self.shell.as_raw_pid()).ok()?.1)));

        let system_time = usages.iter().map(|it| duration(it.ru_stime)).sum();
        let cpu_time =
            usages.iter().map(|it| duration(it.ru_utime)).sum::<Duration>() + system_time;
        *TIME_OF_JOBS.lock().unwrap_or_else(PoisonError::into_inner) += cpu_time;
        let wrote_to_disk = usages.iter().any(|it| it.ru_oublock > 0);
        Ok(Outcome {
            status,
            timed_out,
            stdout,
            stderr,
            wall_time,
            cpu_time,
            system_time,
            page_faults: usages.iter().map(|it| it.ru_minflt as u64).sum(),
            wrote_to_disk,
            bytes_written,
        })
    }
}

/// Returns whether the limit was reached before the other end of `ended` was dropped, and what the
/// orphans that ended meanwhile have used. A workload may be waiting for one of those to vanish.
fn supervise(shell: Pid, limit: Duration, ended: Receiver<()>) -> (bool, Vec<libc::rusage>) {
    let (start, mut orphans) = (Instant::now(), Vec::new());
    while let Some(left) = limit.checked_sub(start.elapsed()) {
        let has_ended =
            ended.recv_timeout(left.min(REAPING_INTERVAL)) != Err(RecvTimeoutError::Timeout);
        orphans.extend(iter::from_fn(|| {
            let orphan = ended_child().filter(|&it| processes::is_orphan(it, shell))?;
            Some(reap(orphan.as_raw_pid()).ok()?.1)
        }));
        if has_ended {
            return (false, orphans);
        }
    }
    processes::family(shell).iter().for_each(|process| _ = kill_process(process.id, Signal::KILL));
    (true, orphans)
}

/// Any one that is still to be reaped.
fn ended_child() -> Option<Pid> {
    // SAFETY: all zeroes is a valid `siginfo_t`, and the call only writes to it.
    Pid::from_raw(unsafe {
        let mut child: libc::siginfo_t = std::mem::zeroed();
        libc::waitid(libc::P_ALL, 0, &mut child, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT);
        child.si_pid()
    })
}

fn bytes_written(process: Pid) -> Option<u64> {
    let counts = fs::read_to_string(format!("/proc/{}/io", process.as_raw_nonzero())).ok()?;
    counts.lines().find_map(|line| line.strip_prefix("wchar: "))?.parse().ok()
}

/// A negative number stands for any process of that group.
fn reap(process: libc::pid_t) -> io::Result<(ExitStatus, libc::rusage)> {
    let mut status = 0;
    // SAFETY: all zeroes is a valid `rusage`, and the call only writes to the two locals.
    unsafe {
        let mut usage = std::mem::zeroed();
        match libc::wait4(process, &mut status, 0, &mut usage) {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok((ExitStatus::from_raw(status), usage)),
        }
    }
}

/// The CPU time that laneway and its tools have taken so far, without the workloads.
pub fn own_cpu_time() -> Duration {
    let of_jobs = *TIME_OF_JOBS.lock().unwrap_or_else(PoisonError::into_inner);
    (cpu_time_of(libc::RUSAGE_SELF) + cpu_time_of_children()).saturating_sub(of_jobs)
}

/// That of the tools and workloads that have ended.
pub fn cpu_time_of_children() -> Duration {
    cpu_time_of(libc::RUSAGE_CHILDREN)
}

fn cpu_time_of(who: libc::c_int) -> Duration {
    // SAFETY: all zeroes is a valid `rusage`, and the call only writes to it.
    let usage = unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(who, &mut usage);
        usage
    };
    duration(usage.ru_utime) + duration(usage.ru_stime)
}

fn duration(time: libc::timeval) -> Duration {
    Duration::from_secs(time.tv_sec as u64) + Duration::from_micros(time.tv_usec as u64)
}

/// Empties a pipe on a thread that nobody has to wait for: a daemon may hold the pipe for ever.
struct Reader {
    stream: Arc<Mutex<Stream>>,
    closed: Receiver<()>,
}

impl Reader {
    fn start(mut pipe: impl Read + Send + 'static) -> Self {
        let stream = Arc::new(Mutex::default());
        let (open, closed) = mpsc::channel();
        let shared = Arc::clone(&stream);
        thread::spawn(move || {
            let _open: Sender<()> = open;
            let mut buffer = vec![0; 64 << 10];
            while let Ok(length @ 1..) = pipe.read(&mut buffer) {
                lock(&shared).push(&buffer[..length]);
            }
        });
        Self { stream, closed }
    }

    fn finish(self, deadline: Instant) -> Stream {
        let _ = self.closed.recv_timeout(deadline.saturating_duration_since(Instant::now()));
        std::mem::take(&mut lock(&self.stream))
    }
}

fn lock(stream: &Mutex<Stream>) -> MutexGuard<'_, Stream> {
    stream.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONG: Duration = Duration::from_secs(1000);

    fn run(script: &str, limit: Duration) -> Outcome {
        Job::start(Command::new("sh").args(["-c", script])).unwrap().finish(limit).unwrap()
    }

    #[test]
    fn a_large_output_is_compared_whole_but_not_kept() {
        let ending_in = |end| run(&format!("head -c 5000000 /dev/zero; echo {end}"), LONG).stdout;
        let stream = ending_in("a");
        assert_eq!((stream.length, stream.head.len()), (5_000_002, HEAD_BYTES));
        assert!(stream == ending_in("a"));
        assert!(stream != ending_in("b"));
    }

    #[test]
    fn background_jobs_end_with_the_shell() {
        let id = String::from_utf8(run("sleep 1000 & echo $!", LONG).stdout.head).unwrap();
        assert!(processes::family(Pid::from_raw(id.trim().parse().unwrap()).unwrap()).is_empty());
    }

    #[test]
    fn a_command_that_hangs_is_stopped() {
        assert!(run("sleep 1000; true", Duration::from_millis(50)).timed_out);
        assert!(!run("cat", LONG).timed_out);
    }
}
