//! What the study found, as text and as JSON.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

use laneway_llvm::{Culprit, Site};
use laneway_optimize::values::{Obstacle, Survey};
use laneway_report::demangle;
use serde::Serialize;

use super::Study;
use super::ledgers::Tally;

const VERSION: u32 = 1;

/// All counts are of executed loads.
#[derive(Serialize)]
pub struct Findings {
    version: u32,
    history: u32,
    loads: u64,
    repeated: u64,
    /// The earlier access was by the same function, though perhaps in an earlier call of it.
    repeated_in_function: u64,
    seen: u64,
    /// Those of the most precise estimator.
    seen_bounds: [u64; 2],
    seen_bounds_by_estimator: BTreeMap<&'static str, [u64; 2]>,
    /// Negative if speculation added more than went.
    removed: i64,
    unrecorded: u64,
    /// The repeated loads that are left, by what blocks them.
    remaining_by_cause: BTreeMap<&'static str, u64>,
    remaining: Vec<Remaining>,
}

#[derive(Serialize)]
struct Remaining {
    #[serde(flatten)]
    load: Load,
    runs: u64,
    repeated: u64,
}

/// The copies of a load are told apart only by what blocks them.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct Load {
    function: String,
    source: Option<Line>,
    blocked_by: Blocker,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct Blocker {
    cause: &'static str,
    source: Option<Line>,
    callee: Option<String>,
    #[serde(skip)]
    sentence: String,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct Line {
    file: String,
    line: u32,
}

impl Findings {
    pub(super) fn new(before: &Study, after: &Study, history: u32, top: usize) -> Self {
        let (mut loads, mut remaining_by_cause) = (BTreeMap::<_, Tally>::new(), BTreeMap::new());
        for (site, tally) in after.loads().filter(|it| it.1.repeats > 0) {
            let load = Load::new(site, tally);
            *remaining_by_cause.entry(load.blocked_by.cause).or_default() += tally.repeats;
            *loads.entry(load).or_default() += tally;
        }
        let left = |(load, tally): (Load, Tally)| Remaining {
            load,
            runs: tally.runs,
            repeated: tally.repeats,
        };
        let mut remaining: Vec<_> = loads.into_iter().map(left).collect();
        remaining.sort_by_key(|it| Reverse(it.repeated));
        remaining.truncate(top);
        let Tally { runs, repeats, repeats_in_function, seen } = before.total();
        let bounds = before.estimates.map(|it| [it.lower, it.upper].map(|it| it.round() as u64));
        let estimators = Survey::ESTIMATORS.into_iter().map(|(name, _)| name);
        Self {
            version: VERSION,
            history,
            loads: runs,
            repeated: repeats,
            repeated_in_function: repeats_in_function,
            seen,
            seen_bounds: bounds[bounds.len() - 1],
            seen_bounds_by_estimator: estimators.zip(bounds).collect(),
            removed: runs.cast_signed() - after.total().runs.cast_signed(),
            unrecorded: before.unrecorded + after.unrecorded,
            remaining_by_cause,
            remaining,
        }
    }
}

impl Load {
    fn new(site: &Site, tally: Tally) -> Self {
        // If the analysis has the value on most runs, its obstacle explains only the others.
        let obstacle = site.obstacle.as_ref().filter(|_| 2 * tally.seen < tally.repeats);
        let nobody = &Culprit::default();
        let culprit = obstacle.map_or(nobody, |it| &it.1);
        let callee = culprit.callee.as_deref().filter(|name| !name.is_empty()).map(demangle);
        let call =
            callee.as_ref().map_or("an indirect call".into(), |it| format!("the call of {it}"));
        let (cause, sentence) = match obstacle.map(|it| it.0) {
            None if tally.seen == 0 => {
                ("not-analysed", "its function or its address is not analysed".into())
            }
            None => ("unprofitable", "its value is known, but keeping it would not pay".into()),
            Some(Obstacle::Write(_) | Obstacle::Barrier(_)) if culprit.callee.is_some() => {
                ("call", format!("{call} may change it"))
            }
            Some(Obstacle::Write(_)) => ("store", "a store may alias it".into()),
            Some(Obstacle::Barrier(_)) => {
                ("barrier", "a fence, or an atomic or volatile access, comes between".into())
            }
            Some(Obstacle::Operand(_)) => ("new-address", "its address is computed anew".into()),
            Some(Obstacle::FunctionEntry) => {
                ("function-entry", "it is the first access since its function began".into())
            }
            Some(Obstacle::Renamed) => {
                ("window", "the earlier access lies beyond the window".into())
            }
            Some(Obstacle::Budget) => ("budget", "the analysis ran out of its budget".into()),
        };
        Self {
            function: demangle(&site.function),
            source: Line::of(&site.place),
            blocked_by: Blocker { cause, source: Line::of(culprit), callee, sentence },
        }
    }
}

impl Line {
    fn of(culprit: &Culprit) -> Option<Self> {
        culprit.line.clone().map(|(file, line)| Self { file, line })
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.escape_debug(), self.line)
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let share = |count: f64| format!("{:.1}%", 100.0 * count / self.loads.max(1) as f64);
        let [repeated, seen, lower, upper] =
            [self.repeated, self.seen, self.seen_bounds[0], self.seen_bounds[1]]
                .map(|it| share(it as f64));
        writeln!(f, "{} loads ran. Of them:", self.loads)?;
        writeln!(f, "{repeated:>7}  repeat a recent access (history {})", self.history)?;
        let local = share(self.repeated_in_function as f64);
        writeln!(f, "{local:>7}  repeat one by their own function")?;
        writeln!(f, "{seen:>7}  are seen by the analysis (by edge counts, {lower} to {upper})")?;
        writeln!(f, "{:>7}  are removed", share(self.removed as f64))?;
        if self.unrecorded > 0 {
            writeln!(
                f,
                "{} accesses went uncounted: too many threads ran at once.",
                self.unrecorded
            )?;
        }
        if !self.remaining.is_empty() {
            writeln!(f, "\nThe hottest repeated loads that remain:")?;
        }
        for Remaining { load: Load { function, source, blocked_by }, repeated, .. } in
            &self.remaining
        {
            let place = source.as_ref().map_or(String::new(), |line| format!("{line} "));
            writeln!(f, "{:>7}  {place}in {function}", share(*repeated as f64))?;
            let place =
                blocked_by.source.as_ref().map_or(String::new(), |line| format!(" ({line})"));
            writeln!(f, "{:>7}  {}{place}", "", blocked_by.sentence)?;
        }
        Ok(())
    }
}
