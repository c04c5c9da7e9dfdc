//! Decides which variants the race has time for, by what the default candidate cost.

use std::ops::Add;
use std::time::{Duration, Instant};

use crate::passes::Change;
use crate::run::{Race, own_cpu_time};

/// Without `--race-time`, a run may take this many times the CPU time of one that builds the default and
/// the control in two layouts each. CPU time hardly depends on the cores, or on what else runs.
const DEFAULT_FACTOR: f64 = 1.35;
/// The variants may always take this much, which is enough for all those of a small program.
const LEAST_ALLOWANCE: Duration = Duration::from_secs(15);

/// Shares of the cost of building the default and the control. That of a layout serves until one is built.
const LAYOUT_SHARE: f64 = 0.25;
const VERSION_SHARE: f64 = 0.6;

#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    wall: Duration,
    /// Without that of the workloads.
    cpu: Duration,
}

impl Cost {
    pub fn of<T>(work: impl FnOnce() -> T) -> (T, Self) {
        let (wall, cpu) = (Instant::now(), own_cpu_time());
        let done = work();
        (done, Self { wall: wall.elapsed(), cpu: own_cpu_time().saturating_sub(cpu) })
    }

    fn times(self, factor: f64) -> Self {
        Self { wall: self.wall.mul_f64(factor), cpu: self.cpu.mul_f64(factor) }
    }
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { wall: self.wall + other.wall, cpu: self.cpu + other.cpu }
    }
}

#[derive(Default)]
pub struct RaceBudget {
    /// That of `--race-time`, less what the race keeps for its verdict.
    pub deadline: Option<Instant>,
    /// What the default and the control cost.
    pub preparing: Cost,
    pub building: Cost,
    /// How long the original takes on the workloads that are timed, and on all.
    pub run: Duration,
    pub check: Duration,
    /// The cost of the first layout, and of all variants so far.
    pub layout: Option<Cost>,
    pub spent: Cost,
}

impl RaceBudget {
    /// Whether a candidate with this change can be built, and be timed among so many `entrants`.
    pub fn affords(&self, change: Change, entrants: usize) -> bool {
        // A dear variant leaves enough to combine the winners.
        let cost = match change {
            Change::Layout { .. } => self.layout(),
            Change::Skip(_) => self.building.times(VERSION_SHARE) + self.layout(),
            Change::PlainInlining => self.preparing + self.building + self.layout(),
        };
        self.has(cost, Race::least_time(entrants + 1, self.run))
    }

    pub fn affords_combining(&self) -> bool {
        self.has(self.layout(), Race::time_of_duel(self.run))
    }

    pub fn charge(&mut self, change: Change, cost: Cost) {
        self.spent = self.spent + cost;
        if let Change::Layout { .. } = change {
            self.layout.get_or_insert(cost);
        }
    }

    fn layout(&self) -> Cost {
        self.layout.unwrap_or(self.building.times(LAYOUT_SHARE))
    }

    fn has(&self, cost: Cost, timing: Duration) -> bool {
        if let Some(deadline) = self.deadline {
            return Instant::now() + cost.wall + self.check + timing <= deadline;
        }
        let done = self.preparing + self.building;
        let whole = (done + self.layout().times(2.0)).times(DEFAULT_FACTOR);
        self.spent.cpu + cost.cpu <= (whole.cpu - done.cpu).max(LEAST_ALLOWANCE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::passes::VARIANTS;

    fn seconds(seconds: f64) -> Cost {
        Cost { wall: Duration::from_secs_f64(seconds), cpu: Duration::from_secs_f64(seconds) }
    }

    /// What is tried of a program whose default and control take so long.
    fn tried(cost: f64, limit: Option<u64>) -> Vec<&'static str> {
        let mut budget = RaceBudget {
            deadline: limit.map(|it| Instant::now() + Duration::from_secs(it)),
            preparing: seconds(0.4 * cost),
            building: seconds(0.6 * cost),
            run: Duration::from_secs(100),
            ..RaceBudget::default()
        };
        let affordable = VARIANTS.iter().filter(|variant| {
            let share = if variant.is_layout() { 0.1 } else { 0.4 };
            let affords = budget.affords(variant.change, 2);
            budget.charge(variant.change, seconds(if affords { share * cost } else { 0.0 }));
            affords
        });
        affordable.map(|it| it.name).collect()
    }

    #[test]
    fn a_small_program_gets_every_variant_and_a_large_one_the_cheap_ones() {
        assert_eq!(tried(3.0, None).len(), VARIANTS.len());
        let large = tried(300.0, None);
        assert!(large.contains(&"packed") && !large.contains(&"plain-inlining"), "{large:?}");
    }

    #[test]
    fn the_users_limit_covers_the_timing_too() {
        assert_eq!(tried(300.0, Some(100_000)).len(), VARIANTS.len());
        assert!(tried(3.0, Some(1000)).is_empty());
    }
}
