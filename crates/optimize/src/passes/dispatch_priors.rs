//! Keeps LLVM from taking the targets of a dispatch that training missed for dead code.
//!
//! An opcode that the training script lacks has a count of zero, and so gets no inlining, no
//! registers and the smallest code. On other inputs, interpreters spend much of their time there.

/// Each target gets at least this share of the average target's count: enough not to be cold, and
/// too little to be hot.
const LEAST_SHARE_OF_AVERAGE: f64 = 0.01;

/// One way out of a switch or a computed goto.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub weight: u64,
    /// Its block never goes on, as after `abort`.
    pub is_fatal: bool,
}

/// The new weights, if any change.
pub fn raised_weights(targets: &[Target]) -> Option<Vec<u64>> {
    let average = targets.iter().map(|it| it.weight as f64).sum::<f64>() / targets.len() as f64;
    let least = (average * LEAST_SHARE_OF_AVERAGE) as u64;
    let raised = |it: &Target| if it.is_fatal { it.weight } else { it.weight.max(least) };
    targets.iter().any(|it| raised(it) != it.weight).then(|| targets.iter().map(raised).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_hot_dispatch_lends_weight_and_never_to_a_fatal_target() {
        let raised = |hottest| {
            let targets = [(hottest, false), (0, false), (0, true), (0, false)];
            raised_weights(&targets.map(|(weight, is_fatal)| Target { weight, is_fatal }))
        };
        assert_eq!(raised(4_000), Some(vec![4_000, 10, 0, 10]));
        assert_eq!(raised(300), None);
    }
}
