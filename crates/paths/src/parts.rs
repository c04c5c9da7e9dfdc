//! When each path ran, so that a habit of the program can be told from one of a single phase.
//!
//! The runtime cannot know how long it will run. So it counts in *periods* that grow with the run,
//! and these are joined here into *parts* of about equal work.

use rustc_hash::FxHashMap;

use crate::PathId;

/// How many parts a run has. A short run leaves some of them empty.
pub const PARTS: usize = 16;

/// A path's counts in some periods. Those of period 0 are from an unknown time.
pub type Timeline = Vec<(u8, u64)>;

/// The parts stand for the run only if they have this share of its overlapping paths. Otherwise
/// threads shared the work, and who did what, and when, differs from one run to the next.
const LEAST_COVERAGE: f64 = 0.99;

#[derive(Default)]
pub struct Periods(FxHashMap<PathId, Timeline>);

impl Periods {
    pub fn add(&mut self, id: PathId, timeline: &Timeline) {
        for &(period, count) in timeline.iter().filter(|it| it.0 > 0 && it.1 > 0) {
            let known = self.0.entry(id).or_default();
            match known.binary_search_by_key(&period, |it| it.0) {
                Ok(place) => known[place].1 = known[place].1.saturating_add(count),
                Err(place) => known.insert(place, (period, count)),
            }
        }
    }

    /// Each path's count in each part, in order of id. `counts` are those of the whole run.
    pub fn parts(&self, counts: &FxHashMap<PathId, u64>) -> Vec<(PathId, [u64; PARTS])> {
        let mut work = [0_u128; 1 << u8::BITS];
        let pairs = self.0.iter().filter(|(id, _)| id.is_pair());
        pairs.flat_map(|it| it.1).for_each(|it| work[usize::from(it.0)] += u128::from(it.1));
        let all: u128 = counts.iter().filter(|it| it.0.is_pair()).map(|it| u128::from(*it.1)).sum();
        let divided: u128 = work.iter().sum();
        if divided == 0 || (divided as f64) < LEAST_COVERAGE * all as f64 {
            return Vec::new();
        }
        let mut before = 0;
        let part_of = work.map(|work| {
            let part = before * PARTS as u128 / divided;
            before += work;
            usize::min(part as usize, PARTS - 1)
        });
        let join = |(&id, timeline): (&PathId, &Timeline)| {
            let mut parts = [0_u64; PARTS];
            for &(period, count) in timeline {
                let total = &mut parts[part_of[usize::from(period)]];
                *total = total.saturating_add(count);
            }
            (id, parts)
        };
        let mut parts = Vec::from_iter(self.0.iter().map(join));
        parts.sort_unstable_by_key(|it| it.0);
        parts
    }
}
