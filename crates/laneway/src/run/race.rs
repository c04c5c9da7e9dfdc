//! Times executables against the original, on a machine whose speed drifts.
//!
//! Two programs that share one core at one time meet the same drift, so their CPU times compare
//! well. Workloads that cannot be run so take turns, and are timed by the clock. Either way a copy
//! of the original takes part, and how far it lands from the original is the noise.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, thread};

use anyhow::{Result, bail, ensure};
use rustix::thread::{CpuSet, sched_getcpu, sched_setaffinity};
use serde::Serialize;

use super::activity::{self, Unpairable};
use super::checker::Expectation;
use super::job::Outcome;
use super::{Build, Difference, OutputChecker, Stage, Workload};

/// The running time that each executable gets: the median of nine 1 s pairs is good to about 1%.
const TIME_EACH: Duration = Duration::from_secs(9);
/// A median needs three rounds; beyond the most, more hardly steady it.
const FEWEST_ROUNDS: usize = 3;
const MOST_ROUNDS: usize = 41;
/// Below this, starting the processes takes much of the time.
const TOO_SHORT: Duration = Duration::from_millis(50);
/// An executable leaves the race when even its best round is this far behind the leader's median.
const CLEARLY_BEHIND: f64 = 1.03;
/// The standard error of a median of n normal samples is this many median deviations over √n.
const MEDIAN_ERROR: f64 = 1.858;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "name", content = "reason")]
pub enum Method {
    PairedCpuTime,
    AlternatingWallClock(Unpairable),
}

