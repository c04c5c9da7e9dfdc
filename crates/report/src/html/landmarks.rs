//! Picks the line that stands for a path in the list: the one that other paths share least.

use rustc_hash::FxHashMap;

use crate::Report;
use crate::report::Path;

/// Shorter lines, such as `break;`, tell a reader nothing.
const SHORTEST_TELLING_LINE: usize = 12;

/// A score for each stop. The lowest makes the best landmark.
pub struct Landmarks(Vec<(bool, bool, u128)>);

impl Landmarks {
    pub fn new(report: &Report) -> Self {
        let lines: Vec<_> = report.stops.all().map(|stop| stop.line(report.program())).collect();
        let mut runs_through: FxHashMap<_, u128> = FxHashMap::default();
        for hot in report.listings.iter().flat_map(|listing| &listing.hottest) {
            let mut own: Vec<_> = hot.path.stops.iter().map(|stop| lines[stop.index()]).collect();
            own.sort_unstable();
            own.dedup();
            for line in own {
                *runs_through.entry(line).or_default() += u128::from(hot.count);
            }
        }
        let scores = report.stops.all().zip(lines).map(|(stop, line)| {
            let text = line.and_then(|(file, line)| report.sources[&file].line(line));
            let is_short = text.is_none_or(|text| text.trim().len() < SHORTEST_TELLING_LINE);
            (stop.in_context, is_short, runs_through.get(&line).copied().unwrap_or(0))
        });
        Self(scores.collect())
    }

    /// The index of one of the path's stops.
    pub fn of(&self, path: &Path) -> usize {
        path.stops.iter().map(|stop| stop.index()).min_by_key(|&stop| self.0[stop]).unwrap_or(0)
    }
}
