//! The options that say how candidates are timed, and how the outcome is told.

use std::time::Duration;

use crate::run::parse_seconds;

#[derive(clap::Args)]
pub struct RaceOptions {
    /// No timing: write the fully transformed candidate, still checked
    #[arg(long)]
    pub no_measure: bool,
    /// How long to spend on building more candidates, and on timing [default: about a third more
    /// building, and 9 s of timing for each]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds, conflicts_with = "no_measure")]
    pub race_time: Option<Duration>,
}
