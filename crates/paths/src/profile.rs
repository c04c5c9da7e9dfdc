//! How often each path of a program ran.

use std::collections::BTreeMap;

use cranelift_entity::PrimaryMap;
use laneway_flow::Path;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::file::{self, Contents, Recorded, Timelines};
use crate::parts::Periods;
use crate::{
    Cut, FunctionId, Kind, Numbering, PARTS, PartId, PathId, Program, ReadError, Role, Selection,
    Times, Walk, projection,
};

/// What ran, and was not counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Losses {
    /// Executions of paths for which a full table had no room.
    pub dropped: u64,
    /// Threads and child processes that could not make a file to count in.
    pub uncounted_threads: u64,
}

pub struct Profile {
    numbering: Numbering,
    /// The numbering as files hold it, by which a further file is known to match.
    description: Vec<u8>,
    counts: FxHashMap<PathId, u64>,
    periods: Periods,
    losses: Losses,
    times: Option<Times>,
}

impl Profile {
    /// A profile in which nothing ran.
    pub fn empty(numbering: Numbering) -> Self {
        let description = file::describe(&numbering);
        let (counts, periods, losses, times) = Default::default();
        Self { numbering, description, counts, periods, losses, times }
    }

    /// Reads a merged profile, or the raw file of an instrumented program.
    pub fn read(bytes: &[u8]) -> Result<Self, ReadError> {
        let contents = Contents::parse(bytes)?;
        let (kind, program, selection) = contents.described()?;
        let mut profile = Self::empty(Numbering::selective(program, kind, selection));
        profile.add_contents(&contents)?;
        Ok(profile)
    }

    /// Adds the counts of another file. If it is refused, the profile stays as it was.
    pub fn merge(&mut self, bytes: &[u8]) -> Result<(), ReadError> {
        let contents = Contents::parse(bytes)?;
        if contents.description != self.description {
            let (kind, program, selection) = contents.described()?;
            self.expect(kind, &program, selection.as_ref())?;
        }
        self.add_contents(&contents)
    }

    /// Tells why `other` would be refused if it were merged into this profile.
    pub fn expect_like(&self, other: &Self) -> Result<(), ReadError> {
        self.expect(other.kind(), other.program(), other.selection())
    }

    fn expect(
        &self,
        kind: Kind,
        program: &Program,
        selection: Option<&Selection>,
    ) -> Result<(), ReadError> {
        self.program().expect_same(program)?;
        let expected = self.kind();
        if kind != expected {
            return Err(ReadError::OtherKind { found: kind, expected });
        }
        if selection == self.selection() { Ok(()) } else { Err(ReadError::OtherSelection) }
    }

    /// The profile as a `.lanes` file.
    pub fn to_bytes(&self) -> Vec<u8> {
        file::write_merged(self, &self.description)
    }

    pub fn kind(&self) -> Kind {
        self.numbering.kind()
    }

    pub fn program(&self) -> &Program {
        self.numbering.program()
    }

    /// None if paths overlap at every loop and call, or at none.
    pub fn selection(&self) -> Option<&Selection> {
        self.numbering.selection()
    }

    pub fn cuts(&self) -> Vec<Cut> {
        self.numbering.cuts()
    }

    pub fn losses(&self) -> Losses {
        self.losses
    }

    /// None unless some of the counted runs were sampled too.
    pub fn times(&self) -> Option<&Times> {
        self.times.as_ref()
    }

    /// Takes `times` for those of all the runs that are counted so far.
    pub fn set_times(&mut self, mut times: Times) {
        for (id, runs) in self.runs_by_part() {
            times.parts.entry(id).or_default().runs = u64::try_from(runs).unwrap_or(u64::MAX);
        }
        self.times = Some(times);
    }

    pub fn without_times(self) -> Self {
        Self { times: None, ..self }
    }

    /// How often each part of a block ran, if it did.
    pub fn runs_by_part(&self) -> BTreeMap<PartId, u128> {
        let mut runs: FxHashMap<PartId, u128> = FxHashMap::default();
        for (walk, count) in self.walks().filter(|(walk, _)| walk.role == Role::Whole) {
            for id in walk.steps[walk.boundary..].iter().flat_map(|step| step.part_ids()) {
                *runs.entry(id).or_default() += u128::from(count);
            }
        }
        runs.into_iter().collect()
    }

    /// The paths that ran, and how often, in order of id. No two have the same walk.
    pub fn counts(&self) -> Vec<(PathId, u64)> {
        let mut counts: Vec<_> = self.counts.iter().map(|(&id, &count)| (id, count)).collect();
        counts.sort_unstable();
        counts
    }

    /// How often paths ran in each part of the run, in order of id. It is empty unless the run was
    /// divided, and lacks the functions that the selection leaves out.
    pub fn parts(&self) -> Vec<(PathId, [u64; PARTS])> {
        self.periods.parts(&self.counts)
    }

    /// Spells out one of this profile's paths.
    pub fn walk(&self, id: PathId) -> Walk {
        self.numbering.walk(id).expect("ids are checked when they are read")
    }

    /// Every path that ran, with its count. Each is spelled out only when it is asked for.
    pub fn walks(&self) -> impl Iterator<Item = (Walk, u64)> {
        self.counts().into_iter().map(|(id, count)| (self.walk(id), count))
    }

    /// Each function's acyclic paths, whatever the profile's kind.
    ///
    /// Piecewise paths do not tell which way into a call belongs to which way out, once the callee
    /// has looped. These are paired hottest with hottest, which keeps the edges' counts exact.
    pub fn acyclic_paths(&self) -> PrimaryMap<FunctionId, Vec<Path>> {
        projection::project(self)
    }

    fn add_contents(&mut self, contents: &Contents<'_>) -> Result<(), ReadError> {
        let Recorded { losses, counts, times } = contents.counts(&self.numbering)?;
        self.add(counts);
        times.into_iter().for_each(|times| self.times.get_or_insert_default().add(times));
        let Losses { dropped, uncounted_threads } = &mut self.losses;
        *dropped = dropped.saturating_add(losses.dropped);
        *uncounted_threads = uncounted_threads.saturating_add(losses.uncounted_threads);
        Ok(())
    }

    pub(crate) fn add(&mut self, counts: Timelines) {
        for (id, timeline) in counts {
            for &(_, count) in timeline.iter().filter(|it| it.1 > 0) {
                let total = self.counts.entry(id).or_default();
                *total = total.saturating_add(count);
            }
            self.periods.add(id, &timeline);
        }
    }
}

impl Program {
    /// Refuses a `found` program whose paths are not numbered as this one's are.
    pub fn expect_same(&self, found: &Self) -> Result<(), ReadError> {
        let (ours, theirs) = (self.functions.values(), found.functions.values());
        if self.identity != found.identity {
            Err(ReadError::OtherProgram { found: found.name.clone(), expected: self.name.clone() })
        } else if ours.len() != theirs.len() || !ours.zip(theirs).all(|(a, b)| a.has_shape_of(b)) {
            Err(ReadError::OtherPreparation)
        } else {
            Ok(())
        }
    }
}
