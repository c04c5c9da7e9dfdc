mod checker;
mod files;
mod paper;
mod random;
mod selective;
mod traces;

use crate::Kind;

const KINDS: [Kind; 4] =
    [Kind::BallLarus, Kind::Overlap { degree: Some(1) }, Kind::Piecewise, Kind::Context];

/// The seeds to try. `LANEWAY_SEEDS` asks for a longer campaign.
fn seeds(by_default: u64) -> std::ops::Range<u64> {
    0..std::env::var("LANEWAY_SEEDS").map_or(by_default, |count| count.parse().unwrap())
}
