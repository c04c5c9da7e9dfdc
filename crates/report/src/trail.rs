//! Follows a path through the source: from compiled blocks to the lines that a programmer wrote.

use indexmap::IndexSet;
use laneway_flow::{Digraph, Edge};
use laneway_paths::program::{FileId, LocationId, Sources};
use laneway_paths::{FunctionId, Program, Role, Step, Transfer, Walk};
use rustc_hash::FxBuildHasher;
use serde::Serialize;

use crate::changes::MarksId;
use crate::names::Owner;

/// One visit of a path to a source line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stop {
    /// The compiled function, into which `location` may have been inlined.
    pub function: FunctionId,
    pub location: Option<LocationId>,
    /// Calls, inlined or not, below the path's outermost function.
    pub depth: i32,
    pub arrival: Option<Arrival>,
    /// The way that the path takes, if it has a choice here.
    pub branch: Option<Edge>,
    /// Part of a context path's prefix, whose instructions count towards other paths.
    pub in_context: bool,
    /// What `optimize` changed here, for this path.
    pub marks: MarksId,
}

/// How a path comes to a stop, other than by going on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Arrival {
    Call,
    Return,
    NextIteration,
    /// By an unknown way from the function's entry.
    Later,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StopId(u32);

impl StopId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// The stops of all paths, each kept once.
#[derive(Default)]
pub struct Stops(IndexSet<Stop, FxBuildHasher>);

impl Stops {
    pub fn all(&self) -> impl ExactSizeIterator<Item = &Stop> {
        self.0.iter()
    }

    pub fn keep(&mut self, stop: Stop) -> StopId {
        StopId(self.0.insert_full(stop).0 as u32)
    }
}

impl std::ops::Index<StopId> for Stops {
    type Output = Stop;

    fn index(&self, id: StopId) -> &Stop {
        &self.0[id.index()]
    }
}

impl Stop {
    pub fn owner(&self, program: &Program) -> Owner {
        let routine = |location| Owner::Routine(program.sources.locations[location].routine);
        self.location.map_or_else(|| Owner::of(program, self.function), routine)
    }

    pub fn line(&self, program: &Program) -> Option<(FileId, u32)> {
        let location = &program.sources.locations[self.location?];
        Some((location.file, location.line))
    }

    pub fn is_inlined(&self, program: &Program) -> bool {
        self.location
            .is_some_and(|location| program.sources.locations[location].inlined_at.is_some())
    }

    /// If this is in inlined code, the stop at the compiled function's own line that called it.
    pub fn host(&self, program: &Program) -> Option<Self> {
        let (call, levels) = outwards(&program.sources, self.location?).zip(0..).skip(1).last()?;
        Some(Self {
            location: Some(call),
            depth: self.depth - levels,
            branch: None,
            marks: MarksId::default(),
            ..*self
        })
    }
}

/// `location`, then the call that it was inlined at, and so on outwards.
pub fn outwards(sources: &Sources, location: LocationId) -> impl Iterator<Item = LocationId> {
    std::iter::successors(Some(location), |&inner| sources.locations[inner].inlined_at)
}

/// The stops of `walk`. There is at least one.
pub fn follow(program: &Program, walk: &Walk) -> Vec<Stop> {
    let mut trail = Trail {
        program,
        stops: Vec::new(),
        frame: Frame::default(),
        callers: Vec::new(),
        arrival: None,
        in_context: false,
    };
    for (place, step) in walk.steps.iter().enumerate() {
        trail.in_context = walk.role == Role::Whole && place < walk.boundary;
        if walk.role == Role::Loop && place == walk.boundary {
            trail.arrival = Some(Arrival::NextIteration);
            trail.frame.open.clear();
        }
        trail.pass(step, walk.steps.get(place + 1));
    }
    let outermost = trail.stops.iter().map(|stop| stop.depth).min().unwrap_or(0);
    trail.stops.iter_mut().for_each(|stop| stop.depth -= outermost);
    trail.stops
}

struct Trail<'a> {
    program: &'a Program,
    stops: Vec<Stop>,
    frame: Frame,
    callers: Vec<Frame>,
    /// For the next stop.
    arrival: Option<Arrival>,
    in_context: bool,
}

