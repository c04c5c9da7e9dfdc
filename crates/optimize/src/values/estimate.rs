//! Bounds on reuse from edge counts (chapter 5).
//!
//! Edge counts are exact outside the *region* where a value is available on only some paths and
//! used on only some. What enters it with the value is *produced*, what enters without is *stolen*,
//! and the estimators differ in how well they know which entries lead to which exits.

use std::collections::BTreeSet;
use std::iter::Sum;

use laneway_flow::Network;

use super::lattice::{Anticipation, Availability, Certainty};
use super::threads::{Link, PointId, Supply, Threads, User};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    /// Each user by itself, against all the generators and insertions that reach it.
    Pre,
    /// CMP-1: one region, in which every entry reaches every exit.
    Single,
    /// CMP-c: the same for each connected region.
    Connected,
    /// CMP-r: a flow from entries to the exits that they reach.
    Reachable,
    /// CMP-f: a flow along the region's own edges.
    Flow,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Bounds {
    pub lower: f64,
    pub upper: f64,
}

impl Bounds {
    pub fn exactly(count: f64) -> Self {
        Self { lower: count, upper: count }
    }

    fn of_flows(consumed: f64, produced: f64, stolen: f64) -> Self {
        let upper = produced.min(consumed);
        Self { lower: (consumed - stolen).clamp(0.0, upper), upper }
    }
}

impl Sum for Bounds {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let add = |a: Self, b: Self| Self { lower: a.lower + b.lower, upper: a.upper + b.upper };
        parts.fold(Self::default(), add)
    }
}

/// How often the users found their value available.
pub fn estimate(
    threads: &Threads<'_>,
    available: &Availability<'_>,
    estimator: Estimator,
) -> Bounds {
    if estimator == Estimator::Pre {
        return threads.users.iter().map(|&user| of_user(threads, available, user)).sum();
    }
    let consumes = Anticipation::of_one_user(threads);
    let is_partial = |point| available.at(point) == Certainty::May;
    let users =
        threads.users.iter().filter(|user| available.after(user.stretch) == Certainty::Must);
    let producers = threads.links().filter(|link| {
        available.after(link.from) == Certainty::Must
            && is_partial(link.to)
            && consumes.is_must(link.to)
    });
    let definite = users.map(|&user| threads.runs(user)).sum::<f64>()
        + producers.map(|link| threads.flow.edges[link.edge]).sum::<f64>();

    let mut parts = threads.components(|point| is_partial(point) && !consumes.is_must(point));
    if estimator == Estimator::Single {
        parts = vec![parts.concat()];
    }
    let region = |points| CmpRegion::new(threads, available, points, |it| consumes.is_must(it));
    let uncertain = parts.into_iter().map(|points| region(points).bounds(estimator));
    uncertain.chain([Bounds::exactly(definite)]).sum()
}

/// The PRE estimator (Figure 5.4).
pub fn of_user(threads: &Threads<'_>, available: &Availability<'_>, user: User) -> Bounds {
    let runs = threads.runs(user);
    match available.after(user.stretch) {
        Certainty::Must => return Bounds::exactly(runs),
        Certainty::No => return Bounds::default(),
        Certainty::May => {}
    }
    let (mut produced, mut stolen) = (0.0, 0.0);
    for link in links_before(threads, available, user) {
        let count = threads.flow.edges[link.edge];
        match threads.stretches[link.from].supply {
            Supply::Source(_) => produced += count,
            _ if available.after(link.from) == Certainty::No => stolen += count,
            _ => {}
        }
    }
    Bounds::of_flows(runs, produced, stolen)
}

/// The links that lead to a user, back to where its value is generated or never available.
pub fn links_before(threads: &Threads<'_>, available: &Availability<'_>, user: User) -> Vec<Link> {
    let (mut links, mut seen, mut pending) = (Vec::new(), BTreeSet::new(), vec![user.stretch]);
    while let Some(stretch) = pending.pop() {
        if let Some(point) = threads.stretches[stretch].point()
            && available.at(point) != Certainty::No
            && seen.insert(point)
        {
            links.extend(&threads.points[point].inputs);
            pending.extend(threads.points[point].inputs.iter().map(|link| link.from));
        }
    }
    links
}

/// Some points at which a value is partly available, with the ways in and out.
pub struct CmpRegion<'a> {
    pub threads: &'a Threads<'a>,
    pub points: BTreeSet<PointId>,
    /// Each with whether it brings the value.
    pub entries: Vec<(Link, bool)>,
    /// Each with the point that it starts from.
    pub inner: Vec<(PointId, Link)>,
    /// The ways out that consume the value: a link, or else a user in the point's block.
    pub exits: Vec<(PointId, Option<Link>)>,
}

