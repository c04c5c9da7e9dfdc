//! What the race compares, and which of those suits a workload.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

use super::TOO_SHORT;
use super::metric::Direction;
use crate::run::activity::{Activity, Unpairable};

/// The clock says little of a program that is idle for more than this share of its workload,
const MOST_IDLE: f64 = 0.5;
/// or of a workload that does nothing at all for more than this share.
pub const MOST_REST: f64 = 0.1;
/// The meter may miss this share of the program's time, or more if the clock is worse still.
const MOST_UNSEEN: f64 = 0.03;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "name", content = "reason")]
pub enum Method {
    PairedCpuTime,
    AlternatingWallClock(Unpairable),
    /// That of the program's own processes, in turns.
    ProgramCpuTime(Dilution),
    Metric(Direction),
}

/// What takes most of a workload's time, if the program does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Dilution {
    Waits,
    /// Such as a client.
    OtherCommands,
}

impl Method {
    /// `activity` is that of the original on all the timed workloads.
    pub(super) fn suiting(activity: &Activity) -> Self {
        let Activity { obstacle, wall_time, cpu_time, idle_time, usage } = *activity;
        let Some(obstacle) = obstacle else { return Self::PairedCpuTime };
        let share = |time: Duration| time.div_duration_f64(wall_time);
        let unseen = usage.unseen.div_duration_f64(usage.program);
        if usage.program < TOO_SHORT || unseen > share(usage.rest).max(MOST_UNSEEN) {
            Self::AlternatingWallClock(obstacle)
        } else if share(usage.rest) > MOST_REST {
            Self::ProgramCpuTime(Dilution::Waits)
        } else if cpu_time > 2 * usage.program {
            Self::ProgramCpuTime(Dilution::OtherCommands)
        } else if share(idle_time) > MOST_IDLE {
            Self::ProgramCpuTime(Dilution::Waits)
        } else {
            Self::AlternatingWallClock(obstacle)
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const ALONE: &str = "the CPU time of the program alone, because";
        const CLOCK: &str = "wall-clock time, in turns because the workload";
        let (what, reason) = match self {
            Self::PairedCpuTime => ("CPU time,", "in pairs on one core"),
            Self::AlternatingWallClock(Unpairable::Writes) => (CLOCK, "may write files"),
            Self::AlternatingWallClock(Unpairable::Parallel) => (CLOCK, "works in parallel"),
            Self::AlternatingWallClock(Unpairable::Waits) => (CLOCK, "often waits"),
            Self::AlternatingWallClock(Unpairable::Brief) => (CLOCK, "is very short"),
            Self::AlternatingWallClock(Unpairable::FailsInPairs) => {
                (CLOCK, "cannot run twice at once")
            }
            Self::ProgramCpuTime(Dilution::Waits) => (ALONE, "the workload spends time waiting"),
            Self::ProgramCpuTime(Dilution::OtherCommands) => {
                (ALONE, "the workload's other commands take more")
            }
            Self::Metric(Direction::LowerIsBetter) => ("--metric,", "where lower is better"),
            Self::Metric(Direction::HigherIsBetter) => ("--metric,", "where higher is better"),
        };
        write!(f, "{what} {reason}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::meter::Usage;

    /// For a workload of one second, from milliseconds.
    fn method(times: [u64; 5]) -> Method {
        let [program, unseen, cpu_time, idle_time, rest] = times.map(Duration::from_millis);
        Method::suiting(&Activity {
            obstacle: Some(Unpairable::Writes),
            wall_time: Duration::from_secs(1),
            cpu_time,
            idle_time,
            usage: Usage { program, unseen, rest },
        })
    }

    #[test]
    fn the_program_is_timed_alone_where_the_clock_would_hide_it() {
        let [waits, others] =
            [Dilution::Waits, Dilution::OtherCommands].map(Method::ProgramCpuTime);
        assert_eq!(method([800, 0, 900, 200, 200]), waits);
        assert_eq!(method([300, 0, 400, 700, 0]), waits);
        assert_eq!(method([700, 0, 1700, 300, 0]), others);
    }

    #[test]
    fn the_clock_stays_for_a_busy_program_and_for_one_that_the_meter_misses() {
        let clock = Method::AlternatingWallClock(Unpairable::Writes);
        assert_eq!(method([1900, 5, 1950, 0, 0]), clock);
        assert_eq!(method([10, 0, 20, 990, 980]), clock);
        assert_eq!(method([200, 100, 1000, 700, 0]), clock);
    }
}
