//! Counts that know when in the training run they were made.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Sub};

use laneway_paths::PARTS;
use serde::{Deserialize, Serialize};

/// A rate is believed up to the one that all but this share of the parts reach.
const DOUBTING_SHARE: f64 = 1.0 / 3.0;

/// How often something ran, or the instructions that it saved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Runs {
    pub total: f64,
    /// The same in each part of the run, or zeros if it was not divided.
    parts: [f32; PARTS],
}

impl Runs {
    pub fn new(total: u64, parts: [u64; PARTS]) -> Self {
        Self { total: total as f64, parts: parts.map(|count| count as f32) }
    }

    pub fn undivided(total: u64) -> Self {
        Self::new(total, [0; PARTS])
    }

    pub(crate) fn min(self, other: Self) -> Self {
        self.combine(other, f64::min)
    }

    pub(crate) fn max(self, other: Self) -> Self {
        self.combine(other, f64::max)
    }

    /// How many parts have any of it.
    pub(crate) fn spread(&self) -> usize {
        self.parts.iter().filter(|&&count| count > 0.0).count()
    }

    /// As much of this gain as holds across the parts in which the code had `chances` to make it.
    /// What a few parts gain beyond the others is luck, but every loss counts.
    pub(crate) fn held(&self, chances: &Self) -> f64 {
        let parts = self.parts.iter().zip(&chances.parts).filter(|(_, chances)| **chances > 0.0);
        let mut rates =
            Vec::from_iter(parts.map(|(&gain, &it)| (f64::from(gain / it), f64::from(it))));
        rates.sort_by(|a, b| a.0.total_cmp(&b.0));
        // A busier part has more say, but not so much that one phase outvotes all the others.
        let mut doubt = DOUBTING_SHARE * rates.iter().map(|it| it.1.sqrt()).sum::<f64>();
        let settles = |(_, chances): &&(f64, f64)| {
            doubt -= chances.sqrt();
            doubt <= 0.0
        };
        let Some(&(believed, _)) = rates.iter().find(settles) else { return self.total };
        self.total - rates.iter().map(|it| (it.0 - believed).max(0.0) * it.1).sum::<f64>()
    }

    fn combine(self, other: Self, with: impl Fn(f64, f64) -> f64) -> Self {
        let part = |part: usize| with(self.parts[part].into(), other.parts[part].into()) as f32;
        Self { total: with(self.total, other.total), parts: std::array::from_fn(part) }
    }
}

impl Add for Runs {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, |a, b| a + b)
    }
}

impl AddAssign for Runs {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Runs {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, |a, b| a - b)
    }
}

impl Mul<f64> for Runs {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        self.combine(self, |count, _| count * factor)
    }
}

impl Sum for Runs {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), Add::add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(counts: &[u64]) -> Runs {
        let parts = std::array::from_fn(|part| counts.get(part).copied().unwrap_or(0));
        Runs::new(counts.iter().sum(), parts)
    }

    #[test]
    fn a_gain_holds_as_far_as_most_parts_have_it() {
        let chances = &runs(&[64, 64, 64, 64]);
        assert_eq!(runs(&[32, 32, 32, 32]).held(chances), 128.0);
        assert_eq!(runs(&[32, 32, 32, 0]).held(chances), 96.0);
        assert_eq!(runs(&[64, 8, 8, 8]).held(chances), 32.0);
        assert_eq!(runs(&[64, 64, 0, 0]).held(chances), 0.0);
        assert_eq!((runs(&[8, 8, 8]) - runs(&[0, 0, 0, 64])).held(chances), -40.0);
    }

    #[test]
    fn parts_in_which_the_code_hardly_ran_say_nothing_against_it() {
        assert_eq!(runs(&[4096]).held(&runs(&[4096, 0, 1, 4, 2])), 4096.0);
        assert_eq!(Runs::undivided(7).held(&Runs::undivided(100)), 7.0);
    }
}
