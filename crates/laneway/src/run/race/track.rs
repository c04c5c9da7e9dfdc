//! Times executables against each other, on a machine whose speed drifts.
//!
//! Two programs that share one core at one time meet the same drift, so their CPU times compare
//! well. Workloads that cannot be run so take turns, and are timed by the clock.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, thread};

use anyhow::{Result, bail};
use rustix::thread::{CpuSet, sched_getcpu, sched_setaffinity};
use serde::Serialize;

use crate::run::activity::{self, Unpairable};
use crate::run::checker::Expectation;
use crate::run::job::Outcome;
use crate::run::{Build, Difference, OutputChecker, Stage, Workload};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "name", content = "reason")]
pub enum Method {
    PairedCpuTime,
    AlternatingWallClock(Unpairable),
}

/// A timed run did not go as the original's first run did, so its time means nothing.
#[derive(thiserror::Error)]
#[error(
    "while it was being timed, {difference}\nMake the workload repeatable, or pass --no-measure."
)]
struct Stumble {
    executable: PathBuf,
    difference: Difference,
}

impl fmt::Debug for Stumble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Succeeds if the race may start again, which the checker allows once.
fn excuse(stumble: Stumble, checker: &mut OutputChecker) -> Result<()> {
    let Stumble { executable, difference } = stumble;
    match checker.confirm(difference, &executable)? {
        None => Ok(()),
        Some(difference) if executable == checker.original() => {
            bail!(Stumble { executable, difference })
        }
        Some(difference) => Err(difference.blame(&executable)),
    }
}

pub struct Track {
    stages: [Stage; 2],
    expectations: Vec<Expectation>,
    /// The original's, on all the workloads.
    pub baseline_time: Duration,
    pub method: Method,
}

impl Track {
    pub fn new(checker: &mut OutputChecker, workloads: &[Workload]) -> Result<Self> {
        loop {
            match Self::survey(checker, workloads) {
                Err(error) => excuse(error.downcast()?, checker)?,
                track => return track,
            }
        }
    }

    /// Runs the original once, which also warms the caches.
    fn survey(checker: &OutputChecker, workloads: &[Workload]) -> Result<Self> {
        let baseline = checker.original();
        let mut track = Self {
            stages: [checker.another_stage()?, checker.another_stage()?],
            expectations: Vec::new(),
            baseline_time: Duration::ZERO,
            method: Method::PairedCpuTime,
        };
        track.stages[0].load(baseline)?;
        for workload in workloads {
            let (outcome, obstacle) = activity::observe(&track.stages[0], workload)?;
            track.baseline_time += outcome.wall_time;
            track.method = obstacle.map_or(track.method, Method::AlternatingWallClock);
            let mut expectation = checker.expectation(workload).clone();
            // A program that prints its own path prints another on each stage.
            expectation.compares_output &= outcome.stdout == expectation.original.stdout;
            require(&expectation, baseline, outcome)?;
            track.expectations.push(expectation);
        }
        Ok(track)
    }

    /// Starts `rounds` afresh after a run that failed, unless that keeps happening.
    pub fn persist<T>(
        &mut self,
        checker: &mut OutputChecker,
        rounds: impl Fn(&mut Self) -> Result<T>,
    ) -> Result<T> {
        loop {
            match rounds(self) {
                Err(error) if error.is::<Stumble>() && self.method == Method::PairedCpuTime => {
                    self.method = Method::AlternatingWallClock(Unpairable::FailsInPairs);
                }
                Err(error) => excuse(error.downcast()?, checker)?,
                done => return done,
            }
        }
    }

    /// Each runner's time over that of `baseline`.
    pub fn round(&mut self, baseline: &Path, runners: &[&Path], round: usize) -> Result<Vec<f64>> {
        match self.method {
            Method::PairedCpuTime => self.paired_round(baseline, runners, round),
            Method::AlternatingWallClock(_) => self.alternating_round(baseline, runners, round),
        }
    }

