//! All that a report says, whatever its format.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::{self, PathBuf};

use cranelift_entity::SecondaryMap;
use laneway_flow::Edge;
use laneway_paths::bounds::{self, Bounds};
use laneway_paths::program::FileId;
use laneway_paths::{FunctionId, PathId, Profile, Program, Role, Step, Transfer, Walk};
use rustc_hash::FxHashSet;

use crate::branch::Branch;
use crate::change_log::Summary;
use crate::changes::{Changes, Mark};
use crate::coverage::{Coverage, weight};
use crate::functions::{Work, WorkByFunction};
use crate::names::{Names, Owner, is_called};
use crate::reach::{self, Reached};
use crate::source::{Source, printable};
use crate::time::{Cost, Timing};
use crate::trail::{self, Stop, StopId, Stops};

/// Longer paths are pairs of paths, so there can be far too many to list.
const MOST_BOUNDED_PATHS: usize = 1000;

pub struct Options<'a> {
    /// Keeps only the paths through these functions, if there are any.
    pub functions: Vec<String>,
    /// How many paths of each role are listed.
    pub top: usize,
    /// Folders to which the source has moved.
    pub source_roots: Vec<PathBuf>,
    /// Ranks by instructions, even if the profile has times.
    pub ignores_time: bool,
    /// That of the run of `optimize` whose changes are to be shown.
    pub summary: Option<&'a Summary>,
}

#[derive(Debug, thiserror::Error)]
pub enum ReportError {
    #[error("no function's name contains `{0}`. Give --function a shorter part of the name.")]
    UnknownFunction(String),
    #[error(
        "the summary is of another program, or of another version: none of the files that it changes, \
         such as {0}, is in the profile as it was then. Profile and optimize the same build."
    )]
    OtherProgram(String),
}

pub struct Report<'a> {
    pub(crate) profile: &'a Profile,
    pub(crate) names: Names,
    pub(crate) stops: Stops,
    /// Of the whole program's instructions, whatever is listed.
    pub(crate) coverage: Coverage,
    /// If it is there, all is ranked by time.
    pub(crate) timing: Option<(Timing<'a>, Coverage)>,
    pub(crate) changes: Option<Changes<'a>>,
    /// The whole paths that have changes.
    pub(crate) changed: Listing<'a>,
    /// What all of those have, listed or not, of what the report ranks by.
    pub(crate) changed_share: f64,
    /// How many of the changes are on them.
    pub(crate) changes_found: usize,
    /// Those that ran and hold wanted code, most work first.
    pub(crate) functions: Vec<(FunctionId, Work<'a>)>,
    /// One for each role that has paths.
    pub(crate) listings: Vec<Listing<'a>>,
    pub(crate) flows: Vec<Flow<'a>>,
    pub(crate) unreached: Vec<Owner>,
    /// The files that listed paths and unreached functions are in.
    pub(crate) sources: BTreeMap<FileId, Source>,
    pub(crate) reached: Reached,
    edge_counts: SecondaryMap<FunctionId, SecondaryMap<Edge, u128>>,
}

pub(crate) struct Listing<'a> {
    pub role: Role,
    /// Listed or not.
    pub all: usize,
    pub hottest: Vec<CountedPath<'a>>,
}

pub(crate) struct CountedPath<'a> {
    /// Among all paths of its role, from 1.
    pub rank: usize,
    pub count: u64,
    pub path: Path<'a>,
}

pub(crate) struct Flow<'a> {
    pub totals: bounds::Flow,
    pub hottest: Vec<(Path<'a>, Bounds)>,
}

pub(crate) struct Path<'a> {
    /// Where it starts.
    pub function: FunctionId,
    /// Where it is after its context prefix, if it has one.
    pub active_function: FunctionId,
    /// Of one run. A context path's prefix is left out.
    pub instructions: u64,
    pub time: Cost<'a>,
    pub stops: Vec<StopId>,
}

impl CountedPath<'_> {
    pub fn time(&self) -> f64 {
        self.count as f64 * self.path.time.all
    }

    pub fn work(&self) -> u128 {
        u128::from(self.count) * u128::from(self.path.instructions)
    }
}

impl<'a> Report<'a> {
    pub fn new(profile: &'a Profile, options: &Options<'a>) -> Result<Self, ReportError> {
        let program = profile.program();
        let names = Names::new(program);
        let filter = Filter::new(program, &names, &options.functions)?;
        let changes = options.summary.map(|summary| changes_of(program, summary)).transpose()?;
        let timing = if options.ignores_time { None } else { Timing::new(profile) };
        let Census { by_role, by_function, edge_counts, reached } =
            Census::take(profile, timing.as_ref());
        let whole = by_role.get(&Role::Whole).map_or(&[][..], Vec::as_slice);
        let mut works = Vec::from_iter(whole.iter().map(|tally| tally.work));
        works.sort_unstable_by_key(|&work| Reverse(work));
        let mut unreached = reach::unreached(program, &reached);
        unreached.retain(|&owner| filter.wants(owner));
        let mut report = Self {
            profile,
            names,
            stops: Stops::default(),
            coverage: Coverage::new(works.into_iter()),
            timing: timing.map(|it| (it, Coverage::new(whole.iter().map(|tally| tally.time)))),
            changes,
            changed: Listing { role: Role::Whole, all: 0, hottest: Vec::new() },
            changed_share: 0.0,
            changes_found: 0,
            functions: by_function.ranked(|id| filter.wants_part_of(program, id)),
            listings: Vec::new(),
            flows: Vec::new(),
            unreached,
            sources: BTreeMap::new(),
            reached,
            edge_counts,
        };
        if report.changes.is_some() {
            report.list_changed(whole, &filter, options.top);
        }
        for (&role, tallies) in &by_role {
            report.list(role, tallies, &filter, options.top);
        }
        report.bound(&filter, options.top.min(MOST_BOUNDED_PATHS));
        report.find_sources(&options.source_roots);
        Ok(report)
    }

