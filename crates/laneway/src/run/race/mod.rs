//! Ranks executables in a *heat*, and tells in a *duel* whether one is really faster than another.
//!
//! In the heat each runs against the original. So does a copy of the original, and how far that lands
//! from it is the noise. The fastest of many is likely to have been lucky, so the heat proves nothing.
//! A duel has rounds of its own, and only two runners. So has the *verdict*, on the winner and the original.

mod figure;
mod method;
pub(super) mod metric;
mod statistics;
mod track;
mod verdict;

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
pub use method::Method;
pub use metric::Direction;
use serde::Serialize;
use statistics::{chance_of_luck, median, noise};
use track::Track;
use verdict::Looks;
pub use verdict::{Doubt, Finding, Judgement};

use super::{OutputChecker, Workload};

/// The running time that each executable gets: the median of nine 1 s pairs is good to about 1%.
const TIME_EACH: Duration = Duration::from_secs(9);
/// A median needs three rounds; beyond the most, more hardly steady it.
const FEWEST_ROUNDS: usize = 3;
const MOST_ROUNDS: usize = 41;
/// Below this, starting the processes takes much of the time.
pub const TOO_SHORT: Duration = Duration::from_millis(50);
/// An executable leaves the heat when even its best round is this far behind the leader's median.
const CLEARLY_BEHIND: f64 = 1.03;
/// The slower half leaves after each third of the heat, down to this many.
const FEWEST_RIVALS: usize = 3;

/// A duel is won if luck would do as well at most this often.
const SIGNIFICANCE: f64 = 0.05;
/// With fewer rounds, one narrow loss would decide a duel.
const FEWEST_DUEL_ROUNDS: usize = 6;
/// Where its pages happen to lie changes an executable's time by about as much as this gain.
const SMALLEST_GAIN: f64 = 0.005;

/// Fewer rounds give no interval that is safe enough to allow a second look.
const FEWEST_ROUNDS_TO_LOOK_TWICE: usize = 8;
/// A verdict that is in doubt gets up to this many times its rounds, within this much more time.
const SECOND_LOOK_FACTOR: usize = 3;
const SECOND_LOOK_TIME: Duration = Duration::from_secs(60);
/// The part of a limited time that is kept for the verdict.
const VERDICT_SHARE: f64 = 0.4;

/// What the user has asked of a race.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rules {
    /// The workloads print the figures to compare.
    pub metric: Option<Direction>,
    pub rounds: Option<usize>,
    /// For the heat and the duels.
    pub deadline: Option<Instant>,
}

impl Rules {
    /// How much of the time that is `left` the verdict needs, if one `run` takes that long.
    pub fn time_for_verdict(&self, run: Duration, left: Duration) -> Duration {
        let wanted = run * 2 * self.looks(run, usize::MAX).second as u32;
        left.mul_f64(VERDICT_SHARE).clamp(Race::time_of_duel(run), wanted).min(left)
    }

    fn rounds(&self, run: Duration) -> usize {
        self.rounds.unwrap_or_else(|| rounds_for(run))
    }

    /// In these, each of the two starts first equally often.
    fn duel_rounds(&self, run: Duration) -> usize {
        self.rounds(run).max(FEWEST_DUEL_ROUNDS).next_multiple_of(2)
    }

    fn looks(&self, run: Duration, affordable: usize) -> Looks {
        let (mut first, mut second) = (self.duel_rounds(run), self.duel_rounds(run));
        if self.rounds.is_none() {
            first = first.max(FEWEST_ROUNDS_TO_LOOK_TWICE);
            let more = SECOND_LOOK_TIME.div_duration_f64(2 * run) as usize;
            second = first.saturating_add(more).min(SECOND_LOOK_FACTOR * first);
        }
        let [first, second] = [first, second].map(|rounds| rounds.min(affordable) / 2 * 2);
        Looks { first, second }
    }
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
    /// Fewer than the race's if it was dropped as a loser.
    pub rounds: usize,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Duel {
    /// The median of the challenger's time over the holder's.
    pub ratio: f64,
    pub rounds: usize,
    pub won: bool,
}

/// Times each of `executables` against the original, on workloads that `checker` knows. One that
/// keeps failing is an error.
pub fn race(
    checker: &mut OutputChecker,
    executables: &[&Path],
    workloads: &[Workload],
) -> Result<RaceResult> {
    Race::new(checker, workloads, Rules::default())?.heat(checker, executables)
}

pub struct Race {
    track: Track,
    rules: Rules,
}

impl Race {
    pub fn new(checker: &mut OutputChecker, workloads: &[Workload], rules: Rules) -> Result<Self> {
        ensure!(!workloads.is_empty(), "there is nothing to time. Give a workload with --train.");
        Ok(Self { track: Track::new(checker, workloads, rules.metric)?, rules })
    }