    /// How long a round of so many runners should take.
    pub fn time_of_round(&self, runners: usize) -> Duration {
        let runs = if self.method == Method::PairedCpuTime { 2 * runners } else { runners + 1 };
        self.baseline_time * runs as u32
    }

    fn paired_round(
        &mut self,
        baseline: &Path,
        runners: &[&Path],
        round: usize,
    ) -> Result<Vec<f64>> {
        // They swap places, in case starting first matters.
        let (own, other) = (round % 2, 1 - round % 2);
        let ratio = |&runner: &&Path| {
            let mut pair = [baseline; 2];
            pair[own] = runner;
            let times = self.time_pair(pair)?;
            Ok(times[own].div_duration_f64(times[other]))
        };
        runners.iter().map(ratio).collect()
    }

    fn time_pair(&mut self, pair: [&Path; 2]) -> Result<[Duration; 2]> {
        self.stages.iter_mut().zip(pair).try_for_each(|(stage, runner)| stage.load(runner))?;
        let mut times = [Duration::ZERO; 2];
        for expectation in &self.expectations {
            let mut core = CpuSet::new();
            core.set(sched_getcpu());
            let run_pinned = |side: usize| {
                // A process inherits the core of the thread that starts it.
                sched_setaffinity(None, &core)?;
                run_timed(&self.stages[side], pair[side], expectation)
            };
            let outcomes = thread::scope(|scope| {
                let runs = [0, 1].map(|side| scope.spawn(move || run_pinned(side)));
                runs.map(|run| run.join().expect("a run does not panic"))
            });
            for (time, outcome) in times.iter_mut().zip(outcomes) {
                *time += outcome?.cpu;
            }
        }
        Ok(times)
    }

    fn alternating_round(
        &mut self,
        baseline: &Path,
        runners: &[&Path],
        round: usize,
    ) -> Result<Vec<f64>> {
        let all: Vec<&Path> = [baseline].iter().chain(runners).copied().collect();
        let mut times = vec![Duration::ZERO; all.len()];
        for turn in 0..all.len() {
            // The order rotates, so that a drift favours nobody.
            let runner = (turn + round) % all.len();
            self.stages[0].load(all[runner])?;
            for expectation in &self.expectations {
                times[runner] += run_timed(&self.stages[0], all[runner], expectation)?.wall;
            }
        }
        Ok(times[1..].iter().map(|time| time.div_duration_f64(times[0])).collect())
    }
}

struct Times {
    wall: Duration,
    cpu: Duration,
}

/// `executable` is already on `stage`.
fn run_timed(stage: &Stage, executable: &Path, expectation: &Expectation) -> Result<Times> {
    let workload = &expectation.workload;
    let outcome =
        stage.start(workload, &[])?.finish(stage.pace.limit(workload, Build::Finished))?;
    let times = Times { wall: outcome.wall_time, cpu: outcome.cpu_time };
    require(expectation, executable, outcome).map(|()| times)
}

fn require(expectation: &Expectation, executable: &Path, outcome: Outcome) -> Result<()> {
    match expectation.compare(outcome) {
        Some(difference) => bail!(Stumble { executable: executable.to_owned(), difference }),
        None => Ok(()),
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let reason = match self {
            Self::PairedCpuTime => return f.write_str("CPU time, in pairs on one core"),
            Self::AlternatingWallClock(Unpairable::Writes) => "may write files",
            Self::AlternatingWallClock(Unpairable::Parallel) => "works in parallel",
            Self::AlternatingWallClock(Unpairable::Waits) => "often waits",
            Self::AlternatingWallClock(Unpairable::Brief) => "is very short",
            Self::AlternatingWallClock(Unpairable::FailsInPairs) => "cannot run twice at once",
        };
        write!(f, "wall-clock time, in turns because the workload {reason}")
    }
}
