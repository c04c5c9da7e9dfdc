//! The Value Name Graph (section 3.4), built on demand from the computations worth reusing.
//!
//! A *point* is a name at the start of a block. A *stretch* is the way of a thread through a
//! block, back from its end or from a user. Each point has a *link* for each edge into its block.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use laneway_flow::{Block, Digraph, Edge, Order};
use rustc_hash::FxHashMap;

use super::names::{Name, Names, Term};
use super::scan::{Obstacle, Scan, ScanEnd, Scanner, Source};
use crate::code::{Body, Code, Exit, Op, Value};
use crate::options::Reach;
use crate::profile::Flow;

/// Past this many names made for a function's threads, the rest keep the name that they have.
pub const MOST_NAMES: usize = 20_000;

/// A value from further back than this many blocks would not be in a register anyway.
const MOST_POINTS_PER_USER: usize = 150;

/// With the names, this bounds the memory for a function.
const MOST_POINTS: usize = 50_000;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointId(u32);
entity_impl!(PointId, "p");

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StretchId(u32);
entity_impl!(StretchId, "s");

pub struct Point {
    pub block: Block,
    pub name: Name,
    /// An instruction of the same type.
    pub like: Value,
    pub inputs: Vec<Link>,
    pub outputs: Vec<Link>,
    pub users: Vec<User>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Link {
    pub from: StretchId,
    pub edge: Edge,
    pub to: PointId,
}

#[derive(Clone, Copy, Debug)]
pub struct User {
    pub value: Value,
    pub stretch: StretchId,
}

pub struct Stretch {
    pub block: Block,
    /// At its end. None if the value has no name there.
    pub name: Option<Name>,
    pub supply: Supply,
    pub guards: Vec<(Value, Name)>,
    pub may_not_return: bool,
}

pub enum Supply {
    Source(Source),
    Blocked(Obstacle),
    Point(PointId),
}

pub struct Threads<'a> {
    pub code: &'a dyn Code,
    pub body: &'a Body,
    pub flow: &'a Flow,
    pub order: Order<Block>,
    pub names: Names<'a>,
    pub points: PrimaryMap<PointId, Point>,
    pub stretches: PrimaryMap<StretchId, Stretch>,
    /// The hottest first.
    pub users: Vec<User>,
    /// Whether a budget made the analysis less deep.
    pub cut_short: bool,
}

impl Stretch {
    pub fn point(&self) -> Option<PointId> {
        if let Supply::Point(point) = self.supply { Some(point) } else { None }
    }
}

impl<'a> Threads<'a> {
    /// Follows the instructions that are `wanted` backwards. With `guards`, loads pass the stores
    /// that may alias them.
    pub fn new(
        code: &'a dyn Code,
        flow: &'a Flow,
        reach: Reach,
        guards: bool,
        wanted: impl Fn(Block, Value) -> bool,
    ) -> Self {
        let (body, order) = (code.body(), Order::new(&code.body().graph));
        let names = Names::new(body, &order);
        let mut blocks = order.nodes().to_vec();
        blocks.sort_by(|&a, &b| flow.blocks[b].total_cmp(&flow.blocks[a]));
        let mut builder = Builder {
            body,
            flow,
            order,
            most_names: names.count() + MOST_NAMES,
            scanner: Scanner { code, names, renames: reach != Reach::Separable, guards },
            window: if let Reach::General { window } = reach { window } else { 0 },
            points: PrimaryMap::new(),
            stretches: PrimaryMap::new(),
            starts: FxHashMap::default(),
            ends: FxHashMap::default(),
            pending: BinaryHeap::new(),
            most_points: 0,
            cut_short: false,
        };
        let mut users = Vec::new();
        for block in blocks {
            let instructions = body.blocks[block].instructions.iter().copied().enumerate();
            for (index, value) in instructions.filter(|&(_, value)| wanted(block, value)) {
                users.extend(builder.follow(block, index, value));
            }
        }
        let Builder { order, scanner, points, stretches, cut_short, .. } = builder;
        Self { code, body, flow, order, names: scanner.names, points, stretches, users, cut_short }
    }

    pub fn links(&self) -> impl Iterator<Item = Link> {
        self.points.values().flat_map(|point| point.inputs.iter().copied())
    }

    /// How often the user ran.
    pub fn runs(&self, user: User) -> f64 {
        self.flow.blocks[self.stretches[user.stretch].block]
    }

    /// The connected parts of the graph among the points that are `inside`.
    pub fn components(&self, inside: impl Fn(PointId) -> bool) -> Vec<Vec<PointId>> {
        let mut seen: SecondaryMap<PointId, bool> = SecondaryMap::new();
        let mut components = Vec::new();
        for first in self.points.keys() {
            let (mut component, mut pending) = (Vec::new(), vec![first]);
            while let Some(id) = pending.pop() {
                if !std::mem::replace(&mut seen[id], true) && inside(id) {
                    let Point { inputs, outputs, .. } = &self.points[id];
                    pending.extend(inputs.iter().filter_map(|it| self.stretches[it.from].point()));
                    pending.extend(outputs.iter().map(|link| link.to));
                    component.push(id);
                }
            }
            components.extend((!component.is_empty()).then_some(component));
        }
        components
    }
}

