//! How much of a stored profile applies to this build.

use std::fmt;

use anyhow::{Result, ensure};
use serde::Serialize;

/// Unrelated programs share a little code, such as their standard library.
const LEAST_SHARE: f64 = 0.1;
const LEAST_SHARE_UNDER_ANOTHER_NAME: f64 = 0.5;

const WORRYING_SHARE: f64 = 0.75;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Fit {
    /// The share of the work that it counted whose code was found.
    pub applied: f64,
    /// The functions that ran in it, by what has become of them.
    pub unchanged_functions: usize,
    pub changed_functions: usize,
    pub lost_functions: usize,
}

impl Fit {
    /// `other_name` is that of the profiled executable, if it is not this one's.
    pub fn refuse_if_unrelated(&self, other_name: Option<&str>) -> Result<()> {
        let least = other_name.map_or(LEAST_SHARE, |_| LEAST_SHARE_UNDER_ANOTHER_NAME);
        ensure!(
            self.applied >= least,
            "it is for another program{}: {}% of the work that it counted is in this one. Take a \
             profile of this executable, or use --train.",
            other_name.map(|it| format!(", {it}")).unwrap_or_default(),
            self.percent()
        );
        Ok(())
    }

    pub fn warning(&self) -> Option<String> {
        (self.applied < WORRYING_SHARE).then(|| {
            format!(
                "Only {}% of the stored profile applies to this build, so hot code may have been \
                 treated as cold. Take a new one.",
                self.percent()
            )
        })
    }

    /// Only the whole is 100.
    fn percent(&self) -> f64 {
        (100.0 * self.applied).floor()
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            unchanged_functions: unchanged,
            changed_functions: changed,
            lost_functions: lost,
            ..
        } = self;
        write!(f, "{}% of the stored profile applies", self.percent())?;
        if changed + lost > 0 {
            write!(
                f,
                "\n          functions that ran in it: {unchanged} the same, {changed} changed, {lost} not found"
            )?;
        }
        Ok(())
    }
}
