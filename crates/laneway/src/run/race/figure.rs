//! What was measured in a run, and how exactly.

use std::ops::{Add, Div};

/// A time, a metric, or a ratio of two. Lower is better.
///
/// The bounds are not those of noise, which more rounds would narrow. They say where the truth may lie
/// although every run gives `value`, as when a workload waits for a timer or a metric is rounded.
#[derive(Clone, Copy, Debug, Default)]
pub struct Figure {
    pub least: f64,
    pub value: f64,
    pub most: f64,
    /// It comes from runs that worked until a whole second, as a client with a fixed duration does.
    pub is_clocked: bool,
}

impl Figure {
    pub fn between(least: f64, value: f64, most: f64) -> Self {
        Self { least, value, most, is_clocked: false }
    }

    pub fn exact(value: f64) -> Self {
        Self::between(value, value, value)
    }
}

impl Add for Figure {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            least: self.least + other.least,
            value: self.value + other.value,
            most: self.most + other.most,
            is_clocked: self.is_clocked || other.is_clocked,
        }
    }
}

impl Div for Figure {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        Self {
            least: self.least / other.most,
            value: self.value / other.value,
            most: self.most / other.least,
            is_clocked: self.is_clocked && other.is_clocked,
        }
    }
}
