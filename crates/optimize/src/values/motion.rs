//! Decides which users reuse a value, and on which edges it is computed for them.
//!
//! PRE(M) follows section 6.3.1.2. PRE(MS) is the minimum cut of section 6.3.2.1, on the general
//! graph too: its network also prices registers, code, and the tests that guard stores.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;
use laneway_flow::Network;

use super::guards::Sharing;
use super::insertion::Insertions;
use super::lattice::{Availability, Certainty};
use super::names::{Name, Term};
use super::pressure::Pressure;
use super::threads::{Link, PointId, StretchId, Supply, Threads, User};
use crate::code::Value;
use crate::cost::{CostModel, MotionTerm, Worth};
use crate::options::PreStrategy;

const MOST_ROUNDS: usize = 4;

/// The users that reuse a value, and the stretches that hold it. Any other link into a point that
/// they need gets the computation inserted.
#[derive(Default)]
pub struct Choice {
    pub users: Vec<User>,
    pub held: BTreeSet<StretchId>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node {
    Point(PointId),
    Stretch(StretchId),
}

/// A connected part of the graph, which is decided as one.
struct Web {
    points: Vec<PointId>,
    users: Vec<User>,
}

pub struct Chooser<'a> {
    threads: &'a Threads<'a>,
    available: &'a Availability<'a>,
    insertions: &'a Insertions<'a>,
    model: &'a dyn CostModel,
    pressure: Pressure,
    sharing: Sharing,
}

/// The work that one reuse of the instruction's result saves.
pub fn work(threads: &Threads<'_>, user: Value) -> f64 {
    threads.body.values[user].traits.work.into()
}

impl<'a> Chooser<'a> {
    pub fn new(
        threads: &'a Threads<'a>,
        available: &'a Availability<'a>,
        insertions: &'a Insertions<'a>,
        model: &'a dyn CostModel,
    ) -> Self {
        let stretches = threads.stretches.keys().filter(|&it| available.after(it) != Certainty::No);
        let sharing = Sharing::among(threads, stretches);
        let pressure = Pressure::new(threads.body, threads.flow);
        Self { threads, available, insertions, model, pressure, sharing }
    }

    /// At first every load that could share a guard is taken to. Then it chooses again with the
    /// guards that are really shared, until those stay the same.
    pub fn choose(mut self, strategy: PreStrategy) -> Choice {
        let (free, mut rounds) = (self.pressure.clone(), 1..MOST_ROUNDS);
        loop {
            let choice = self.choose_once(strategy);
            let sharing = Sharing::among(self.threads, choice.held.iter().copied());
            if sharing == self.sharing || sharing == Sharing::default() || rounds.next().is_none() {
                return choice;
            }
            (self.sharing, self.pressure) = (sharing, free.clone());
        }
    }

    /// Takes the webs hottest first, since they compete for registers.
    fn choose_once(&mut self, strategy: PreStrategy) -> Choice {
        let supplied: Option<SecondaryMap<PointId, bool>> = match strategy {
            PreStrategy::Speculation | PreStrategy::Combined => None,
            PreStrategy::Restructuring => {
                let points = self.threads.points.keys();
                Some(points.map(|it| (it, self.available.at(it) == Certainty::Must)).collect())
            }
            _ => Some(self.insertions.hoisting(self.available).supplied),
        };
        let mut all = Choice::default();
        for web in self.webs() {
            if all.users.len() > self.model.limits().reused_values {
                break;
            }
            let choice = match &supplied {
                Some(supplied) => self.by_motion(&web, supplied),
                None => self.by_speculation(&web),
            };
            let ty = self.threads.body.values[web.users[0].value].ty;
            choice
                .held
                .iter()
                .for_each(|&it| self.pressure.take(self.threads.stretches[it].block, ty));
            all.users.extend(choice.users);
            all.held.extend(choice.held);
        }
        all
    }

    fn webs(&self) -> Vec<Web> {
        let Self { threads, available, .. } = self;
        let with_users = |points: Vec<PointId>| {
            let users = points.iter().flat_map(|&it| threads.points[it].users.clone()).collect();
            Web { points, users }
        };
        let local = threads
            .users
            .iter()
            .filter(|user| matches!(threads.stretches[user.stretch].supply, Supply::Source(_)));
        let mut webs: Vec<_> =
            (threads.components(|it| available.at(it) != Certainty::No).into_iter())
                .map(with_users)
                .chain(local.map(|&user| Web { points: Vec::new(), users: vec![user] }))
                .collect();
        let gain = |web: &Web| web.users.iter().map(|&user| self.gain(user)).sum::<f64>();
        webs.sort_by_cached_key(|web| std::cmp::Reverse(gain(web) as u64));
        webs
    }

