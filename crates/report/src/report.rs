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
use crate::coverage::Coverage;
use crate::functions::{Work, WorkByFunction};
use crate::names::{Names, Owner, is_called};
use crate::reach::{self, Reached};
use crate::source::{Source, printable};
use crate::trail::{self, Stop, StopId, Stops};

/// Longer paths are pairs of paths, so there can be far too many to list.
const MOST_BOUNDED_PATHS: usize = 1000;

#[derive(Clone, Debug)]
pub struct Options {
    /// Keeps only the paths through these functions, if there are any.
    pub functions: Vec<String>,
    /// How many paths of each role are listed.
    pub top: usize,
    /// Folders to which the source has moved.
    pub source_roots: Vec<PathBuf>,
}

#[derive(Debug, thiserror::Error)]
#[error("no function's name contains `{0}`")]
pub struct UnknownFunction(String);

pub struct Report<'a> {
    pub(crate) profile: &'a Profile,
    pub(crate) names: Names,
    pub(crate) stops: Stops,
    /// Of the whole program, whatever is listed.
    pub(crate) coverage: Coverage,
    /// Those that ran and hold wanted code, most work first.
    pub(crate) functions: Vec<(FunctionId, Work)>,
    /// One for each role that has paths.
    pub(crate) listings: Vec<Listing>,
    pub(crate) flows: Vec<Flow>,
    pub(crate) unreached: Vec<Owner>,
    /// The files that listed paths and unreached functions are in.
    pub(crate) sources: BTreeMap<FileId, Source>,
    pub(crate) reached: Reached,
    edge_counts: SecondaryMap<FunctionId, SecondaryMap<Edge, u128>>,
}

pub(crate) struct Listing {
    pub role: Role,
    /// Listed or not.
    pub all: usize,
    pub hottest: Vec<CountedPath>,
}

pub(crate) struct CountedPath {
    /// Among all paths of its role, from 1.
    pub rank: usize,
    pub count: u64,
    pub path: Path,
}

pub(crate) struct Flow {
    pub totals: bounds::Flow,
    pub hottest: Vec<(Path, Bounds)>,
}

pub(crate) struct Path {
    /// Where it starts.
    pub function: FunctionId,
    /// Where it is after its context prefix, if it has one.
    pub active_function: FunctionId,
    /// Of one run. A context path's prefix is left out.
    pub instructions: u64,
    pub stops: Vec<StopId>,
}

impl CountedPath {
    pub fn work(&self) -> u128 {
        u128::from(self.count) * u128::from(self.path.instructions)
    }
}

impl<'a> Report<'a> {
    pub fn new(profile: &'a Profile, options: &Options) -> Result<Self, UnknownFunction> {
        let program = profile.program();
        let names = Names::new(program);
        let filter = Filter::new(program, &names, &options.functions)?;
        let Census { by_role, by_function, edge_counts, reached } = Census::take(profile);
        let whole = by_role.get(&Role::Whole).into_iter().flatten();
        let mut unreached = reach::unreached(program, &reached);
        unreached.retain(|&owner| filter.wants(owner));
        let mut report = Self {
            profile,
            names,
            stops: Stops::default(),
            coverage: Coverage::new(whole.map(|tally| tally.work)),
            functions: by_function.ranked(|id| filter.wants_part_of(program, id)),
            listings: Vec::new(),
            flows: Vec::new(),
            unreached,
            sources: BTreeMap::new(),
            reached,
            edge_counts,
        };
        for (role, tallies) in by_role {
            report.list(role, &tallies, &filter, options.top);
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
    fn path(&mut self, walk: &Walk, filter: &Filter) -> Option<Path> {
        let program = self.program();
        let stops = trail::follow(program, walk);
        stops.iter().any(|stop| filter.wants(stop.owner(program))).then(|| Path {
            function: walk.steps[0].function,
            active_function: own_steps(walk).first().unwrap_or(&walk.steps[0]).function,
            instructions: instructions(program, walk),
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
struct Census {
    /// Most work first.
    by_role: BTreeMap<Role, Vec<Tally>>,
    by_function: WorkByFunction,
    edge_counts: SecondaryMap<FunctionId, SecondaryMap<Edge, u128>>,
    reached: Reached,
}

struct Tally {
    id: PathId,
    count: u64,
    /// Instructions executed.
    work: u128,
}

impl Census {
    fn take(profile: &Profile) -> Self {
        let mut census = Self::default();
        for (id, count) in profile.counts() {
            let walk = profile.walk(id);
            let work = u128::from(count) * u128::from(instructions(profile.program(), &walk));
            census.by_role.entry(walk.role).or_default().push(Tally { id, count, work });
            if walk.role == Role::Whole {
                census.by_function.add_path(profile.program(), own_steps(&walk), count);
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
            tallies.sort_by_key(|tally| Reverse(tally.work));
        }
        census
    }
}

/// The functions that the user asked about, or none to stand for all.
struct Filter(FxHashSet<Owner>);

impl Filter {
    /// Takes a name or a symbol for what it is if it can, and else for part of a name.
    fn new(program: &Program, names: &Names, wanted: &[String]) -> Result<Self, UnknownFunction> {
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
                return Err(UnknownFunction(wanted.clone()));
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
