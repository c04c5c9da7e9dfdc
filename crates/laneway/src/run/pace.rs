//! How long each run of a workload may take.

use std::time::Duration;

use super::Workload;

/// For a run that has no earlier one to go by.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(600);
/// Added to a multiple of the original's time. It is generous, as the machine may have become busy.
const DEFAULT_MARGIN: Duration = Duration::from_secs(60);
/// The same for a trial, which costs little to give up.
const TRIAL_MARGIN: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct Timeout {
    /// Stop a workload's first run after this long [default: 600]. Later runs get this much more
    /// than a multiple of its time [default: 60]
    #[arg(long = "timeout", value_name = "SECONDS", value_parser = parse_seconds)]
    pub limit: Option<Duration>,
}

pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|it| !it.is_zero()).ok_or("give a number of seconds above 0")
}

/// What runs in the program's place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Build {
    /// The original or a candidate.
    Finished,
    /// A build with counters.
    Counting,
    /// A build with counters that another can replace if it is too slow.
    Trial,
}

/// The original's time on each workload, from which the limits follow.
#[derive(Clone, Debug, Default)]
pub struct Pace {
    timeout: Timeout,
    times: Vec<(Workload, Duration)>,
}

impl Pace {
    pub fn new(timeout: Timeout) -> Self {
        Self { timeout, times: Vec::new() }
    }

    pub(super) fn record(&mut self, workload: &Workload, time: Duration) {
        self.times.push((workload.clone(), time));
    }

    pub(super) fn limit(&self, workload: &Workload, build: Build) -> Duration {
        let Some((_, time)) = self.times.iter().find(|(known, _)| known == workload) else {
            return self.timeout.limit.unwrap_or(DEFAULT_TIMEOUT);
        };
        let margin = self.timeout.limit.unwrap_or(DEFAULT_MARGIN);
        let (factor, margin) = match build {
            Build::Finished => (20, margin),
            Build::Counting => (500, margin),
            Build::Trial => (50, margin.min(TRIAL_MARGIN)),
        };
        margin.saturating_add(*time * factor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::testing::workload;

    #[test]
    fn limits_follow_the_originals_time_once_it_is_known() {
        let limits = |pace: &Pace| {
            [Build::Finished, Build::Counting, Build::Trial]
                .map(|build| pace.limit(&workload("{}"), build).as_secs())
        };
        let mut pace = Pace::default();
        assert_eq!(limits(&pace), [600; 3]);
        pace.record(&workload("{}"), Duration::from_secs(1));
        assert_eq!(limits(&pace), [80, 560, 53]);
        pace.timeout.limit = parse_seconds("2").ok();
        assert_eq!(limits(&pace), [22, 502, 52]);
    }
}