struct Builder<'a> {
    body: &'a Body,
    flow: &'a Flow,
    order: Order<Block>,
    scanner: Scanner<'a>,
    window: u32,
    points: PrimaryMap<PointId, Point>,
    stretches: PrimaryMap<StretchId, Stretch>,
    starts: FxHashMap<(Block, Name), PointId>,
    ends: FxHashMap<(Block, Name), StretchId>,
    /// The points that lack their links: the earliest iteration first, and in it the hottest.
    pending: BinaryHeap<(Reverse<u32>, u64, PointId)>,
    most_names: usize,
    most_points: usize,
    cut_short: bool,
}

impl Builder<'_> {
    fn follow(&mut self, block: Block, index: usize, value: Value) -> Option<User> {
        let names = &mut self.scanner.names;
        let name = match self.body.values[value].op {
            Op::Load(access) => names.content(value, access)?,
            Op::Call(_) => names.result(value)?,
            Op::Phi(_) => return None,
            _ => Some(names.of(value)).filter(|&it| names[it].term != Term::Leaf(value))?,
        };
        if names.count() > self.most_names {
            (self.scanner.renames, self.cut_short) = (false, true);
        }
        self.most_points = MOST_POINTS.min(self.points.len() + MOST_POINTS_PER_USER);
        self.cut_short |= self.points.len() >= MOST_POINTS;
        let user = User { value, stretch: self.stretch((block, index), name, value, 0) };
        if let Some(point) = self.stretches[user.stretch].point() {
            self.points[point].users.push(user);
        }
        while let Some((Reverse(iteration), _, to)) = self.pending.pop() {
            for &edge in self.body.graph.incoming(self.points[to].block) {
                let link = Link { from: self.before(edge, to, iteration), edge, to };
                self.points[to].inputs.push(link);
                if let Some(from) = self.stretches[link.from].point() {
                    self.points[from].outputs.push(link);
                }
            }
        }
        Some(user)
    }

    /// The stretch that leads to `point` along `edge`.
    fn before(&mut self, edge: Edge, point: PointId, iteration: u32) -> StretchId {
        let Point { block: target, name: after, like, .. } = self.points[point];
        let block = self.body.graph.source(edge);
        let name = self.scanner.names.before_edge(after, edge);
        let is_renamed = name != Some(after);
        let iteration = iteration + u32::from(is_renamed && self.order.is_back_edge(block, target));
        let goes_on = self.order.is_reachable(block)
            && iteration <= self.window
            && (self.scanner.renames || !is_renamed);
        let supply = match name.map(|name| (name, self.outcome(edge, name))) {
            Some((_, Some(outcome))) if goes_on => Supply::Source(Source::Constant(outcome.into())),
            Some((name, _)) if goes_on => {
                if let Some(&known) = self.ends.get(&(block, name)) {
                    return known;
                }
                let end = (block, self.body.blocks[block].instructions.len());
                let stretch = self.stretch(end, name, like, iteration);
                return *self.ends.entry((block, name)).or_insert(stretch);
            }
            _ => Supply::Blocked(Obstacle::Renamed),
        };
        self.stretches.push(Stretch {
            block,
            name,
            supply,
            guards: Vec::new(),
            may_not_return: false,
        })
    }

    /// What a branch has shown of the condition with this name.
    fn outcome(&mut self, edge: Edge, name: Name) -> Option<bool> {
        match self.body.blocks[self.body.graph.source(edge)].exit {
            Exit::Branch { condition, if_true, .. } if self.scanner.names.of(condition) == name => {
                Some(edge == if_true)
            }
            _ => None,
        }
    }

    fn stretch(
        &mut self,
        end: (Block, usize),
        name: Name,
        like: Value,
        iteration: u32,
    ) -> StretchId {
        let (block, Scan { outcome, guards, may_not_return }) =
            (end.0, self.scanner.scan(end, name));
        let supply = match outcome {
            ScanEnd::Source(source) => Supply::Source(source),
            ScanEnd::Blocked(obstacle) => Supply::Blocked(obstacle),
            ScanEnd::Start(_) if block == self.body.graph.entry() => {
                Supply::Blocked(Obstacle::FunctionEntry)
            }
            ScanEnd::Start(name) => match self.starts.get(&(block, name)) {
                Some(&point) => Supply::Point(point),
                None if self.points.len() >= self.most_points => Supply::Blocked(Obstacle::Budget),
                None => {
                    let (inputs, outputs, users) = Default::default();
                    let point =
                        self.points.push(Point { block, name, like, inputs, outputs, users });
                    self.starts.insert((block, name), point);
                    self.pending.push((Reverse(iteration), self.flow.blocks[block] as u64, point));
                    Supply::Point(point)
                }
            },
        };
        self.stretches.push(Stretch { block, name: Some(name), supply, guards, may_not_return })
    }
}