    fn list(&mut self, role: Role, tallies: &[Tally], filter: &Filter, top: usize) {
        let counted = |(tally, rank): (&Tally, usize)| {
            let path = self.path(&self.profile.walk(tally.id), filter)?;
            Some(CountedPath { rank, count: tally.count, path })
        };
        let hottest = tallies.iter().zip(1..).filter_map(counted).take(top).collect();
        self.listings.push(Listing { role, all: tallies.len(), hottest });
    }

    fn list_changed(&mut self, tallies: &[Tally], filter: &Filter, top: usize) {
        let mut work = 0;
        for (tally, rank) in tallies.iter().zip(1..) {
            let walk = self.profile.walk(tally.id);
            if self.follow(&walk).iter().any(|stop| !stop.marks.is_empty()) {
                self.changed.all += 1;
                work += if self.timing.is_some() { tally.time } else { tally.work };
                if self.changed.hottest.len() < top
                    && let Some(path) = self.path(&walk, filter)
                {
                    self.changed.hottest.push(CountedPath { rank, count: tally.count, path });
                }
            }
        }
        self.changed_share = self.ranking().share(work);
        self.changes_found = self.changes.as_ref().map_or(0, |changes| changes.found.len());
    }

    fn follow(&mut self, walk: &Walk) -> Vec<Stop> {
        let mut stops = trail::follow(self.program(), walk);
        self.changes.iter_mut().for_each(|changes| changes.mark(walk, &mut stops));
        stops
    }

    fn bound(&mut self, filter: &Filter, top: usize) {
        let program = self.program();
        let holds_wanted: SecondaryMap<FunctionId, bool> =
            program.functions.keys().map(|id| (id, filter.wants_part_of(program, id))).collect();
        for mut totals in bounds::estimate(self.profile, top, |id| holds_wanted[id]) {
            let bounded = |(walk, bounds)| Some((self.path(&walk, filter)?, bounds));
            let hottest = totals.hottest.drain(..).filter_map(bounded).collect();
            self.flows.push(Flow { totals, hottest });
        }
    }

    /// Spells out `walk`, if it is wanted.
    fn path(&mut self, walk: &Walk, filter: &Filter) -> Option<Path<'a>> {
        let (program, stops) = (self.program(), self.follow(walk));
        stops.iter().any(|stop| filter.wants(stop.owner(program))).then(|| Path {
            function: walk.steps[0].function,
            active_function: own_steps(walk).first().unwrap_or(&walk.steps[0]).function,
            instructions: instructions(program, walk),
            time: self.timing().map(|it| it.cost(own_steps(walk))).unwrap_or_default(),
            stops: stops.into_iter().map(|stop| self.stops.keep(stop)).collect(),
        })
    }

    fn find_sources(&mut self, roots: &[PathBuf]) {
        let program = self.program();
        let hosts = self.stops.all().filter_map(|stop| stop.arrival.and(stop.host(program)));
        let visited = self.stops.all().copied().chain(hosts).filter_map(|stop| stop.line(program));
        let unreached =
            self.unreached.iter().filter_map(|&owner| reach::declaration(program, owner));
        for (id, _) in visited.chain(unreached) {
            let file = &program.sources.files[id];
            self.sources.entry(id).or_insert_with(|| {
                Source::find(
                    &path::Path::new(&file.folder).join(&file.name),
                    file.md5.as_deref(),
                    roots,
                )
            });
        }
    }

    pub(crate) fn program(&self) -> &'a Program {
        self.profile.program()
    }

    pub(crate) fn timing(&self) -> Option<&Timing<'a>> {
        self.timing.as_ref().map(|it| &it.0)
    }

    /// The coverage of what the report ranks by.
    pub(crate) fn ranking(&self) -> &Coverage {
        self.timing.as_ref().map_or(&self.coverage, |it| &it.1)
    }

    /// What the report ranks by.
    pub(crate) fn measure(&self) -> &'static str {
        if self.timing.is_some() { "time" } else { "instructions" }
    }

    pub(crate) fn marks(&self, stop: &Stop) -> &[Mark<'a>] {
        self.changes.as_ref().map_or(&[], |changes| changes.marks(stop.marks))
    }

    pub(crate) fn function_name(&self, stop: &Stop) -> &str {
        if stop.is_inlined(self.program()) {
            self.names.of(stop.owner(self.program()))
        } else {
            &self.names.functions[stop.function]
        }
    }

    pub(crate) fn branch(&self, stop: &Stop) -> Option<Branch> {
        let (program, counts) = (self.program(), &self.edge_counts[stop.function]);
        Some(Branch::new(program, &program.functions[stop.function], stop.branch?, counts))
    }

    /// Such as `lvm.c:120`.
    pub(crate) fn short_place(&self, (file, line): (FileId, u32)) -> String {
        let name = &self.program().sources.files[file].name;
        format!("{}:{line}", printable(name.rsplit('/').next().unwrap_or(name)))
    }
}