#[derive(PartialEq, Eq, Hash)]
enum Node {
    Point(PointId),
    Entry(usize),
    Exit(usize),
    Duplicated,
}

impl<'a> CmpRegion<'a> {
    pub fn new(
        threads: &'a Threads<'a>,
        available: &Availability<'_>,
        points: Vec<PointId>,
        consumes: impl Fn(PointId) -> bool,
    ) -> Self {
        let points = BTreeSet::from_iter(points);
        let (mut entries, mut inner, mut exits) = (Vec::new(), Vec::new(), Vec::new());
        for &id in &points {
            let point = &threads.points[id];
            for &link in &point.inputs {
                match threads.stretches[link.from].point().filter(|it| points.contains(it)) {
                    Some(from) => inner.push((from, link)),
                    None => entries.push((link, available.after(link.from) == Certainty::Must)),
                }
            }
            let leaving = point.outputs.iter().filter(|it| !points.contains(&it.to));
            exits.extend(leaving.filter(|it| consumes(it.to)).map(|&link| (id, Some(link))));
            exits.extend(point.users.iter().map(|_| (id, None)));
        }
        Self { threads, points, entries, inner, exits }
    }

    pub fn count(&self, link: Link) -> f64 {
        self.threads.flow.edges[link.edge]
    }

    fn exit_count(&self, (point, link): (PointId, Option<Link>)) -> f64 {
        let runs = self.threads.flow.blocks[self.threads.points[point].block];
        link.map_or(runs, |link| self.count(link))
    }

    pub fn consumed(&self) -> f64 {
        self.exits.iter().map(|&exit| self.exit_count(exit)).sum()
    }

    /// The flow that a point adds, where synonyms part and one value feeds several threads.
    fn duplicated(&self, id: PointId) -> f64 {
        let (point, flow) = (&self.threads.points[id], self.threads.flow);
        let mut edges = BTreeSet::new();
        let further =
            point.outputs.iter().filter(|it| !edges.insert(it.edge) || !point.users.is_empty());
        further.map(|&link| self.count(link)).sum::<f64>()
            + point.users.len().saturating_sub(1) as f64 * flow.blocks[point.block]
    }

    /// The bounds of the reuse that passes through the region.
    pub fn bounds(&self, estimator: Estimator) -> Bounds {
        let [produced, stolen] = [true, false].map(|brings| match estimator {
            Estimator::Flow => self.flow(brings, |link| self.count(link)),
            Estimator::Reachable => self.flow_by_reach(brings),
            _ => {
                self.entering(brings).map(|it| self.count(it)).sum::<f64>() + self.all_duplicated()
            }
        });
        Bounds::of_flows(self.consumed(), produced, stolen)
    }

    fn entering(&self, brings: bool) -> impl Iterator<Item = Link> {
        self.entries.iter().filter(move |entry| entry.1 == brings).map(|entry| entry.0)
    }

    fn all_duplicated(&self) -> f64 {
        self.points.iter().map(|&point| self.duplicated(point)).sum()
    }

    fn flow_by_reach(&self, brings: bool) -> f64 {
        let mut network = Network::default();
        for (index, link) in self.entering(brings).enumerate() {
            network.supply(Node::Entry(index), self.count(link));
            network.connect(Node::Entry(index), Node::Point(link.to), f64::INFINITY);
        }
        for &(from, link) in &self.inner {
            network.connect(Node::Point(from), Node::Point(link.to), f64::INFINITY);
        }
        network.supply(Node::Duplicated, self.all_duplicated());
        for (index, &exit) in self.exits.iter().enumerate() {
            network.connect(Node::Point(exit.0), Node::Exit(index), f64::INFINITY);
            network.connect(Node::Duplicated, Node::Exit(index), f64::INFINITY);
            network.drain(Node::Exit(index), self.exit_count(exit));
        }
        network.cut().flow
    }

    /// The most that can flow to the exits from the entries that bring the value, or from the rest.
    pub fn flow(&self, brings: bool, capacity: impl Fn(Link) -> f64) -> f64 {
        let mut network = Network::default();
        self.entering(brings).for_each(|link| network.supply(link.to, capacity(link)));
        self.points.iter().for_each(|&point| network.supply(point, self.duplicated(point)));
        self.inner.iter().for_each(|&(from, link)| network.connect(from, link.to, capacity(link)));
        self.exits.iter().for_each(|&exit| network.drain(exit.0, self.exit_count(exit)));
        network.cut().flow
    }
}