    /// What the shortest heat of so many entrants takes, with a duel, if one `run` takes that long.
    pub fn least_time(entrants: usize, run: Duration) -> Duration {
        run * (1 + 2 * FEWEST_ROUNDS * (entrants + 1)) as u32 + Self::time_of_duel(run)
    }

    /// That of the shortest.
    pub fn time_of_duel(run: Duration) -> Duration {
        run * 2 * FEWEST_DUEL_ROUNDS as u32
    }

    /// How many rounds of two fit before `deadline`.
    fn affordable(&self, deadline: Option<Instant>) -> usize {
        let left =
            deadline.map_or(Duration::MAX, |it| it.saturating_duration_since(Instant::now()));
        left.div_duration_f64(self.track.time_of_round(1)) as usize
    }

    fn is_too_short(&self) -> bool {
        self.rules.metric.is_none() && self.track.own_time < TOO_SHORT
    }

    /// Runs one round whatever the deadline, and otherwise leaves time for duels.
    pub fn heat(
        &mut self,
        checker: &mut OutputChecker,
        executables: &[&Path],
    ) -> Result<RaceResult> {
        let original = &checker.original().to_owned();
        // The last entrant is the copy of the original.
        let entrants: Vec<&Path> = executables.iter().copied().chain([&**original]).collect();
        let (deadline, rounds) = (self.rules.deadline, self.rules.rounds(self.track.baseline_time));
        let ratios = self.track.persist(checker, |track| {
            let mut ratios = vec![Vec::new(); entrants.len()];
            let mut field: Vec<usize> = (0..entrants.len()).collect();
            for round in 0..rounds {
                let duels = if round < FEWEST_ROUNDS { 1 } else { 2 };
                let needed = track.time_of_round(field.len())
                    + duels * Self::time_of_duel(track.baseline_time);
                if round > 0 && deadline.is_some_and(|it| Instant::now() + needed > it) {
                    break;
                }
                let runners: Vec<&Path> = field.iter().map(|&entrant| entrants[entrant]).collect();
                let results = track.round(original, &runners, round)?;
                field
                    .iter()
                    .zip(results)
                    .for_each(|(&entrant, ratio)| ratios[entrant].push(ratio.value));
                if round + 1 >= FEWEST_ROUNDS {
                    drop_clear_losers(&mut field, &ratios);
                }
                if (round + 1).is_multiple_of(rounds.div_ceil(3).max(FEWEST_ROUNDS)) {
                    drop_slower_half(&mut field, &ratios);
                }
            }
            Ok(ratios)
        })?;
        let (copy, ratios) = ratios.split_last().expect("the copy took part");
        let standing = |ratios: &Vec<f64>| Standing { ratio: median(ratios), rounds: ratios.len() };
        Ok(RaceResult {
            method: self.track.method,
            baseline_seconds: self.track.baseline_time.as_secs_f64(),
            noise: noise(copy),
            rounds: copy.len(),
            too_short: self.is_too_short(),
            standings: ratios.iter().map(standing).collect(),
        })
    }

    /// None if there is no time for one.
    pub fn duel(
        &mut self,
        checker: &mut OutputChecker,
        holder: &Path,
        challenger: &Path,
    ) -> Result<Option<Duel>> {
        let wanted = self.rules.duel_rounds(self.track.baseline_time);
        let rounds = wanted.min(self.affordable(self.rules.deadline)) / 2 * 2;
        if rounds < FEWEST_DUEL_ROUNDS {
            return Ok(None);
        }
        self.track.persist(checker, |track| {
            duel(rounds, |round| Ok(track.round(holder, &[challenger], round)?[0].value)).map(Some)
        })
    }

