//! Turns the sampled times of blocks into those of paths and functions.
//!
//! A sample tells where the program was, and not how it came there. So the runs of a block are taken
//! to last equally long, on whichever path.

use std::collections::BTreeMap;

use laneway_paths::{PartId, PartTime, Profile, Step};
use rustc_hash::FxHashMap;

use crate::names::demangle;

/// A time from fewer samples is mostly chance, and is not scaled up to runs that had none.
const TRUSTED_SAMPLES: f64 = 5.0;

/// For a call through a pointer, or one that the code generator made up.
const UNKNOWN_CALLEE: &str = "other code";

/// All times are in nanoseconds.
pub struct Timing<'a> {
    each_run: FxHashMap<PartId, Cost<'a>>,
    /// Of all paths.
    pub total: f64,
    /// The part of the total that is for runs without samples.
    pub estimated: f64,
    /// What was sampled, and is on no path.
    pub elsewhere: f64,
    pub samples: u64,
}

#[derive(Clone, Default)]
pub struct Cost<'a> {
    pub all: f64,
    /// The parts of that which are spent in calls of these symbols.
    libraries: BTreeMap<&'a str, f64>,
}

impl<'a> Timing<'a> {
    /// None unless some path has time.
    pub fn new(profile: &'a Profile) -> Option<Self> {
        let (times, runs) = (profile.times()?, profile.runs_by_part());
        let size = |id: PartId| f64::from(id.instructions(profile.program()).unwrap_or(0));
        let sampled: f64 = times.parts.values().map(|part| Cost::of(part).all).sum();
        let work: f64 = times.parts.iter().map(|(&id, part)| part.runs as f64 * size(id)).sum();
        let trusted = TRUSTED_SAMPLES * sampled / times.samples.max(1) as f64;

        let (mut each_run, mut total, mut estimated) = (FxHashMap::default(), 0.0, 0.0);
        for (&id, &runs) in &runs {
            let (part, runs) = (times.parts.get(&id), runs as f64);
            let (mut cost, timed_runs) =
                part.map(|it| (Cost::of(it), it.runs as f64)).unwrap_or_default();
            let more_runs = (runs - timed_runs).max(0.0);
            let before = cost.all;
            if cost.all >= trusted && timed_runs > 0.0 {
                cost.scale(1.0 + more_runs / timed_runs);
            } else {
                let usual = size(id) * sampled / work.max(1.0);
                cost.all += more_runs * usual.min(trusted / timed_runs);
            }
            (total, estimated) = (total + cost.all, estimated + (cost.all - before));
            cost.scale(1.0 / runs);
            each_run.insert(id, cost);
        }
        let unfinished = times.parts.iter().filter(|(id, _)| !runs.contains_key(id));
        let elsewhere = unfinished.fold(times.elsewhere as f64, |sum, it| sum + Cost::of(it.1).all);
        (total > 0.0).then_some(Self {
            each_run,
            total,
            estimated,
            elsewhere,
            samples: times.samples,
        })
    }

    /// Of one run.
    pub fn cost(&self, steps: &[Step]) -> Cost<'a> {
        let mut cost = Cost::default();
        let parts = steps.iter().flat_map(Step::part_ids).filter_map(|id| self.each_run.get(&id));
        parts.for_each(|part| cost.add(part, 1.0));
        cost
    }

    /// From 0 to 1. Sums in another order differ in their last digits, and all must still be all.
    pub fn share(&self, time: f64) -> f64 {
        (time / self.total * 1e12).round() / 1e12
    }

    /// The part of the sampled time that the paths leave out.
    pub fn share_elsewhere(&self) -> f64 {
        self.elsewhere / (self.elsewhere + self.total - self.estimated).max(1.0)
    }
}

impl<'a> Cost<'a> {
    fn of(part: &'a PartTime) -> Self {
        let calls = part.libraries.iter().map(|(callee, &time)| (callee.as_str(), time as f64));
        let libraries = BTreeMap::from_iter(calls);
        Self { all: part.own as f64 + libraries.values().sum::<f64>(), libraries }
    }

    fn scale(&mut self, factor: f64) {
        self.all *= factor;
        self.libraries.values_mut().for_each(|time| *time *= factor);
    }

    pub fn add(&mut self, each: &Self, runs: f64) {
        self.all += each.all * runs;
        for (&callee, time) in &each.libraries {
            *self.libraries.entry(callee).or_default() += time * runs;
        }
    }

    pub fn in_libraries(&self) -> f64 {
        self.libraries.values().fold(0.0, |sum, time| sum + time)
    }

    /// The functions by name, the costliest first.
    pub fn library_calls(&self) -> Vec<(String, f64)> {
        let name =
            |symbol: &str| if symbol.is_empty() { UNKNOWN_CALLEE.into() } else { demangle(symbol) };
        let mut calls = Vec::from_iter(self.libraries.iter().map(|(it, &time)| (name(it), time)));
        calls.sort_by(|a, b| b.1.total_cmp(&a.1));
        calls
    }
}
