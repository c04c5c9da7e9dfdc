//! The options that say how candidates are timed, and how the outcome is told.

use std::time::Duration;

use clap::builder::RangedU64ValueParser;

use crate::passes::percentage;
use crate::run::{Direction, Workload, parse_seconds};

/// The work of the statistics grows with the cube of this.
pub const MOST_ROUNDS: usize = 500;

/// With these options, nothing is timed.
const UNTIMED: [&str; 2] = ["no_measure", "plan"];

#[derive(clap::Args)]
pub struct RaceOptions {
    /// No timing: write the fully transformed candidate, still checked
    #[arg(long)]
    pub no_measure: bool,
    /// How long to spend on building more candidates, and on timing [default: about a third more
    /// building, and 9 s of timing for each]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds, conflicts_with = "no_measure")]
    pub race_time: Option<Duration>,
    /// How often to run each candidate in each comparison; more rounds tell smaller differences apart
    /// [default: as many as fill 9 s]
    #[arg(long, value_name = "N", conflicts_with_all = UNTIMED)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MOST_ROUNDS as u64))]
    pub rounds: Option<usize>,
    /// Compare candidates by the number on the last line that this shell command prints, in place of
    /// their times; every {} is the candidate. Lower is better
    #[arg(long, value_name = "CMD", conflicts_with_all = UNTIMED)]
    pub metric: Option<Workload>,
    /// A higher number from --metric is better, as with requests per second
    #[arg(long, requires = "metric", conflicts_with_all = UNTIMED)]
    pub higher_is_better: bool,
    /// Exit with 3 unless the result was shown to beat the original by this much. It is written either way
    #[arg(long, value_name = "PERCENT", value_parser = percentage, conflicts_with_all = UNTIMED)]
    pub require_gain: Option<f64>,
    /// Add to the summary what each pass did, where the time goes, and how the race went
    #[arg(short, long)]
    pub verbose: bool,
}

impl RaceOptions {
    /// None without a metric.
    pub(super) fn direction(&self) -> Option<Direction> {
        self.metric.as_ref().map(|_| match self.higher_is_better {
            true => Direction::HigherIsBetter,
            false => Direction::LowerIsBetter,
        })
    }

    /// The name of an option that was given, and that means nothing without a race.
    pub(super) fn needing_a_race(&self) -> Option<&'static str> {
        (self.require_gain.map(|_| "--require-gain"))
            .or(self.metric.as_ref().map(|_| "--metric"))
            .or(self.rounds.map(|_| "--rounds"))
    }
}
