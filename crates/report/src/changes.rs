//! Finds the paths that run the code which `optimize` changed.
//!
//! A change is on a path if the path comes to its line, through the same calls as far as both know
//! them, and by one of its routes.

use std::collections::{BTreeMap, BTreeSet};

use cranelift_entity::PrimaryMap;
use indexmap::IndexSet;
use laneway_flow::Digraph;
use laneway_paths::program::{FileId, LocationId};
use laneway_paths::{FunctionId, Program, Walk};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use crate::branch::Way;
use crate::change_log::{Change, File, Place, Route, Summary, Turn, Unseen};
use crate::trail::{Arrival, Stop, outwards};

/// A line of a function. Its file is the first that has its contents.
type Frame<'a> = (FileId, &'a str, u32);

/// What happened to one stop of a path.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Mark<'a> {
    pub action: &'a str,
    pub pass: &'a str,
    pub in_copy: bool,
    /// False if that depends on more than the path tells.
    pub on_every_run: bool,
    /// If there are any, it happened only for these calls, which are not on the path.
    pub called_from: Vec<(FileId, u32)>,
}

/// The marks of one stop. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct MarksId(u32);

impl MarksId {
    pub fn is_empty(self) -> bool {
        self == Self::default()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Runs {
    None,
    Some,
    All,
}

pub struct Changes<'a> {
    pub summary: &'a Summary,
    program: &'a Program,
    /// For each of the summary's files, the profile's.
    files: Vec<Option<FileId>>,
    frames: PrimaryMap<LocationId, Frame<'a>>,
    routines: FxHashSet<(FileId, &'a str)>,
    branches: FxHashSet<(FunctionId, Frame<'a>)>,
    /// Indices of changes.
    by_frame: FxHashMap<Frame<'a>, Vec<usize>>,
    marks: IndexSet<Vec<Mark<'a>>, FxBuildHasher>,
    /// The changes that have been found on some path.
    pub found: FxHashSet<usize>,
}

/// A path as far as one of its stops.
struct Approach<'s, 'a> {
    function: FunctionId,
    /// The stops before it in its iteration, each with its frames from the innermost outwards.
    earlier: &'s [(Stop, Vec<Frame<'a>>)],
    may_follow_an_iteration: bool,
}

impl<'a> Changes<'a> {
    pub fn new(program: &'a Program, summary: &'a Summary) -> Self {
        let sources = &program.sources;
        let mut first = FxHashMap::default();
        for (id, file) in &sources.files {
            first.entry(file.md5.as_ref().unwrap_or(&file.name)).or_insert(id);
        }
        let known =
            |name, md5: &'a Option<String>| first.get(md5.as_ref().unwrap_or(name)).copied();
        let frames: PrimaryMap<LocationId, Frame> = (sources.locations.values())
            .map(|it| {
                let file = known(&sources.files[it.file].name, &sources.files[it.file].md5);
                (file.unwrap_or(it.file), sources.routines[it.routine].name.as_str(), it.line)
            })
            .collect();
        let mut branches = FxHashSet::default();
        for (id, function) in &program.functions {
            let forks = function.graph.blocks().filter(|&it| function.graph.outgoing(it).len() > 1);
            let places = forks.filter_map(|block| crate::branch::place(function, block));
            branches.extend(places.map(|location| (id, frames[location])));
        }
        let mut changes = Self {
            summary,
            program,
            files: summary.log().files.iter().map(|it| known(&it.name, &it.md5)).collect(),
            routines: frames.values().map(|&(file, name, _)| (file, name)).collect(),
            frames,
            branches,
            by_frame: FxHashMap::default(),
            marks: [Vec::new()].into_iter().collect(),
            found: FxHashSet::default(),
        };
        for (index, change) in summary.log().changes.iter().enumerate() {
            if changes.foreign_file(change).is_none()
                && let Some(&innermost) = changes.frames_of(change.place).first()
            {
                changes.by_frame.entry(innermost).or_default().push(index);
            }
        }
        changes
    }

    pub fn count(&self) -> usize {
        self.summary.log().changes.len()
    }

    /// The file of each change to a function that the profile's program lacks, or has in another version.
    pub fn foreign_files(&self) -> impl Iterator<Item = &'a File> {
        self.summary.log().changes.iter().filter_map(|change| self.foreign_file(change))
    }

