//! What ratios of times show, and what they do not.

/// The standard error of a median of n normal samples is this many median deviations over √n.
const MEDIAN_ERROR: f64 = 1.858;

/// How far the copy landed from the original or, if that was luck, might well have landed.
pub fn noise(ratios: &[f64]) -> f64 {
    let middle = median(ratios);
    let deviations: Vec<f64> = ratios.iter().map(|ratio| (ratio - middle).abs()).collect();
    let standard_error = MEDIAN_ERROR * median(&deviations) / (ratios.len() as f64).sqrt();
    (middle - 1.0).abs().max(standard_error)
}

pub fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(sorted.len() - 1) / 2].midpoint(sorted[sorted.len() / 2])
}

/// The chance that an executable no faster than its rival would get ratios at least this low, by
/// Wilcoxon's signed-rank test. It assumes nothing of the noise, but that it favours neither.
pub fn chance_of_luck(ratios: &[f64]) -> f64 {
    let mut gaps = Vec::from_iter(ratios.iter().map(|ratio| ratio.ln()));
    gaps.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
    let lost: usize = (1..).zip(&gaps).filter(|(_, gap)| **gap >= 0.0).map(|it| it.0).sum();
    chances_of_sums(gaps.len(), lost).iter().sum()
}

/// The chance of each sum of lost ranks up to `most`, if a coin decided every round.
fn chances_of_sums(rounds: usize, most: usize) -> Vec<f64> {
    let mut chances = vec![0.0; most + 1];
    chances[0] = 1.0;
    for rank in 1..=rounds {
        for sum in (0..=most).rev() {
            let losing = sum.checked_sub(rank).map_or(0.0, |before| chances[before]);
            chances[sum] = f64::midpoint(chances[sum], losing);
        }
    }
    chances
}

/// The geometric means of all pairs of ratios. They give the Hodges-Lehmann estimate of the true ratio,
/// and the interval of the ratios that Wilcoxon's test would not reject.
pub struct Averages {
    rounds: usize,
    sorted: Vec<f64>,
}

impl Averages {
    pub fn of(ratios: impl Iterator<Item = f64>) -> Self {
        let ratios = Vec::from_iter(ratios);
        let with_later = |(at, first): (usize, &f64)| {
            Vec::from_iter(ratios[at..].iter().map(|second| (first * second).sqrt()))
        };
        let mut sorted = Vec::from_iter(ratios.iter().enumerate().flat_map(with_later));
        sorted.sort_by(f64::total_cmp);
        Self { rounds: ratios.len(), sorted }
    }

    pub fn middle(&self) -> f64 {
        median(&self.sorted)
    }

    /// The true ratio is below this with a chance of at most `risk`.
    pub fn low(&self, risk: f64) -> f64 {
        self.outside(risk).map_or(0.0, |count| self.sorted[count])
    }

    pub fn high(&self, risk: f64) -> f64 {
        self.outside(risk).map_or(f64::INFINITY, |count| self.sorted[self.sorted.len() - 1 - count])
    }

    /// How many lie beyond each end of the interval. None if so few rounds give no interval.
    fn outside(&self, risk: f64) -> Option<usize> {
        let chances = chances_of_sums(self.rounds, self.sorted.len() / 2).into_iter();
        let sums = chances.scan(0.0, |sum, chance| {
            *sum += chance;
            Some(*sum)
        });
        sums.take_while(|&sum| sum <= risk).count().checked_sub(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lucky_median_does_not_hide_the_noise() {
        assert!(noise(&[0.9, 1.0, 1.1]) > 0.1);
        assert!((noise(&[1.02, 1.02, 1.02]) - 0.02).abs() < 1e-9);
    }

    #[test]
    fn an_interval_is_that_of_wilcoxons_tables() {
        let averages = |rounds: i32| Averages::of((0..rounds).map(|it| 4_f64.powi(it)));
        let outside = [5, 6, 10, 20].map(|rounds| averages(rounds).outside(0.025));
        assert_eq!(outside, [None, Some(0), Some(8), Some(52)]);
        let eight = averages(8);
        assert_eq!([eight.low(0.025), eight.middle(), eight.high(0.025)], [4.0, 128.0, 4096.0]);
    }

    #[test]
    fn luck_is_counted_exactly() {
        assert_eq!(chance_of_luck(&[0.9; 5]), 1.0 / 32.0);
        assert_eq!(chance_of_luck(&[0.99, 1.02, 0.9, 0.9, 0.9, 0.9]), 3.0 / 64.0);
        assert_eq!(chance_of_luck(&[1.0; 6]), 1.0);
    }
}