/// One activation of a compiled function.
#[derive(Default)]
struct Frame {
    depth: i32,
    /// The last location visited, after the inlined calls that lead to it.
    open: Vec<LocationId>,
}

impl Trail<'_> {
    fn pass(&mut self, step: &Step, following: Option<&Step>) {
        let function = &self.program.functions[step.function];
        if step.block == function.graph.entry() && step.parts.start == 0 {
            self.visit(step.function, function.location);
        }
        for &location in step.executed(self.program).iter().flat_map(|part| &part.locations) {
            self.visit(step.function, Some(location));
        }
        // Code without lines still has to show where the path begins, and which functions it enters.
        let changes_function = !matches!(step.next, Transfer::Edge(_)) || following.is_none();
        if changes_function && (self.stops.is_empty() || self.arrival.is_some()) {
            self.visit(step.function, function.location);
        }
        match step.next {
            Transfer::Edge(edge) if function.graph.outgoing(step.block).len() > 1 => {
                self.branch(step, edge);
            }
            Transfer::Call => self.call(),
            Transfer::Return => following.into_iter().for_each(|resumed| self.come_back(resumed)),
            Transfer::Surrogate => self.arrival = Some(Arrival::Later),
            Transfer::Edge(_) | Transfer::End => {}
        }
    }

    fn branch(&mut self, step: &Step, edge: Edge) {
        let function = &self.program.functions[step.function];
        let location = function.blocks[step.block].branch;
        let location = location.or(self.frame.open.last().copied()).or(function.location);
        // The second branch on a line needs a stop of its own.
        if self.stops.last().is_none_or(|last| last.branch.is_some()) && self.is_at(location) {
            self.stop(step.function, location);
        }
        self.visit(step.function, location);
        if let Some(last) = self.stops.last_mut() {
            last.branch = Some(edge);
        }
    }

    fn call(&mut self) {
        let depth = self.frame.depth + self.frame.open.len().max(1) as i32;
        self.callers.push(std::mem::replace(&mut self.frame, Frame { depth, open: Vec::new() }));
        self.arrival = Some(Arrival::Call);
    }

    fn come_back(&mut self, resumed: &Step) {
        // A path that began in the callee learns only now how deep in inlined code the call was.
        self.frame = self.callers.pop().unwrap_or_else(|| {
            let parts = &self.program.functions[resumed.function].blocks[resumed.block].parts;
            let call = parts[..resumed.parts.start].iter().flat_map(|part| &part.locations).last();
            let open = self.inlined_calls_to(call.copied());
            Frame { depth: self.frame.depth - open.len().max(1) as i32, open }
        });
        self.arrival = Some(Arrival::Return);
        self.stop(resumed.function, self.frame.open.last().copied());
    }

    /// Stops at `location`, and first at each inlined call that the path enters to get there.
    fn visit(&mut self, function: FunctionId, location: Option<LocationId>) {
        if self.is_at(location) && self.arrival.is_none() && !self.stops.is_empty() {
            return;
        }
        let chain = self.inlined_calls_to(location);
        let calls = &chain[..chain.len().saturating_sub(1)];
        let entered = calls.iter().zip(&self.frame.open).take_while(|(a, b)| a == b).count();
        self.frame.open.truncate(entered);
        for &location in &chain[entered..] {
            self.frame.open.push(location);
            self.stop(function, Some(location));
        }
        if location.is_none() {
            self.stop(function, None);
        }
    }

    fn is_at(&self, location: Option<LocationId>) -> bool {
        self.frame.open.last().copied() == location
    }

    fn inlined_calls_to(&self, location: Option<LocationId>) -> Vec<LocationId> {
        let mut chain: Vec<_> =
            location.into_iter().flat_map(|inner| outwards(&self.program.sources, inner)).collect();
        chain.reverse();
        chain
    }

    fn stop(&mut self, function: FunctionId, location: Option<LocationId>) {
        self.stops.push(Stop {
            function,
            location,
            depth: self.frame.depth + self.frame.open.len().saturating_sub(1) as i32,
            arrival: self.arrival.take(),
            branch: None,
            in_context: self.in_context,
            marks: MarksId::default(),
        });
    }
}
