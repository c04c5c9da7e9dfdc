//! What a block is known by. None of it depends on a folder, or on lines outside its function.

use std::hash::{BuildHasher, Hash};

use cranelift_entity::PrimaryMap;
use laneway_flow::Block;
use rustc_hash::FxBuildHasher;

use crate::program::{Body, Callee, Function, Location, LocationId, RoutineId};
use crate::{FunctionId, Program};

/// Stands for a function's own name, which may have changed.
const OWN: u64 = 0;

#[derive(Clone, Copy)]
pub struct Features {
    pub size: u32,
    /// How it ends, and in how many directions.
    pub exit: u64,
    /// The names of its callees.
    pub calls: u64,
    /// The functions through which its last line was inlined. [`OWN`] if it was not.
    pub context: u64,
    /// Its lines, each counted from the start of its function. None if it has none.
    pub lines: Option<u64>,
    /// The same with the lines of the calls that it was inlined at.
    pub place: Option<u64>,
    /// The distances between its lines, which survive an edit above it.
    pub spacing: Option<u64>,
    /// The function and line of its branch as written, wherever that was inlined.
    pub branch: Option<u64>,
}

impl Features {
    /// Equal for two blocks that differ at most in where they stand in their function.
    pub fn form(&self) -> u64 {
        hash((self.size, self.exit, self.calls, self.context, self.spacing))
    }

    pub fn is_inlined(&self) -> bool {
        self.context != OWN
    }

    /// From 0 to 1.
    pub fn likeness(&self, other: &Self) -> f64 {
        let weigh = |weight: f64, holds: bool| if holds { weight } else { 0.0 };
        let sizes =
            f64::from(self.size.min(other.size)) / f64::from(self.size.max(other.size).max(1));
        0.25 * sizes
            + weigh(0.25, self.exit == other.exit)
            + weigh(0.15, self.calls == other.calls)
            + weigh(0.1, self.context == other.context)
            + weigh(0.15, self.spacing == other.spacing || self.lines == other.lines)
            + weigh(
                0.1,
                self.lines == other.lines || self.branch.is_some_and(|it| Some(it) == other.branch),
            )
    }
}

/// A program, with the features of its functions and blocks.
pub struct Described<'a> {
    pub program: &'a Program,
    /// Without what compilers add to make them unique.
    pub names: PrimaryMap<FunctionId, u64>,
    routines: PrimaryMap<RoutineId, u64>,
    blocks: PrimaryMap<FunctionId, PrimaryMap<Block, Features>>,
    has_lines: bool,
}

impl<'a> Described<'a> {
    pub fn new(program: &'a Program, has_lines: bool) -> Self {
        let names = program.functions.values().map(|it| lasting_name(&it.name)).collect();
        let routines = program.sources.routines.values().map(|it| lasting_name(&it.name)).collect();
        let mut described = Self { program, names, routines, blocks: PrimaryMap::new(), has_lines };
        let of_function = |(id, function): (FunctionId, &Function)| {
            function.blocks.values().map(|body| described.describe(id, body)).collect()
        };
        described.blocks = program.functions.iter().map(of_function).collect();
        described
    }

    pub fn at(&self, function: FunctionId, block: Block) -> &Features {
        &self.blocks[function][block]
    }

    pub fn all_in(&self, function: FunctionId) -> &PrimaryMap<Block, Features> {
        &self.blocks[function]
    }

    /// The name of its file, without the folders, and its line.
    pub fn declaration(&self, function: FunctionId) -> Option<(&str, u32)> {
        let sources = &self.program.sources;
        let location = self.program.functions[function].location.filter(|_| self.has_lines)?;
        let Location { file, line, .. } = sources.locations[location];
        Some((sources.files[file].name.rsplit('/').next()?, line))
    }

    fn describe(&self, function: FunctionId, body: &Body) -> Features {
        let locations = body.parts.iter().flat_map(|part| &part.locations).copied();
        let locations = Vec::from_iter(locations.filter(|_| self.has_lines));
        let (branch, last) = (body.branch.filter(|_| self.has_lines), locations.last().copied());
        let callee = |&callee: &Callee| match callee {
            Callee::Direct(id) => Some(if id == function { OWN } else { self.names[id] }),
            Callee::Indirect => None,
        };
        let lines = Vec::from_iter(locations.iter().map(|&it| self.line(it)));
        let step = |pair: &[(u64, i64)]| {
            (pair[1].0, (pair[0].0 == pair[1].0).then(|| pair[1].1 - pair[0].1))
        };
        let stack = |it| self.callers(it).map(|it| self.line(it));
        let exit = hash((body.ending as u8, body.outcomes.len().min(3)));
        Features {
            size: size(body),
            exit,
            calls: hash(Vec::from_iter(body.calls.iter().map(callee))),
            context: last.map_or(OWN, |last| {
                let inlined = stack(last).map(|it| it.0).filter(|&name| name != OWN);
                inlined.reduce(|inner, outer| hash((inner, outer))).unwrap_or(OWN)
            }),
            lines: last.map(|_| hash(&lines)),
            place: last.map(|last| hash((&lines, Vec::from_iter(stack(last))))),
            spacing: last.map(|_| hash(Vec::from_iter(lines.windows(2).map(step)))),
            branch: branch.filter(|_| body.outcomes.len() > 1).map(|it| {
                let routine = self.program.sources.locations[it].routine;
                hash((self.routines[routine], self.line(it).1, exit))
            }),
        }
    }

    /// The location, and then the calls that it was inlined at.
    fn callers(&self, location: LocationId) -> impl Iterator<Item = LocationId> {
        std::iter::successors(Some(location), |&it| self.program.sources.locations[it].inlined_at)
    }

    /// The name of its function, and how far into that it lies.
    fn line(&self, location: LocationId) -> (u64, i64) {
        let sources = &self.program.sources;
        let location = sources.locations[location];
        let routine = &sources.routines[location.routine];
        let start = if routine.file == location.file { routine.line } else { 0 };
        let name = location.inlined_at.map_or(OWN, |_| self.routines[location.routine]);
        (name, i64::from(location.line) - i64::from(start))
    }
}

pub fn size(body: &Body) -> u32 {
    body.parts.iter().fold(0, |sum, part| sum.saturating_add(part.instructions))
}

pub fn hash(value: impl Hash) -> u64 {
    FxBuildHasher.hash_one(value)
}

/// Merging numbers the local functions that share a name, and Rust's symbols have a hash of the
/// crate's version.
fn lasting_name(symbol: &str) -> u64 {
    let is_number = |it: &str| it.bytes().all(|byte| byte.is_ascii_digit());
    let symbol = symbol.rsplit_once('.').filter(|it| is_number(it.1)).map_or(symbol, |it| it.0);
    match rustc_demangle::try_demangle(symbol) {
        Ok(name) => hash(format!("{name:#}")),
        Err(_) => hash(symbol),
    }
}
