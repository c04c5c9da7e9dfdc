//! Availability and anticipability over Must, May and No (chapter 4).

use cranelift_entity::SecondaryMap;
use laneway_flow::{Analysis, Edge, solve};

use super::threads::{Link, PointId, StretchId, Supply, Threads};

/// On how many of the paths something holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Certainty {
    Must,
    May,
    No,
}

pub struct Availability<'a> {
    threads: &'a Threads<'a>,
    points: SecondaryMap<PointId, Option<Certainty>>,
}

struct Forwards<'a, F> {
    threads: &'a Threads<'a>,
    kills: F,
}

impl<F: Fn(PointId) -> bool> Analysis for Forwards<'_, F> {
    type Node = PointId;
    type State = Certainty;

    fn priority(&self, point: PointId) -> u32 {
        self.threads.order.rank(self.threads.points[point].block).unwrap_or(u32::MAX)
    }

    fn transfer(&self, point: PointId, &paths: &Certainty) -> Vec<(PointId, Certainty)> {
        let sent = if (self.kills)(point) { Certainty::No } else { paths };
        self.threads.points[point].outputs.iter().map(|link| (link.to, sent)).collect()
    }

    fn join(&self, _: PointId, paths: &mut Certainty, incoming: Certainty) -> bool {
        *paths != incoming && std::mem::replace(paths, Certainty::May) != Certainty::May
    }
}

impl<'a> Availability<'a> {
    pub fn new(threads: &'a Threads<'a>) -> Self {
        Self::with_kills(threads, |_| false)
    }

    /// The same, if no value got past the points that `kills` accepts.
    pub fn with_kills(threads: &'a Threads<'a>, kills: impl Fn(PointId) -> bool) -> Self {
        let seed = |link: Link| match threads.stretches[link.from].supply {
            Supply::Source(_) => Some((link.to, Certainty::Must)),
            Supply::Blocked(_) => Some((link.to, Certainty::No)),
            Supply::Point(_) => None,
        };
        Self {
            threads,
            points: solve(&Forwards { threads, kills }, threads.links().filter_map(seed)),
        }
    }

    pub fn at(&self, point: PointId) -> Certainty {
        self.points[point].unwrap_or(Certainty::No)
    }

    pub fn after(&self, stretch: StretchId) -> Certainty {
        match self.threads.stretches[stretch].supply {
            Supply::Source(_) => Certainty::Must,
            Supply::Blocked(_) => Certainty::No,
            Supply::Point(point) => self.at(point),
        }
    }
}

/// The points whose anticipability is Must. Every point leads to a user, so the others have May.
///
/// A path that loops for ever, or stops in a call, counts as one without a user: a computation
/// that may trap must not be moved before it.
#[derive(Default)]
pub struct Anticipation(SecondaryMap<PointId, bool>);

impl Anticipation {
    /// Leaves out the points that are `barred`, and whatever depends on them.
    pub fn new(threads: &Threads<'_>, barred: impl Fn(PointId) -> bool) -> Self {
        Self::least(threads, |known, id| {
            let point = &threads.points[id];
            let name = &threads.names[point.name];
            let is_harmless = name.loads == 0 && !name.traps;
            let arrives = |stretch| is_harmless || !threads.stretches[stretch].may_not_return;
            let leads_on = |edge: &Edge| {
                let mut links = point.outputs.iter().filter(|link| link.edge == *edge);
                links.any(|link| known.is_must(link.to) && arrives(link.from))
            };
            let edges = threads.body.graph.outgoing(point.block);
            !barred(id)
                && (point.users.iter().any(|user| arrives(user.stretch))
                    || (point.outputs.len() >= edges.len().max(1) && edges.iter().all(leads_on)))
        })
    }

    /// The points with exactly one user on every path, to which the estimators hoist consumers.
    pub fn of_one_user(threads: &Threads<'_>) -> Self {
        Self::least(threads, |known, id| {
            let point = &threads.points[id];
            let edges = threads.body.graph.outgoing(point.block);
            let leads_on = |edge: &Edge| {
                point.outputs.iter().any(|link| link.edge == *edge && known.is_must(link.to))
            };
            match point.users.len() {
                0 => point.outputs.len() == edges.len() && edges.iter().all(leads_on),
                users => users == 1 && point.outputs.is_empty(),
            }
        })
    }

    fn least(threads: &Threads<'_>, holds: impl Fn(&Self, PointId) -> bool) -> Self {
        let mut known = Self::default();
        let mut pending: Vec<_> = threads.points.keys().collect();
        while let Some(id) = pending.pop() {
            if !known.is_must(id) && holds(&known, id) {
                known.0[id] = true;
                let inputs = threads.points[id].inputs.iter();
                pending.extend(inputs.filter_map(|link| threads.stretches[link.from].point()));
            }
        }
        known
    }

    pub fn is_must(&self, point: PointId) -> bool {
        self.0[point]
    }
}
