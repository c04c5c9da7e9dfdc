//! Finds the branches that decide which copy of a block a path runs.
//!
//! ```text
//!      a          Only c' has the change. From b, no other copy of c can be reached, and from a,
//!     / \         one can. So the route to c' is the edge from a to b.
//!    b   |
//!    |   |
//!    c'  c
//! ```

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use laneway_flow::{Block, Edge, Graph, Order};
use laneway_optimize::plan::CopyId;
use laneway_optimize::split::Rewrite;
use laneway_report::change_log::Unseen;

const MOST_ROUTES: usize = 6;
const MOST_TURNS: usize = 4;

#[derive(Default)]
pub struct Route {
    /// In the order in which they are taken.
    pub edges: Vec<Edge>,
    pub depends_on: Option<Unseen>,
}

/// The copies that a rewrite leaves reachable.
pub struct Copies<'a> {
    rewrite: &'a Rewrite,
    graph: &'a Graph,
    ways_in: BTreeMap<CopyId, Vec<WayIn>>,
    by_block: BTreeMap<Block, Vec<CopyId>>,
}

struct WayIn {
    from: CopyId,
    /// The edge, or else what stands behind this way.
    by: Result<Edge, Unseen>,
    runs: u64,
}

/// The copies of a block that take an edge to where only the wanted copies lie ahead.
#[derive(Default)]
struct Decision {
    copies: Vec<CopyId>,
    runs: u64,
}

impl Route {
    fn unseen(reason: Unseen) -> Self {
        Self { edges: Vec::new(), depends_on: Some(reason) }
    }
}

impl<'a> Copies<'a> {
    pub fn new(rewrite: &'a Rewrite, graph: &'a Graph) -> Self {
        let (Rewrite { plan, folds, counts, .. }, order) = (rewrite, Order::new(graph));
        let mut ways_in = BTreeMap::from([(CopyId::ENTRY, Vec::new())]);
        let (mut by_block, mut pending) = (BTreeMap::<_, Vec<_>>::new(), vec![CopyId::ENTRY]);
        while let Some(from) = pending.pop() {
            by_block.entry(plan.block(from)).or_default().push(from);
            let returns = folds[from].binding.as_ref().map_or(&[][..], |it| &it.returns);
            let edges = plan.edges(from, graph).zip(&counts.edges[from]);
            for ((edge, next), &runs) in edges.filter(|it| folds[from].allows(it.0.0)) {
                let (targets, by) = match returns {
                    [first, _, ..] if *first == next => (returns, Err(Unseen::Other)),
                    _ if order.is_back_edge(graph.source(edge), graph.target(edge)) => {
                        (&[next][..], Err(Unseen::EarlierIteration))
                    }
                    _ => (&[next][..], Ok(edge)),
                };
                for &target in targets {
                    pending.extend((!ways_in.contains_key(&target)).then_some(target));
                    ways_in.entry(target).or_default().push(WayIn { from, by, runs });
                }
            }
        }
        Self { rewrite, graph, ways_in, by_block }
    }

    pub fn reachable(&self) -> impl Iterator<Item = CopyId> {
        self.ways_in.keys().copied()
    }

    /// Whether its block has other copies.
    pub fn is_copied(&self, copy: CopyId) -> bool {
        self.siblings(copy).len() > 1
    }

    /// Whether paths that would join at its block stay apart from there on.
    pub fn begins_apart(&self, copy: CopyId) -> bool {
        self.is_copied(copy) && self.ways_in[&copy].iter().any(|it| !self.is_copied(it.from))
    }

    /// The hottest first. `chosen` are copies of one block.
    pub fn routes_to(&self, chosen: &[CopyId]) -> Vec<Route> {
        let others = self.siblings(chosen[0]).iter().filter(|it| !chosen.contains(it));
        self.routes(chosen, others.copied().collect(), MOST_ROUTES, MOST_TURNS)
    }

    fn routes(
        &self,
        wanted: &[CopyId],
        unwanted: Vec<CopyId>,
        room: usize,
        turns: usize,
    ) -> Vec<Route> {
        if unwanted.is_empty() {
            return vec![Route::default()];
        } else if turns == 0 {
            return vec![Route::unseen(Unseen::Other)];
        }
        let doubtful = self.leading_to(unwanted);
        let (decisions, mut unseen) = self.decisions(wanted, &doubtful);
        let mut routes = Vec::new();
        for (edge, Decision { copies, runs }) in decisions {
            if routes.len() >= room {
                unseen.extend((runs > 0).then_some(Unseen::Other));
                continue;
            }
            // From other copies of the branch, the same edge may lead astray.
            let leads_astray = |&it: &CopyId| {
                let Rewrite { plan, folds, .. } = self.rewrite;
                let mut ways = plan.edges(it, self.graph).filter(|it| it.0 == edge);
                folds[it].allows(edge) && ways.any(|it| doubtful.contains(&it.1))
            };
            let astray = self.siblings(copies[0]).iter().copied().filter(leads_astray).collect();
            for mut route in self.routes(&copies, astray, room - routes.len(), turns - 1) {
                route.edges.push(edge);
                routes.push(route);
            }
        }
        routes.extend(unseen.into_iter().map(Route::unseen));
        routes
    }

    /// `copies`, and all that lead to them within an iteration.
    fn leading_to(&self, mut copies: Vec<CopyId>) -> BTreeSet<CopyId> {
        let mut found = BTreeSet::from_iter(copies.iter().copied());
        while let Some(copy) = copies.pop() {
            let forward =
                self.ways_in[&copy].iter().filter(|it| it.by != Err(Unseen::EarlierIteration));
            copies.extend(forward.map(|it| it.from).filter(|&it| found.insert(it)));
        }
        found
    }

    /// Goes back from `wanted` as far as the `doubtful` copies. Returns the edges out of those, the
    /// hottest first, and the other ways in.
    fn decisions(
        &self,
        wanted: &[CopyId],
        doubtful: &BTreeSet<CopyId>,
    ) -> (Vec<(Edge, Decision)>, BTreeSet<Unseen>) {
        let (mut decisions, mut unseen) = (BTreeMap::<Edge, Decision>::new(), BTreeSet::new());
        let (mut seen, mut pending) =
            (BTreeSet::from_iter(wanted.iter().copied()), wanted.to_vec());
        while let Some(copy) = pending.pop() {
            // The unwanted copies then come only in later iterations.
            unseen.extend((copy == CopyId::ENTRY).then_some(Unseen::Other));
            for &WayIn { from, by, runs } in &self.ways_in[&copy] {
                match (by, doubtful.contains(&from)) {
                    (Err(reason @ Unseen::EarlierIteration), _) | (Err(reason), true) => {
                        unseen.insert(reason);
                    }
                    (Ok(edge), true) => {
                        let decision = decisions.entry(edge).or_default();
                        decision.copies.push(from);
                        decision.runs = decision.runs.saturating_add(runs);
                    }
                    (_, false) => pending.extend(seen.insert(from).then_some(from)),
                }
            }
        }
        let mut decisions = Vec::from_iter(decisions);
        decisions.sort_by_key(|it| Reverse(it.1.runs));
        (decisions, unseen)
    }

    fn siblings(&self, copy: CopyId) -> &[CopyId] {
        &self.by_block[&self.rewrite.plan.block(copy)]
    }
}
