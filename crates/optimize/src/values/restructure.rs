//! Separates the paths that have a value from those that lack it (sections 6.3.1 and 6.3.2).
//!
//! A *separation* is an automaton for the split engine, whose state is the points of a region at
//! which the value is available. Code motion then finds nothing in its way.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Edge, Path};

use super::correlate::correlate;
use super::estimate::{CmpRegion, Estimator, of_user};
use super::insertion::{Harmless, Insertions};
use super::lattice::{Availability, Certainty};
use super::motion::work;
use super::pressure::Pressure;
use super::threads::{Link, PointId, Threads};
use super::vectorizing;
use crate::code::Exit;
use crate::cost::{CostModel, Worth};
use crate::options::PreStrategy;
use crate::plan::Automaton;
use crate::report::Decline;

/// A load is often an operand of another instruction, and a second copy of a region needs jumps.
const OVERHEAD_PER_REUSE: f64 = 0.5;

/// The cheaper form of a separation leaves out the blocks that run less than this share of its exits.
const COLD_SHARE: f64 = 0.05;

/// On this edge the point has the value: always, or if it was available at the other point.
type Step = (Edge, PointId, Option<PointId>);

#[derive(Clone, Default)]
pub struct Separation {
    steps: Vec<Step>,
    /// Paths without the value, to be copied so that speculation does not slow them (Figure 6.18).
    pub peeled: Vec<Vec<Edge>>,
    /// The edges along which the value is carried.
    pub edges: Vec<Edge>,
}

pub type Outcome = Result<(Worth, Separation), Decline>;

pub struct Verdict {
    pub block: Block,
    pub outcome: Outcome,
    points: BTreeSet<PointId>,
}

struct Separator<'a> {
    threads: &'a Threads<'a>,
    available: &'a Availability<'a>,
    insertions: &'a Insertions<'a>,
    consumes: &'a dyn Fn(PointId) -> bool,
    paths: &'a [Path],
    pressure: Pressure,
    speculates: bool,
    price: f64,
}

/// A verdict on each connected region that `strategy` may copy.
pub fn verdicts(
    threads: &mut Threads<'_>,
    paths: &[Path],
    strategy: PreStrategy,
    model: &dyn CostModel,
) -> Vec<Verdict> {
    let harmless = Harmless::new(threads);
    let (threads, body) = (&*threads, threads.body);
    let (available, insertions) =
        (&Availability::new(threads), &Insertions::new(threads, &harmless));
    let movable = insertions.hoisting(available).movable;
    let consumes = &|point| strategy != PreStrategy::Restructuring && movable.is_must(point);
    let is_goto = |block| matches!(body.blocks[block].exit, Exit::Indirect(_));
    let can_split = |block: Block| {
        let mut sources = body.graph.incoming(block).iter().map(|&edge| body.graph.source(edge));
        body.blocks[block].copyable && !is_goto(block) && !sources.any(is_goto)
    };
    let separator = Separator {
        threads,
        available,
        insertions,
        consumes,
        paths,
        pressure: Pressure::new(body, threads.flow),
        speculates: strategy == PreStrategy::Combined,
        price: model.price(),
    };
    let is_selective =
        matches!(strategy, PreStrategy::SelectiveRestructuring | PreStrategy::Combined);
    let vectorizing = vectorizing::blocks(body, &threads.order);
    let verdict = |points: Vec<PointId>| {
        let region = separator.trimmed(points)?;
        let block = threads.points[region.exits[0].0].block;
        // A region that pays whatever it saves needs no closer look.
        let outcome = if !is_selective || model.pays(Worth { saved: 0.0, added: size(&region) }) {
            let reuse = region.bounds(Estimator::Connected).upper.max(1.0);
            Ok((Worth { saved: reuse, added: size(&region) }, separation(&region)))
        } else if region.points.iter().any(|&point| vectorizing[threads.points[point].block]) {
            Err(Decline::Vectorizable)
        } else {
            separator.best_form(&region)?
        };
        Some(Verdict { block, outcome, points: region.points })
    };
    let inside = |point| {
        available.at(point) == Certainty::May
            && !consumes(point)
            && can_split(threads.points[point].block)
    };
    threads.components(inside).into_iter().filter_map(verdict).collect()
}