    fn foreign_file(&self, change: &Change) -> Option<&'a File> {
        let log = self.summary.log();
        let outermost = log.outwards(change.place).last()?.file;
        self.files[outermost].is_none().then(|| &log.files[outermost])
    }

    /// From the innermost outwards. `optimize` also inlines functions of libraries, which a profile
    /// sees only as calls.
    fn frames_of(&self, place: usize) -> Vec<Frame<'a>> {
        let frame = |it: &'a Place| Some((self.files[it.file]?, it.function.as_str(), it.line));
        let frames = self.summary.log().outwards(place).filter_map(frame);
        frames.filter(|&(file, name, _)| self.routines.contains(&(file, name))).collect()
    }

    pub fn marks(&self, id: MarksId) -> &[Mark<'a>] {
        &self.marks[id.0 as usize]
    }

    /// Marks the stops of `walk`. Of several visits to a line, the last gets its changes.
    pub fn mark(&mut self, walk: &Walk, stops: &mut [Stop]) {
        let is_changed = |stop: &Stop| {
            stop.location.is_some_and(|it| self.by_frame.contains_key(&self.frames[it]))
        };
        if !stops.iter().any(is_changed) {
            return;
        }
        let (framed, first) = (self.with_frames(stops), &walk.steps[0]);
        let starts_at_entry = first.block == self.program.functions[first.function].graph.entry();
        let begins_afresh =
            |it: &Stop| matches!(it.arrival, Some(Arrival::NextIteration | Arrival::Later));
        let mut visited = FxHashSet::default();
        for (index, (stop, frames)) in framed.iter().enumerate().rev() {
            if !stop.in_context && visited.insert(frames) {
                let start = framed[..=index].iter().rposition(|it| begins_afresh(&it.0));
                let approach = Approach {
                    function: stop.function,
                    earlier: &framed[start.unwrap_or(0)..index],
                    may_follow_an_iteration: start.is_some() || !starts_at_entry,
                };
                let marks = self.marks_at(frames, &approach);
                stops[index].marks = MarksId(self.marks.insert_full(marks).0 as u32);
            }
            if begins_afresh(stop) {
                visited.clear();
            }
        }
    }

    /// The calls that a path has followed count as inlined ones do.
    fn with_frames(&self, stops: &[Stop]) -> Vec<(Stop, Vec<Frame<'a>>)> {
        let (mut calls, mut previous) = (Vec::new(), None);
        let with_frames = |&stop: &Stop| {
            match stop.arrival {
                Some(Arrival::Call) => calls.push(previous),
                Some(Arrival::Return) => drop(calls.pop()),
                _ => {}
            }
            previous = stop.location;
            let compiled =
                [&stop.location].into_iter().chain(calls.iter().rev()).map_while(|&it| it);
            let locations = compiled.flat_map(|it| outwards(&self.program.sources, it));
            (stop, locations.map(|it| self.frames[it]).collect())
        };
        stops.iter().map(with_frames).collect()
    }

    fn marks_at(&mut self, frames: &[Frame<'a>], approach: &Approach<'_, 'a>) -> Vec<Mark<'a>> {
        let mut merged: BTreeMap<_, (bool, BTreeSet<Option<_>>)> = BTreeMap::new();
        for &index in frames.first().and_then(|it| self.by_frame.get(it)).into_iter().flatten() {
            let change = &self.summary.log().changes[index];
            let own = self.frames_of(change.place);
            if !agree(&own, frames) {
                continue;
            }
            let caller = own.get(frames.len()).map(|&(file, _, line)| (file, line));
            let by_route =
                change.routes.iter().map(|it| self.follow(it, approach, caller.is_some()));
            let runs = by_route.max().unwrap_or(Runs::All);
            if runs != Runs::None {
                self.found.insert(index);
                let key = (change.action.as_str(), runs != Runs::All, change.pass.as_str());
                let (in_copy, callers) = merged.entry(key).or_insert((true, BTreeSet::new()));
                *in_copy &= change.in_copy;
                callers.insert(caller);
            }
        }
        let mut marks: Vec<Mark> = Vec::new();
        for ((action, is_partial, pass), (in_copy, callers)) in merged {
            let called_from = callers.into_iter().collect::<Option<_>>().unwrap_or_default();
            let says_it_all =
                |it: &Mark| it.action == action && it.on_every_run && it.called_from.is_empty();
            if !marks.iter().any(says_it_all) {
                marks.push(Mark { action, pass, in_copy, on_every_run: !is_partial, called_from });
            }
        }
        marks
    }

    /// How many of a path's runs take `route`.
    fn follow(&self, route: &Route, approach: &Approach<'_, 'a>, is_in_caller: bool) -> Runs {
        let most = match route.depends_on {
            None => Runs::All,
            Some(Unseen::EarlierIteration)
                if !approach.may_follow_an_iteration && !is_in_caller =>
            {
                Runs::None
            }
            Some(_) => Runs::Some,
        };
        route.turns.iter().map(|turn| self.take(turn, approach)).fold(most, Runs::min)
    }

    fn take(&self, turn: &Turn, approach: &Approach<'_, 'a>) -> Runs {
        let own = self.frames_of(turn.place);
        let there = approach.earlier.iter().filter(|(_, frames)| agree(&own, frames));
        let comparisons = there.filter_map(|(stop, _)| {
            let function = &self.program.functions[stop.function];
            Some(turn.way.compare(&Way::new(&self.program.sources, function, stop.branch?)))
        });
        let has_branch =
            || own.first().is_some_and(|&it| self.branches.contains(&(approach.function, it)));
        // A line may have several branches.
        match comparisons.max_by_key(|it| it.evidence) {
            Some(best) if best.is_same => Runs::All,
            Some(_) => Runs::None,
            None if has_branch() => Runs::None,
            None => Runs::Some,
        }
    }
}

/// Whether two lists of frames are the same as far as both go.
fn agree(one: &[Frame<'_>], other: &[Frame<'_>]) -> bool {
    !one.is_empty() && !other.is_empty() && one.iter().zip(other).all(|(a, b)| a == b)
}
