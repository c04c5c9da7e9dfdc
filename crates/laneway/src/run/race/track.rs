//! Times executables against each other, on a machine whose speed drifts.
//!
//! Two programs that share one core at one time meet the same drift, so their CPU times compare
//! well. Workloads that cannot be run so take turns.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, thread};

use anyhow::{Result, bail};
use rustix::thread::{CpuSet, sched_getcpu, sched_setaffinity};

use super::figure::Figure;
use super::method::{MOST_REST, Method};
use super::metric::{self, Direction};
use crate::run::activity::{Activity, Unpairable};
use crate::run::checker::Expectation;
use crate::run::job::Outcome;
use crate::run::meter::{self, Usage};
use crate::run::{Build, Difference, OutputChecker, Stage, Workload};

/// A run that a timer ends takes up to this much longer, to start and to stop.
const TIMER_SLACK: Duration = Duration::from_millis(60);
/// No time counts as less, so that every ratio is a number.
const LEAST_TIME: Duration = Duration::from_micros(100);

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
    /// The part of that which does not depend on what else the machine is doing.
    pub own_time: Duration,
    pub method: Method,
}

impl Track {
    /// With a `metric`, the workloads print their own figures.
    pub fn new(
        checker: &mut OutputChecker,
        workloads: &[Workload],
        metric: Option<Direction>,
    ) -> Result<Self> {
        loop {
            match Self::survey(checker, workloads, metric) {
                Err(error) => excuse(error.downcast()?, checker)?,
                track => return track,
            }
        }
    }

    /// Runs the original once, which also warms the caches.
    fn survey(
        checker: &OutputChecker,
        workloads: &[Workload],
        metric: Option<Direction>,
    ) -> Result<Self> {
        let baseline = checker.original();
        let mut track = Self {
            stages: [checker.another_stage()?, checker.another_stage()?],
            expectations: Vec::new(),
            baseline_time: Duration::ZERO,
            own_time: Duration::ZERO,
            method: Method::PairedCpuTime,
        };
        track.stages[0].load(baseline)?;
        let mut activity = Activity::default();
        for workload in workloads {
            let outcome = activity.observe(&track.stages[0], workload)?;
            let mut expectation = checker.expectation(workload).clone();
            // A program that prints its own path prints another on each stage.
            expectation.compares_output &= outcome.stdout == expectation.original.stdout;
            require(&expectation, baseline, outcome)?;
            track.expectations.push(expectation);
        }
        let Activity { wall_time, cpu_time, usage, .. } = activity;
        track.baseline_time = wall_time;
        track.own_time = wall_time.min(cpu_time.max(usage.program) + usage.rest);
        track.method = metric.map_or_else(|| Method::suiting(&activity), Method::Metric);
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

    /// Each runner's figure over that of `baseline`.
    pub fn round(
        &mut self,
        baseline: &Path,
        runners: &[&Path],
        round: usize,
    ) -> Result<Vec<Figure>> {
        match self.method {
            Method::PairedCpuTime => self.paired_round(baseline, runners, round),
            _ => self.alternating_round(baseline, runners, round),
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
    ) -> Result<Vec<Figure>> {
        // They swap places, in case starting first matters.
        let (own, other) = (round % 2, 1 - round % 2);
        let ratio = |&runner: &&Path| {
            let mut pair = [baseline; 2];
            pair[own] = runner;
            let times = self.time_pair(pair)?;
            Ok(times[own] / times[other])
        };
        runners.iter().map(ratio).collect()
    }

    fn time_pair(&mut self, pair: [&Path; 2]) -> Result<[Figure; 2]> {
        self.stages.iter_mut().zip(pair).try_for_each(|(stage, runner)| stage.load(runner))?;
        let mut times = [Figure::default(); 2];
        for expectation in &self.expectations {
            let mut core = CpuSet::new();
            core.set(sched_getcpu());
            let run_pinned = |side: usize| {
                // A process inherits the core of the thread that starts it.
                sched_setaffinity(None, &core)?;
                measure(self.method, &self.stages[side], pair[side], expectation)
            };
            let outcomes = thread::scope(|scope| {
                let runs = [0, 1].map(|side| scope.spawn(move || run_pinned(side)));
                runs.map(|run| run.join().expect("a run does not panic"))
            });
            for (time, outcome) in times.iter_mut().zip(outcomes) {
                *time = *time + outcome?;
            }
        }
        Ok(times)
    }

    fn alternating_round(
        &mut self,
        baseline: &Path,
        runners: &[&Path],
        round: usize,
    ) -> Result<Vec<Figure>> {
        let all: Vec<&Path> = [baseline].iter().chain(runners).copied().collect();
        let mut times = vec![Figure::default(); all.len()];
        for turn in 0..all.len() {
            // The order rotates, so that a drift favours nobody.
            let runner = (turn + round) % all.len();
            self.stages[0].load(all[runner])?;
            for expectation in &self.expectations {
                times[runner] = times[runner]
                    + measure(self.method, &self.stages[0], all[runner], expectation)?;
            }
        }
        Ok(times[1..].iter().map(|&time| time / times[0]).collect())
    }
}

/// `executable` is already on `stage`.
fn measure(
    method: Method,
    stage: &Stage,
    executable: &Path,
    expectation: &Expectation,
) -> Result<Figure> {
    let workload = &expectation.workload;
    let (outcome, usage) = match method {
        Method::PairedCpuTime | Method::Metric(_) => {
            let limit = stage.pace.limit(workload, Build::Finished);
            (stage.start(workload, &[])?.finish(limit)?, Usage::default())
        }
        _ => meter::run(stage, workload, |_| {})?,
    };
    let (wall, Usage { program, unseen, rest }) = (outcome.wall_time, usage);
    let is_clocked = wall.as_secs() > 0
        && wall.subsec_nanos() <= TIMER_SLACK.subsec_nanos()
        && rest.div_duration_f64(wall) <= MOST_REST;
    let between = |times: [Duration; 3]| {
        let [least, value, most] = times.map(|it| it.max(LEAST_TIME).as_secs_f64());
        Ok(Figure { least, value, most, is_clocked })
    };
    let figure = match method {
        Method::PairedCpuTime => between([outcome.cpu_time; 3]),
        // A timer may have stretched the run by as long as it rested.
        Method::AlternatingWallClock(_) => between([wall.saturating_sub(rest), wall, wall]),
        Method::ProgramCpuTime(_) => between([program, program, program + unseen]),
        Method::Metric(Direction::LowerIsBetter) => metric::read(workload, &outcome),
        Method::Metric(Direction::HigherIsBetter) => {
            metric::read(workload, &outcome).map(|it| Figure::exact(1.0) / it)
        }
    };
    // A run that failed is the likelier cause of a missing number.
    require(expectation, executable, outcome).and(figure)
}

fn require(expectation: &Expectation, executable: &Path, outcome: Outcome) -> Result<()> {
    match expectation.compare(outcome) {
        Some(difference) => bail!(Stumble { executable: executable.to_owned(), difference }),
        None => Ok(()),
    }
}