/// One offer for each web whose value passes an edge that `crosses`, with the separations in it.
pub fn across(
    threads: &Threads<'_>,
    verdicts: &[Verdict],
    crosses: impl Fn(Edge) -> bool,
) -> Vec<(Block, Worth, Separation)> {
    let available = Availability::new(threads);
    let offer = |points: Vec<PointId>| {
        let links = points.iter().flat_map(|&point| &threads.points[point].inputs);
        let crossing =
            links.filter(|it| crosses(it.edge) && available.after(it.from) != Certainty::No);
        let edges: Vec<_> = crossing.map(|link| link.edge).collect();
        let block = threads.body.graph.target(*edges.first()?);
        let users = points.iter().flat_map(|&point| &threads.points[point].users);
        let reuse: f64 = users.map(|&user| of_user(threads, &available, user).lower).sum();
        let reuse = reuse.min(edges.iter().map(|&edge| threads.flow.edges[edge]).sum());
        let mut worth = Worth { saved: reuse * saving(threads, points[0]), added: 0 };
        let mut whole = Separation { edges, ..Separation::default() };
        for verdict in verdicts.iter().filter(|it| points.iter().any(|p| it.points.contains(p))) {
            if let Ok((own, separation)) = &verdict.outcome {
                worth = Worth { saved: worth.saved.max(own.saved), added: worth.added + own.added };
                whole.steps.extend(&separation.steps);
            }
        }
        Some((block, worth, whole))
    };
    threads
        .components(|it| available.at(it) != Certainty::No)
        .into_iter()
        .filter_map(offer)
        .collect()
}

fn saving(threads: &Threads<'_>, point: PointId) -> f64 {
    work(threads, threads.points[point].like) - OVERHEAD_PER_REUSE
}

fn size(region: &CmpRegion<'_>) -> u64 {
    let blocks: BTreeSet<_> =
        region.points.iter().map(|&it| region.threads.points[it].block).collect();
    blocks.iter().map(|&block| u64::from(region.threads.body.blocks[block].size)).sum()
}

fn separation(region: &CmpRegion<'_>) -> Separation {
    let entries = region.entries.iter().filter(|it| it.1).map(|it| (it.0.edge, it.0.to, None));
    let inner = region.inner.iter().map(|&(from, link)| (link.edge, link.to, Some(from)));
    let steps: Vec<_> = entries.chain(inner).collect();
    Separation { edges: steps.iter().map(|step| step.0).collect(), steps, peeled: Vec::new() }
}

