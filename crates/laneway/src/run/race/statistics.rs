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
    // The chance of each sum of lost ranks, if a coin decided every round.
    let mut chances = vec![0.0; lost + 1];
    chances[0] = 1.0;
    for rank in 1..=gaps.len() {
        for sum in (0..=lost).rev() {
            let losing = sum.checked_sub(rank).map_or(0.0, |before| chances[before]);
            chances[sum] = f64::midpoint(chances[sum], losing);
        }
    }
    chances.iter().sum()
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
    fn luck_is_counted_exactly() {
        assert_eq!(chance_of_luck(&[0.9; 5]), 1.0 / 32.0);
        assert_eq!(chance_of_luck(&[0.99, 1.02, 0.9, 0.9, 0.9, 0.9]), 3.0 / 64.0);
        assert_eq!(chance_of_luck(&[1.0; 6]), 1.0);
    }
}
