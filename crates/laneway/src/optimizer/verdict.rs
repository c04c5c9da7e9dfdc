//! How the result compares with the user's own executable, and whether that is enough.

use std::fmt;

use serde::Serialize;

use super::race_options::{MOST_ROUNDS, RaceOptions};
use crate::run::{Direction, Doubt, Finding, Judgement, Method};

#[derive(Serialize)]
pub struct Verdict {
    #[serde(flatten)]
    finding: Finding,
    /// The variant that was judged. If the original was written, it is the best of the others.
    candidate: String,
    /// None if no rounds were run.
    gain: Option<Gain>,
    rounds: usize,
    method: Method,
    /// None without `--require-gain`.
    required: Option<Requirement>,
}

/// In percent of the original's figure, with the ends of the 95% interval.
#[derive(Clone, Copy, Serialize)]
struct Gain {
    percent: f64,
    least_percent: f64,
    most_percent: f64,
}

#[derive(Clone, Copy, Serialize)]
struct Requirement {
    percent: f64,
    met: bool,
}

/// The race turns a metric upside down if higher is better, so that lower ratios always win.
fn gain_of(ratio: f64, options: &RaceOptions) -> f64 {
    100.0 * if options.higher_is_better { 1.0 / ratio - 1.0 } else { 1.0 - ratio }
}

/// The ratio that `--require-gain` asks for.
pub fn needed_ratio(options: &RaceOptions) -> Option<f64> {
    let gain = options.require_gain? / 100.0;
    Some(if options.higher_is_better { 1.0 / (1.0 + gain) } else { 1.0 - gain })
}

impl Verdict {
    pub fn new(judgement: Judgement, candidate: &str, options: &RaceOptions) -> Self {
        let Judgement { finding, ratio, rounds, method } = judgement;
        let gain = ratio.map(|ratio| Gain {
            percent: gain_of(ratio.value, options),
            least_percent: gain_of(ratio.most, options),
            most_percent: gain_of(ratio.least, options),
        });
        let required = options.require_gain.map(|percent| Requirement {
            percent,
            met: finding == Finding::Faster && gain.is_some_and(|it| it.least_percent >= percent),
        });
        Self { finding, candidate: candidate.to_owned(), gain, rounds, method, required }
    }

    pub fn is_faster(&self) -> bool {
        self.finding == Finding::Faster
    }

    /// Why `--require-gain` is not met, if it is not.
    pub fn shortfall(&self) -> Option<String> {
        let percent = self.required.filter(|it| !it.met)?.percent;
        let reason = match (self.finding, self.gain) {
            (Finding::Faster, Some(gain)) => {
                // Rounded down, so that it never reads as enough.
                format!(
                    "a gain of only {:.1}% was shown",
                    (10.0 * gain.least_percent).floor() / 10.0
                )
            }
            (Finding::NoFaster, _) => "the result is no faster".into(),
            _ => "the timing was inconclusive".into(),
        };
        Some(format!("--require-gain {percent} is not met: {reason}"))
    }

    /// `is_written` is false if the original was written in the candidate's place.
    pub fn write(
        &self,
        f: &mut fmt::Formatter<'_>,
        original: &str,
        is_written: bool,
    ) -> fmt::Result {
        let subject = if is_written { "" } else { "the best build has " };
        let figures =
            self.gain.map(|it| format!("{subject}{}", self.describe(it))).unwrap_or_default();
        match self.finding {
            Finding::Faster => writeln!(f, "Verdict   Faster than {original}: {figures}")?,
            Finding::NoFaster => writeln!(f, "Verdict   No faster than {original}: {figures}")?,
            Finding::Inconclusive(doubt) => {
                let (reason, advice) = self.explain(doubt);
                writeln!(f, "Verdict   Inconclusive against {original}: {reason}")?;
                if doubt == Doubt::Noise {
                    writeln!(f, "          {figures}")?;
                }
                writeln!(f, "          {advice}")?;
            }
        }
        if self.rounds > 0 {
            writeln!(f, "Measured  in {} rounds by {}", self.rounds, self.method)?;
        }
        match (self.shortfall(), self.required) {
            (Some(shortfall), _) => writeln!(f, "Required  {shortfall}"),
            (None, Some(it)) => writeln!(f, "Required  --require-gain {} is met", it.percent),
            (None, None) => Ok(()),
        }
    }

    fn describe(&self, gain: Gain) -> String {
        let (better, worse, what) = match self.method {
            Method::AlternatingWallClock(_) => ("less", "more", "time"),
            Method::PairedCpuTime | Method::ProgramCpuTime(_) => ("less", "more", "CPU time"),
            Method::Metric(Direction::LowerIsBetter) => ("lower", "higher", "metric"),
            Method::Metric(Direction::HigherIsBetter) => ("higher", "lower", "metric"),
        };
        let [middle, least, most] = [gain.percent, gain.least_percent, gain.most_percent]
            .map(|it| format!("{:.1}% {}", it.abs(), if it < 0.0 { worse } else { better }));
        format!("{middle} {what} (from {least} to {most}, with 95% confidence)")
    }

    fn explain(&self, doubt: Doubt) -> (&'static str, String) {
        let (reason, advice) = match (doubt, self.method) {
            (Doubt::Noise, _) => {
                // Four times the rounds halve the interval.
                let rounds = (4 * self.rounds).min(MOST_ROUNDS);
                let advice = format!("Use a quieter machine, or try --rounds {rounds}.");
                return ("noise hides the difference", advice);
            }
            (Doubt::Coarse, Method::Metric(_)) => (
                "the metric is too coarse to show a difference",
                "Have --metric measure more finely, and print more digits.",
            ),
            (Doubt::Coarse, Method::ProgramCpuTime(_)) => (
                "the program's processes end too soon to be timed exactly",
                "Give each of them more work, or give your own figure with --metric CMD.",
            ),
            (Doubt::Coarse, _) => (
                "the workload waits, so the clock does not show the program's speed",
                "Give the program more work, or give your own figure with --metric CMD.",
            ),
            (Doubt::FixedDuration, _) => (
                "every run worked until a whole second, as if a timer ended it",
                "Give each run the same amount of work, or compare what it got done with --metric CMD.",
            ),
            (Doubt::TooShort, _) => {
                ("the workload is too short to time", "Give one that runs for about a second.")
            }
            (Doubt::NoTime, _) => {
                ("there was no time to compare the two", "Allow more with --race-time SECONDS.")
            }
        };
        (reason, advice.to_owned())
    }
}