impl<'a> Separator<'a> {
    /// The part of the points that lies between an entry with the value and an exit, if any does.
    fn trimmed(&self, points: Vec<PointId>) -> Option<CmpRegion<'a>> {
        let whole = CmpRegion::new(self.threads, self.available, points, self.consumes);
        let flood = |mut pending: Vec<PointId>, next: &dyn Fn(PointId) -> Vec<PointId>| {
            let mut seen = BTreeSet::new();
            while let Some(point) = pending.pop() {
                if whole.points.contains(&point) && seen.insert(point) {
                    pending.extend(next(point));
                }
            }
            seen
        };
        let Threads { points, stretches, .. } = self.threads;
        let entered = whole.entries.iter().filter(|it| it.1).map(|it| it.0.to).collect();
        let after = flood(entered, &|it| points[it].outputs.iter().map(|link| link.to).collect());
        let before = flood(whole.exits.iter().map(|exit| exit.0).collect(), &|it| {
            points[it].inputs.iter().filter_map(|link| stretches[link.from].point()).collect()
        });
        let kept: Vec<_> = after.intersection(&before).copied().collect();
        (!kept.is_empty())
            .then(|| CmpRegion::new(self.threads, self.available, kept, self.consumes))
    }

    /// The whole region, its hot part, or one path peeled off. None if it is too cold to matter.
    fn best_form(&self, region: &CmpRegion<'a>) -> Option<Outcome> {
        let (threads, first) = (self.threads, *region.points.first()?);
        let saving = saving(threads, first);
        let speculated = self.speculation_gain(region, |link| region.count(link));
        if (region.consumed() - speculated) * saving <= self.price {
            return None;
        }
        let block = |point: PointId| threads.points[point].block;
        let is_hot =
            |&it: &PointId| threads.flow.blocks[block(it)] > COLD_SHARE * region.consumed();
        let hot: Vec<_> = region.points.iter().copied().filter(is_hot).collect();
        let ty = threads.body.values[threads.points[first].like].ty;
        if !hot.iter().all(|&point| self.pressure.has_room(block(point), ty)) {
            return Some(Err(Decline::NoRegister));
        }
        let hot = self.trimmed(hot);
        let copied = [region].into_iter().chain(&hot).map(|form| {
            let added = size(form);
            let reuse = self.reuse(form, speculated + self.price * added as f64 / saving);
            (Worth { saved: (reuse - speculated) * saving, added }, separation(form))
        });
        let peeled = self.peeling(region).map(|(gain, added, lane)| {
            let separation =
                Separation { edges: lane.clone(), peeled: vec![lane], steps: Vec::new() };
            (Worth { saved: (gain - speculated) * saving, added }, separation)
        });
        let best =
            copied.chain(peeled).max_by(|a, b| a.0.net(self.price).total_cmp(&b.0.net(self.price)));
        Some(best.filter(|it| it.0.net(self.price) > 0.0).ok_or(Decline::TooMuchCode))
    }

    /// The reuse through the region, by the cheapest estimator that tells if it reaches `needed`.
    fn reuse(&self, region: &CmpRegion<'_>, needed: f64) -> f64 {
        let estimators = [Estimator::Connected, Estimator::Reachable, Estimator::Flow];
        let from_paths = (!self.paths.is_empty()).then_some(()).into_iter();
        let mut attempts = (estimators.into_iter().map(|estimator| region.bounds(estimator)))
            .chain(from_paths.map(|()| correlate(region, self.paths)));
        let (mut lower, mut upper) = (0.0, f64::INFINITY);
        while (lower..upper).contains(&needed)
            && let Some(bounds) = attempts.next()
        {
            (lower, upper) = (bounds.lower.max(lower), bounds.upper.min(upper));
        }
        lower.midpoint(upper)
    }

    /// By Theorem 6.3 this is the lower bound of CMP-f, over the edges that allow an insertion.
    fn speculation_gain(&self, region: &CmpRegion<'_>, count: impl Fn(Link) -> f64) -> f64 {
        let cost = |link| if self.insertions.is_safe(link) { count(link) } else { f64::INFINITY };
        if self.speculates { region.consumed() - region.flow(false, cost) } else { 0.0 }
    }

    /// The hottest path that passes the region without the value and without wanting it: what
    /// speculation gains once that has its own copy, the copy's size, and its edges.
    fn peeling(&self, region: &CmpRegion<'_>) -> Option<(f64, u64, Vec<Edge>)> {
        let Threads { body, points, .. } = self.threads;
        let stealers = region.entries.iter().filter(|it| !it.1 && self.speculates).map(|it| it.0);
        let entry = stealers.max_by(|&a, &b| region.count(a).total_cmp(&region.count(b)))?;
        let through = |path: &Path| {
            let start = path.edges.iter().position(|&edge| edge == entry.edge)?;
            let mut links = vec![entry];
            for &edge in path.edges[start + 1..].iter().chain(&path.exit) {
                let point = &points[links[links.len() - 1].to];
                match point.outputs.iter().find(|link| link.edge == edge) {
                    _ if !point.users.is_empty() => return None,
                    Some(&link) if region.points.contains(&link.to) => links.push(link),
                    Some(_) => return None,
                    None => return Some((path.count, links)),
                }
            }
            None
        };
        let ways: Vec<_> = self.paths.iter().filter_map(through).collect();
        let (_, hottest) = ways.iter().max_by_key(|way| way.0)?;
        let count: u64 = ways.iter().filter(|way| way.1 == *hottest).map(|way| way.0).sum();
        let left =
            |link| region.count(link) - if hottest.contains(&link) { count as f64 } else { 0.0 };
        let size = hottest.iter().map(|link| u64::from(body.blocks[points[link.to].block].size));
        let edges = hottest.iter().map(|link| link.edge).collect();
        Some((self.speculation_gain(region, left), size.sum(), edges))
    }
}

/// Carries availability forwards through the regions of some separations.
pub struct AvailabilityAutomaton(SecondaryMap<Edge, Vec<(PointId, Option<PointId>)>>);

impl AvailabilityAutomaton {
    pub fn new<'a>(separations: impl IntoIterator<Item = &'a Separation>) -> Self {
        let mut steps: SecondaryMap<Edge, Vec<_>> = SecondaryMap::new();
        for &(edge, to, from) in separations.into_iter().flat_map(|it| &it.steps) {
            steps[edge].push((to, from));
        }
        Self(steps)
    }
}

impl Automaton for AvailabilityAutomaton {
    type State = Vec<PointId>;

    fn start(&self) -> Self::State {
        Vec::new()
    }

    fn step(&self, available: &Self::State, edge: Edge) -> Self::State {
        let arrives =
            |step: &&(_, Option<PointId>)| step.1.is_none_or(|it| available.contains(&it));
        let mut points: Vec<_> = self.0[edge].iter().filter(arrives).map(|step| step.0).collect();
        points.sort_unstable();
        points
    }
}