fn changes_of<'a>(program: &'a Program, summary: &'a Summary) -> Result<Changes<'a>, ReportError> {
    let changes = Changes::new(program, summary);
    let foreign = Vec::from_iter(changes.foreign_files());
    match foreign.first() {
        Some(file) if foreign.len() == changes.count() => {
            Err(ReportError::OtherProgram(printable(&file.name)))
        }
        _ => Ok(changes),
    }
}

/// What the paths of `role` are called in a heading.
pub(crate) fn title(role: Role) -> &'static str {
    match role {
        Role::Whole => "paths",
        Role::Loop => "paths across back edges",
        Role::Call => "paths into calls",
        Role::Return => "paths out of calls",
    }
}

/// All but a context prefix.
fn own_steps(walk: &Walk) -> &[Step] {
    if walk.role == Role::Whole { &walk.steps[walk.boundary..] } else { &walk.steps }
}

fn instructions(program: &Program, walk: &Walk) -> u64 {
    own_steps(walk).iter().map(|step| step.instructions(program)).sum()
}

/// What one pass over all paths finds out.
#[derive(Default)]
struct Census<'a> {
    /// By time, and then by instructions.
    by_role: BTreeMap<Role, Vec<Tally>>,
    by_function: WorkByFunction<'a>,
    edge_counts: SecondaryMap<FunctionId, SecondaryMap<Edge, u128>>,
    reached: Reached,
}

struct Tally {
    id: PathId,
    count: u64,
    /// Instructions executed.
    work: u128,
    /// As a [`weight`].
    time: u128,
}

impl<'a> Census<'a> {
    fn take(profile: &Profile, timing: Option<&Timing<'a>>) -> Self {
        let mut census = Self::default();
        for (id, count) in profile.counts() {
            let walk = profile.walk(id);
            let work = u128::from(count) * u128::from(instructions(profile.program(), &walk));
            let time = timing.map_or(0, |it| weight(count as f64 * it.cost(own_steps(&walk)).all));
            census.by_role.entry(walk.role).or_default().push(Tally { id, count, work, time });
            if walk.role == Role::Whole {
                census.by_function.add_path(profile.program(), timing, own_steps(&walk), count);
            }
            for (place, step) in walk.steps.iter().enumerate() {
                census.reached[step.function].insert(step.block);
                if let Transfer::Edge(edge) = step.next
                    && walk.role == Role::Whole
                    && place >= walk.boundary
                {
                    census.edge_counts[step.function][edge] += u128::from(count);
                }
            }
        }
        for tallies in census.by_role.values_mut() {
            tallies.sort_by_key(|tally| Reverse((tally.time, tally.work)));
        }
        census
    }
}

/// The functions that the user asked about, or none to stand for all.
struct Filter(FxHashSet<Owner>);

impl Filter {
    /// Takes a name or a symbol for what it is if it can, and else for part of a name.
    fn new(program: &Program, names: &Names, wanted: &[String]) -> Result<Self, ReportError> {
        let routines = (program.sources.routines.iter())
            .map(|(id, routine)| (Owner::Routine(id), &routine.name, &names.routines[id]));
        let functions = (program.functions.iter())
            .map(|(id, function)| (Owner::of(program, id), &function.name, &names.functions[id]));
        let known: Vec<_> = routines.chain(functions).collect();
        let mut owners = FxHashSet::default();
        for wanted in wanted {
            let matching = |test: &dyn Fn(&str) -> bool| -> Vec<Owner> {
                let found =
                    known.iter().filter(|(_, symbol, name)| *symbol == wanted || test(name));
                found.map(|&(owner, ..)| owner).collect()
            };
            let mut found = matching(&|name| is_called(name, wanted));
            if found.is_empty() {
                found = matching(&|name| name.contains(wanted));
            }
            if found.is_empty() {
                return Err(ReportError::UnknownFunction(wanted.clone()));
            }
            owners.extend(found);
        }
        Ok(Self(owners))
    }

    fn wants(&self, owner: Owner) -> bool {
        self.0.is_empty() || self.0.contains(&owner)
    }

    fn wants_part_of(&self, program: &Program, id: FunctionId) -> bool {
        let function = &program.functions[id];
        let inlined =
            function.graph.blocks().flat_map(|block| reach::owners(program, function, block));
        [Owner::of(program, id)].into_iter().chain(inlined).any(|owner| self.wants(owner))
    }
}