#[derive(Clone, Debug, Serialize)]
pub struct RaceResult {
    pub method: Method,
    /// The wall-clock time of the original on all the workloads, run once.
    pub baseline_seconds: f64,
    /// A ratio closer to 1 than this shows nothing.
    pub noise: f64,
    /// Of the original, and of every executable that was not dropped.
    pub rounds: usize,
    /// The workloads end too soon for their times to mean much.
    pub too_short: bool,
    /// One for each executable, in the order given.
    pub standings: Vec<Standing>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Standing {
    /// The median of its time over the original's: below 1 is faster.
    pub ratio: f64,
    /// Fewer than the race's if it was dropped as a clear loser.
    pub rounds: usize,
}

/// Times each of `executables` against the original, on workloads that `checker` knows. One that
/// keeps failing is an error.
pub fn race(
    checker: &mut OutputChecker,
    executables: &[&Path],
    workloads: &[Workload],
) -> Result<RaceResult> {
    ensure!(!workloads.is_empty(), "there is nothing to time. Give a workload with --train.");
    let original = &checker.original().to_owned();
    let mut track = loop {
        match Track::survey(checker, original, workloads) {
            Err(error) => excuse(error.downcast()?, checker)?,
            Ok(track) => break track,
        }
    };
    let rounds = rounds_for(track.baseline_time);
    // The last entrant is the copy of the original.
    let entrants: Vec<&Path> = executables.iter().copied().chain([&**original]).collect();
    let ratios = loop {
        match track.run(&entrants, rounds) {
            Err(error) if error.is::<Stumble>() && track.method == Method::PairedCpuTime => {
                track.method = Method::AlternatingWallClock(Unpairable::FailsInPairs);
            }
            Err(error) => excuse(error.downcast()?, checker)?,
            Ok(ratios) => break ratios,
        }
    };
    let (copy, ratios) = ratios.split_last().expect("the copy took part");
    let standing = |ratios: &Vec<f64>| Standing { ratio: median(ratios), rounds: ratios.len() };
    Ok(RaceResult {
        method: track.method,
        baseline_seconds: track.baseline_time.as_secs_f64(),
        noise: noise(copy),
        rounds,
        too_short: track.baseline_time < TOO_SHORT,
        standings: ratios.iter().map(standing).collect(),
    })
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

struct Track<'a> {
    stages: [Stage; 2],
    baseline: &'a Path,
    expectations: Vec<Expectation>,
    baseline_time: Duration,
    method: Method,
}

impl<'a> Track<'a> {
    /// Runs the baseline once, which also warms the caches.
    fn survey(checker: &OutputChecker, baseline: &'a Path, workloads: &[Workload]) -> Result<Self> {
        let mut track = Self {
            stages: [checker.another_stage()?, checker.another_stage()?],
            baseline,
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

    /// Returns each entrant's ratio in each round that it ran. The last is never dropped.
    fn run(&mut self, entrants: &[&Path], rounds: usize) -> Result<Vec<Vec<f64>>> {
        let mut ratios = vec![Vec::new(); entrants.len()];
        let mut field: Vec<usize> = (0..entrants.len()).collect();
        for round in 0..rounds {
            let runners: Vec<&Path> = field.iter().map(|&entrant| entrants[entrant]).collect();
            let results = match self.method {
                Method::PairedCpuTime => self.paired_round(&runners, round)?,
                Method::AlternatingWallClock(_) => self.alternating_round(&runners, round)?,
            };
            field.iter().zip(results).for_each(|(&entrant, ratio)| ratios[entrant].push(ratio));
            if round + 1 >= FEWEST_ROUNDS {
                drop_clear_losers(&mut field, &ratios);
            }
        }
        Ok(ratios)
    }

    fn paired_round(&mut self, runners: &[&Path], round: usize) -> Result<Vec<f64>> {
        // They swap places, in case starting first matters.
        let (own, other) = (round % 2, 1 - round % 2);
        let ratio = |&runner: &&Path| {
            let mut pair = [self.baseline; 2];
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

    fn alternating_round(&mut self, runners: &[&Path], round: usize) -> Result<Vec<f64>> {
        let all: Vec<&Path> = [self.baseline].iter().chain(runners).copied().collect();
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

fn rounds_for(baseline_time: Duration) -> usize {
    (TIME_EACH.div_duration_f64(baseline_time).round() as usize).clamp(FEWEST_ROUNDS, MOST_ROUNDS)
}

fn drop_clear_losers(field: &mut Vec<usize>, ratios: &[Vec<f64>]) {
    let Some((copy, rivals)) = ratios.split_last() else { return };
    let leader = rivals.iter().map(|ratios| median(ratios)).fold(f64::INFINITY, f64::min);
    let bar = leader * (CLEARLY_BEHIND + noise(copy));
    field.retain(|&entrant| {
        rivals.get(entrant).is_none_or(|ratios| ratios.iter().any(|&ratio| ratio <= bar))
    });
}

/// How far the copy landed from the original or, if that was luck, might well have landed.
fn noise(ratios: &[f64]) -> f64 {
    let middle = median(ratios);
    let deviations: Vec<f64> = ratios.iter().map(|ratio| (ratio - middle).abs()).collect();
    let standard_error = MEDIAN_ERROR * median(&deviations) / (ratios.len() as f64).sqrt();
    (middle - 1.0).abs().max(standard_error)
}

fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(sorted.len() - 1) / 2].midpoint(sorted[sorted.len() / 2])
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::testing::{script, workload};
    use crate::run::{Scratch, WorkloadOptions};

    fn checker(original: &Path) -> OutputChecker {
        OutputChecker::new(original, &WorkloadOptions::default(), &[workload("{}")]).unwrap()
    }

    fn race_of(original: &Path, candidate: &Path) -> Result<RaceResult> {
        race(&mut checker(original), &[candidate], &[workload("{}")])
    }

    fn counting_to(folder: &Scratch, limit: u32) -> std::path::PathBuf {
        let body = format!("i=0; while [ $i -lt {limit} ]; do i=$((i+1)); done");
        script(folder, &format!("to-{limit}"), &body)
    }

    #[test]
    fn both_methods_credit_each_time_to_its_executable() {
        let folder = Scratch::new().unwrap();
        let [fast, baseline, slow] = [1, 20_000, 100_000].map(|limit| counting_to(&folder, limit));
        let workloads = [workload("{}")];
        let mut track = Track::survey(&checker(&baseline), &baseline, &workloads).unwrap();
        for method in [Method::PairedCpuTime, Method::AlternatingWallClock(Unpairable::Writes)] {
            track.method = method;
            let ratios = track.run(&[&slow, &fast], 3).unwrap();
            assert!(median(&ratios[0]) > median(&ratios[1]), "{method}: {ratios:?}");
        }
    }

    #[test]
    fn a_workload_that_writes_never_runs_twice_at_once() {
        let folder = Scratch::new().unwrap();
        let (lock, clash) = (folder.join("lock"), folder.join("clash"));
        let body = format!("mkdir {lock:?} || touch {clash:?}; echo > {lock:?}/x; rm -r {lock:?}");
        let program = script(&folder, "prog", &body);
        let result = race_of(&program, &program).unwrap();
        assert_eq!(result.method, Method::AlternatingWallClock(Unpairable::Writes));
        assert_eq!(result.standings.len(), 1);
        assert!(!clash.exists());
    }

    #[test]
    fn a_run_that_fails_is_not_a_fast_run() {
        let folder = Scratch::new().unwrap();
        let (program, failing) = (script(&folder, "a", ""), script(&folder, "b", "exit 1"));
        let error = race_of(&program, &failing).unwrap_err();
        assert!(error.to_string().contains("BUG IN LANEWAY"), "{error}");
    }

    #[test]
    fn a_race_survives_one_failure_but_not_two() {
        for (failing, survives) in [("5", true), ("5|220", false)] {
            let folder = Scratch::new().unwrap();
            let runs = folder.join("runs");
            let body = format!(
                "echo >> {runs:?}; case $(wc -l < {runs:?}) in {failing}) echo wrong; esac"
            );
            let result = race_of(&script(&folder, "a", ""), &script(&folder, "b", &body));
            assert_eq!(result.is_ok(), survives);
        }
    }

    #[test]
    fn longer_workloads_get_fewer_rounds() {
        assert_eq!([1, 1000, 60_000].map(Duration::from_millis).map(rounds_for), [41, 9, 3]);
    }

    #[test]
    fn only_clear_losers_are_dropped() {
        let ratios = [[0.8, 0.8, 0.8], [0.9, 0.9, 0.81], [0.9, 0.9, 0.9], [1.0, 1.0, 1.0]];
        let mut field = vec![0, 1, 2, 3];
        drop_clear_losers(&mut field, &ratios.map(Vec::from));
        assert_eq!(field, [0, 1, 3]);
    }

    #[test]
    fn a_lucky_median_does_not_hide_the_noise() {
        assert!(noise(&[0.9, 1.0, 1.1]) > 0.1);
        assert!((noise(&[1.02, 1.02, 1.02]) - 0.02).abs() < 1e-9);
    }
}
