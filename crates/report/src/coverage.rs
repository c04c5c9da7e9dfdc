//! How few paths account for most of the work.

use serde::Serialize;

const MILESTONES: [u8; 3] = [50, 90, 99];
/// The plot's scale is logarithmic, so each of its points has this many times the paths of the last.
const PLOT_STEP: f64 = 1.03;

/// Nanoseconds as a whole number, fine enough for a path that gets a sliver of one sample.
pub fn weight(time: f64) -> u128 {
    // Damaged times must not overflow the sums.
    (time.min(u64::MAX as f64) * 1000.0) as u128
}

/// The work of the hottest one, two, three and more paths: their instructions, or the [`weight`] of
/// their time.
pub struct Coverage(Vec<u128>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Milestone {
    pub percent: u8,
    pub paths: usize,
}

impl Coverage {
    /// From the work of each path, most first.
    pub fn new(work: impl Iterator<Item = u128>) -> Self {
        let running_total = |total: &mut u128, work| {
            *total += work;
            Some(*total)
        };
        Self(work.scan(0, running_total).collect())
    }

    pub fn paths(&self) -> usize {
        self.0.len()
    }

    pub fn total(&self) -> u128 {
        self.0.last().copied().unwrap_or(0)
    }

    /// From 0 to 1.
    pub fn share(&self, work: u128) -> f64 {
        work as f64 / self.total().max(1) as f64
    }

    pub fn milestones(&self) -> [Milestone; 3] {
        MILESTONES.map(|percent| {
            let goal = self.total() * u128::from(percent);
            let too_few = self.0.partition_point(|&covered| covered * 100 < goal);
            Milestone { percent, paths: self.paths().min(too_few + 1) }
        })
    }

    /// Numbers of paths, with the share that they cover.
    pub fn plot(&self) -> Vec<(usize, f64)> {
        let next = |&paths: &usize| {
            let more = (paths as f64 * PLOT_STEP).ceil() as usize;
            (paths < self.paths()).then(|| more.min(self.paths()))
        };
        let sizes = std::iter::successors((self.paths() > 0).then_some(1), next);
        sizes.map(|paths| (paths, self.share(self.0[paths - 1]))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_milestone_is_the_fewest_paths_that_reach_it() {
        let paths =
            |work: &[u128]| Coverage::new(work.iter().copied()).milestones().map(|m| m.paths);
        assert_eq!(paths(&[50, 39, 10, 1]), [1, 3, 3]);
        assert_eq!(paths(&[]), [0, 0, 0]);
    }

    #[test]
    fn the_plot_is_small_and_ends_at_everything() {
        let plot = Coverage::new(std::iter::repeat_n(1, 100_000)).plot();
        assert!(plot.len() < 400);
        assert_eq!((plot[0], plot[plot.len() - 1]), ((1, 0.00001), (100_000, 1.0)));
    }
}