    /// `needed` is a ratio that the user asks for, and near which more rounds are worth their time.
    pub fn judge(
        &mut self,
        checker: &mut OutputChecker,
        winner: &Path,
        needed: Option<f64>,
        deadline: Option<Instant>,
    ) -> Result<Judgement> {
        let looks = self.rules.looks(self.track.baseline_time, self.affordable(deadline));
        if self.is_too_short() || looks.first < FEWEST_DUEL_ROUNDS {
            let doubt = if self.is_too_short() { Doubt::TooShort } else { Doubt::NoTime };
            return Ok(Judgement::without_rounds(doubt, self.track.method));
        }
        let original = checker.original().to_owned();
        self.track.persist(checker, |track| {
            Judgement::reach(track.method, looks, needed, |round| {
                Ok(track.round(&original, &[winner], round)?[0])
            })
        })
    }
}

/// A challenger may lose early but not win early, which would give luck several chances.
fn duel(rounds: usize, mut ratio_in: impl FnMut(usize) -> Result<f64>) -> Result<Duel> {
    let mut ratios = Vec::new();
    while ratios.len() < rounds && (ratios.len() < rounds / 2 || median(&ratios) < 1.0) {
        ratios.push(ratio_in(ratios.len())?);
    }
    let ratio = median(&ratios);
    let won = ratio <= 1.0 - SMALLEST_GAIN && chance_of_luck(&ratios) <= SIGNIFICANCE;
    Ok(Duel { ratio, rounds: ratios.len(), won })
}

fn rounds_for(baseline_time: Duration) -> usize {
    (TIME_EACH.div_duration_f64(baseline_time).round() as usize).clamp(FEWEST_ROUNDS, MOST_ROUNDS)
}

fn drop_clear_losers(field: &mut Vec<usize>, ratios: &[Vec<f64>]) {
    let Some((copy, rivals)) = ratios.split_last() else { return };
    let running = field.iter().filter_map(|&entrant| rivals.get(entrant));
    let leader = running.map(|ratios| median(ratios)).fold(f64::INFINITY, f64::min);
    let bar = leader * (CLEARLY_BEHIND + noise(copy));
    field.retain(|&entrant| {
        rivals.get(entrant).is_none_or(|ratios| ratios.iter().any(|&ratio| ratio <= bar))
    });
}

/// The last of `field` is the copy, which stays.
fn drop_slower_half(field: &mut Vec<usize>, ratios: &[Vec<f64>]) {
    let copy = field.pop();
    field.sort_by(|&a, &b| median(&ratios[a]).total_cmp(&median(&ratios[b])));
    field.truncate(field.len().div_ceil(2).max(FEWEST_RIVALS));
    field.extend(copy);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::activity::Unpairable;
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
        let mut track = Track::new(&mut checker(&baseline), &workloads, None).unwrap();
        for method in [Method::PairedCpuTime, Method::AlternatingWallClock(Unpairable::Writes)] {
            track.method = method;
            let rounds = [0, 1, 2].map(|it| track.round(&baseline, &[&slow, &fast], it).unwrap());
            assert!(
                median(&rounds.each_ref().map(|it| it[0].value / it[1].value)) > 1.0,
                "{method}: {rounds:?}"
            );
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
    fn the_verdict_has_a_second_look_unless_the_user_or_the_time_forbids_it() {
        let looks = |rounds, seconds, affordable| {
            let rules = Rules { rounds, ..Rules::default() };
            let Looks { first, second } = rules.looks(Duration::from_secs(seconds), affordable);
            [first, second]
        };
        assert_eq!(looks(None, 1, 100), [10, 30]);
        assert_eq!([looks(None, 1, 7), looks(None, 60, 100)], [[6, 6], [8, 8]]);
        assert_eq!([looks(Some(3), 1, 100), looks(Some(20), 1, 100)], [[6, 6], [20, 20]]);
    }

    #[test]
    fn only_clear_losers_are_dropped() {
        let ratios = [[0.8, 0.8, 0.8], [0.9, 0.9, 0.81], [0.9, 0.9, 0.9], [1.0, 1.0, 1.0]];
        let mut field = vec![0, 1, 2, 3];
        drop_clear_losers(&mut field, &ratios.map(Vec::from));
        assert_eq!(field, [0, 1, 3]);
    }

    #[test]
    fn the_slower_half_leaves_but_not_the_copy() {
        let ratios = [0.99, 0.91, 0.98, 0.92, 0.97, 0.93, 0.96, 0.94, 1.0].map(|it| vec![it]);
        let mut field = Vec::from_iter(0..ratios.len());
        drop_slower_half(&mut field, &ratios);
        assert_eq!(field, [1, 3, 5, 7, 8]);
        drop_slower_half(&mut field, &ratios);
        assert_eq!(field, [1, 3, 5, 8]);
    }

    #[test]
    fn noise_seldom_wins_a_duel_and_a_real_gain_mostly_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut wins = |gain: f64, spread: f64| {
            let mut ratio = |_| Ok((spread * (random.f64() - random.f64()) - gain).exp());
            (0..1000).filter(|_| duel(10, &mut ratio).unwrap().won).count()
        };
        assert!(wins(0.0, 0.05) <= 60);
        assert!(wins(0.03, 0.05) >= 900);
        assert_eq!(wins(0.002, 0.001), 0);
        assert_eq!(duel(10, |_| Ok(1.1)).unwrap().rounds, 5);
    }

    #[test]
    fn a_race_that_is_out_of_time_has_one_round_and_no_duel() {
        let folder = Scratch::new().unwrap();
        let program = &script(&folder, "a", "");
        let checker = &mut checker(program);
        let rules = Rules { deadline: Some(Instant::now()), ..Rules::default() };
        let mut race = Race::new(checker, &[workload("{}")], rules).unwrap();
        assert_eq!(race.heat(checker, &[program]).unwrap().rounds, 1);
        assert!(race.duel(checker, program, program).unwrap().is_none());
    }
}