    fn gain(&self, user: User) -> f64 {
        let (runs, work) = (self.threads.runs(user), work(self.threads, user.value));
        self.model.weigh(MotionTerm::Reuse { runs, work })
    }

    fn insertion_cost(&self, link: Link) -> f64 {
        let threads = self.threads;
        let (runs, work) =
            (threads.flow.edges[link.edge], work(threads, threads.points[link.to].like));
        let name = threads.stretches[link.from].name;
        let operands = name.map_or(0.0, |name| self.operand_instructions(name));
        self.model.weigh(MotionTerm::Insertion { runs, work, operands })
    }

    /// An estimate of what computing the operands again takes, beyond an addressing mode.
    fn operand_instructions(&self, name: Name) -> f64 {
        let own = |part: Name| match &self.threads.names[part].term {
            Term::Apply(..) => 1.0,
            Term::Sum(sum) => sum.parts.len().saturating_sub(1) as f64,
            _ => 0.0,
        };
        let parts = self.threads.names[name].term.parts().into_iter();
        parts.map(|part| own(part) + self.operand_instructions(part)).sum()
    }

    fn holding_cost(&self, id: StretchId, like: Value) -> f64 {
        let (threads, stretch) = (self.threads, &self.threads.stretches[id]);
        let has_register = self.pressure.has_room(stretch.block, threads.body.values[like].ty);
        let guard = |&(store, name): &(Value, Name)| self.sharing.cost(threads, store, name);
        let (runs, guards) =
            (threads.flow.blocks[stretch.block], stretch.guards.iter().map(guard).sum());
        self.model.weigh(MotionTerm::Holding { runs, has_register, guards })
    }

    fn links(&self, web: &Web) -> impl Iterator<Item = Link> {
        web.points.iter().flat_map(|&point| self.threads.points[point].inputs.iter().copied())
    }

    /// All that motion can do in the web, or nothing if that does not pay.
    fn by_motion(&self, web: &Web, supplied: &SecondaryMap<PointId, bool>) -> Choice {
        let has_value = |stretch: StretchId| match self.threads.stretches[stretch].supply {
            Supply::Point(point) => supplied[point],
            ref supply => matches!(supply, Supply::Source(_)),
        };
        let users: Vec<_> = web.users.iter().copied().filter(|it| has_value(it.stretch)).collect();
        let (choice, inserted) = self.needed(users, has_value);
        let cost = inserted.into_iter().map(|link| self.insertion_cost(link)).sum::<f64>()
            + choice.held.iter().map(|&it| self.holding_cost(it, web.users[0].value)).sum::<f64>();
        let gain: f64 = choice.users.iter().map(|&user| self.gain(user)).sum();
        if self.model.pays(Worth { saved: gain - cost, added: 0 }) {
            choice
        } else {
            Choice::default()
        }
    }

    /// The sink's side of the cut has the value.
    fn by_speculation(&self, web: &Web) -> Choice {
        let mut network = Network::default();
        let mut stretches = BTreeSet::new();
        for link in self.links(web) {
            let is_safe = self.insertions.is_safe(link);
            let cost = if is_safe { self.insertion_cost(link) } else { f64::INFINITY };
            network.connect(Node::Stretch(link.from), Node::Point(link.to), cost);
            stretches.insert(link.from);
        }
        for &user in &web.users {
            network.drain(Node::Stretch(user.stretch), self.gain(user));
            stretches.insert(user.stretch);
        }
        for id in stretches {
            if self.available.after(id) == Certainty::No {
                network.supply(Node::Stretch(id), f64::INFINITY);
                continue;
            }
            network.supply(Node::Stretch(id), self.holding_cost(id, web.users[0].value));
            if let Some(point) = self.threads.stretches[id].point() {
                network.connect(Node::Point(point), Node::Stretch(id), f64::INFINITY);
            }
        }
        let cut = network.cut();
        let has_value = |stretch| cut.is_on_sink_side(Node::Stretch(stretch));
        let users = web.users.iter().copied().filter(|user| has_value(user.stretch)).collect();
        self.needed(users, has_value).0
    }

    /// What the users depend on, and the links on which that takes an insertion.
    fn needed(
        &self,
        users: Vec<User>,
        has_value: impl Fn(StretchId) -> bool,
    ) -> (Choice, Vec<Link>) {
        let mut pending: Vec<_> = users.iter().map(|user| user.stretch).collect();
        let (mut held, mut points, mut inserted) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
        while let Some(stretch) = pending.pop() {
            held.insert(stretch);
            let point = self.threads.stretches[stretch].point().filter(|&it| points.insert(it));
            for &link in point.iter().flat_map(|&point| &self.threads.points[point].inputs) {
                match has_value(link.from) {
                    true => pending.push(link.from),
                    false => inserted.push(link),
                }
            }
        }
        (Choice { users, held }, inserted)
    }
}
