//! The profile store: what the planners know of how each function ran.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph, Edge, Graph, Order, Path};
use laneway_paths::{Kind, Profile, Role, Step, Transfer, Walk, bounds};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::code::{FunctionId, Value};
use crate::runs::Runs;

/// Paths made up from edge counts stop at this many for each block of a function.
const MOST_PATHS_PER_BLOCK: usize = 2;

/// A function that it lacks did not run. One whose graph has changed is *stale* until it is counted
/// again or estimated, and has no counts meanwhile.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ProfileStore {
    functions: FxHashMap<FunctionId, FunctionProfile>,
    stale: BTreeSet<FunctionId>,
    pub(crate) trails: Vec<Trail>,
    /// Whether the trails come from context paths, whose lanes keep a callee to themselves.
    pub(crate) has_contexts: bool,
    /// Each function's share of the original's time. It outlasts changes to the function.
    times: FxHashMap<FunctionId, f64>,
    /// Stands for every function that did not run.
    cold: FunctionProfile,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FunctionProfile {
    pub flow: Flow,
    /// Its Ball-Larus paths. There are none if only its edges have counts.
    pub paths: Vec<Path>,
    /// When each of `paths` ran. It is empty if that is not known.
    pub path_runs: Vec<Runs>,
    /// Its paths that go on past one back edge, as edges, with their counts.
    pub loops: Vec<(Vec<Edge>, Runs)>,
    /// What was seen at the sites of guards, each by the instruction that it lies before.
    pub values: Vec<(Value, Observation)>,
}

/// The value that a site had most often, if one had a majority.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Observation {
    pub usual: u64,
    pub hits: u64,
    pub runs: u64,
}

impl Observation {
    pub fn add(&mut self, other: Self) {
        self.runs = self.runs.saturating_add(other.runs);
        if self.usual == other.usual {
            self.hits = self.hits.saturating_add(other.hits);
        } else if self.hits < other.hits {
            (self.usual, self.hits) = (other.usual, other.hits);
        }
    }
}

/// A gapless path that passes a call or a return.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trail {
    pub moves: Vec<Move>,
    pub count: Runs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Move {
    Edge(FunctionId, Edge),
    /// Into the call that ends a block of this function.
    Call(FunctionId, Block),
    /// From a block of the callee, back to the call that ends a block of this function.
    Return {
        from: Block,
        to: (FunctionId, Block),
    },
}

impl Move {
    fn function(self) -> FunctionId {
        match self {
            Self::Edge(function, _) | Self::Call(function, _) => function,
            Self::Return { to, .. } => to.0,
        }
    }
}

impl ProfileStore {
    /// The counts of `profile` for the functions that still `fit`.
    pub fn new(profile: &Profile, fits: impl Fn(laneway_paths::FunctionId) -> bool) -> Self {
        let functions = &profile.program().functions;
        let ids = Vec::from_iter(functions.values().map(|function| FunctionId::of(&function.name)));
        let id = |place: laneway_paths::FunctionId| ids[place.as_u32() as usize];
        let mut store = Self { has_contexts: profile.kind() == Kind::Context, ..Self::default() };
        let fitting = functions.keys().filter(|&place| fits(place));
        store.functions.extend(fitting.map(|place| (id(place), FunctionProfile::default())));
        for (place, paths) in profile.acyclic_paths().into_iter().filter(|it| fits(it.0)) {
            store.record(id(place), &functions[place].graph, paths);
        }
        let (mut path_runs, mut orders) = (FxHashMap::default(), FxHashMap::default());
        each_walk(profile, |walk, count| {
            if !walk.steps.iter().all(|step| fits(step.function)) {
                return;
            }
            let moves = moves(&walk, id);
            let edge =
                |step: &Move| if let Move::Edge(_, edge) = *step { Some(edge) } else { None };
            match moves.iter().map(edge).collect::<Option<Vec<_>>>() {
                Some(mut edges) if walk.role == Role::Loop => {
                    let place = walk.steps[0].function;
                    let graph = &functions[place].graph;
                    let order = orders.entry(place).or_insert_with(|| Order::new(graph));
                    // If the last step is left by a back edge, the next pair counts that.
                    if edges.len() == walk.steps.len() {
                        edges.pop_if(|&mut it| {
                            order.is_back_edge(graph.source(it), graph.target(it))
                        });
                    }
                    store.entry(id(place)).loops.push((edges, count));
                }
                Some(edges) if count.spread() > 0 => {
                    let Step { function, block, .. } = walk.steps[0];
                    path_runs.insert((id(function), block, edges), count);
                }
                Some(_) => {}
                None => store.trails.push(Trail { moves, count }),
            }
        });
        for (&function, known) in store.functions.iter_mut().filter(|_| !path_runs.is_empty()) {
            let runs = |path: &Path| {
                let edges = Vec::from_iter(path.edges.iter().copied().chain(path.exit));
                path_runs
                    .get(&(function, path.start, edges))
                    .copied()
                    .unwrap_or(Runs::undivided(path.count))
            };
            known.path_runs = known.paths.iter().map(runs).collect();
        }
        store
    }

    /// What it knows of each of these groups of functions alone.
    pub fn divided(mut self, groups: &[Vec<FunctionId>]) -> Vec<Self> {
        let (mut places, mut parts) = (FxHashMap::default(), Vec::new());
        for (place, group) in groups.iter().enumerate() {
            places.extend(group.iter().map(|&it| (it, place)));
            let functions = group.iter().filter_map(|it| self.functions.remove_entry(it)).collect();
            parts.push(Self { functions, has_contexts: self.has_contexts, ..Self::default() });
        }
        for trail in self.trails {
            let mut visited = trail.moves.iter().map(|it| places.get(&it.function()));
            if let Some(place) = visited.next().flatten()
                && visited.all(|it| it == Some(place))
            {
                parts[*place].trails.push(trail);
            }
        }
        parts
    }

    pub fn of(&self, function: FunctionId) -> &FunctionProfile {
        self.functions.get(&function).unwrap_or(&self.cold)
    }

    pub(crate) fn entry(&mut self, function: FunctionId) -> &mut FunctionProfile {
        self.stale.remove(&function);
        self.functions.entry(function).or_default()
    }

    /// Adds some of a function's Ball-Larus paths.
    pub fn record(&mut self, function: FunctionId, graph: &Graph, paths: Vec<Path>) {
        let known = self.entry(function);
        known.flow.add(graph, &paths);
        known.paths.extend(paths);
    }

    pub fn observe(&mut self, function: FunctionId, before: Value, observation: Observation) {
        self.entry(function).values.push((before, observation));
    }

    pub fn add_time(&mut self, function: FunctionId, share: f64) {
        *self.times.entry(function).or_default() += share;
    }

    /// The share of the original's time that a timer found in the function, and in whatever the
    /// original's compiler inlined there. It differs from run to run and no plan holds it, so no choice
    /// of code may depend on it.
    pub fn time_of(&self, function: FunctionId) -> f64 {
        self.times.get(&function).copied().unwrap_or_default()
    }

    /// Takes over all that a later profile knows.
    pub fn update(&mut self, later: Self) {
        (self.trails, self.has_contexts) = (Vec::new(), later.has_contexts);
        self.fill_in(later);
    }

    /// Adds the profile of functions that had no paths.
    pub fn fill_in(&mut self, more: Self) {
        self.stale.retain(|function| !more.functions.contains_key(function));
        self.functions.extend(more.functions);
        self.trails.extend(more.trails);
    }

    /// Forgets the counts of functions whose graphs have changed.
    pub fn invalidate(&mut self, changed: impl IntoIterator<Item = FunctionId>) {
        for function in changed {
            self.functions.remove(&function);
            self.stale.insert(function);
        }
        let stale = &self.stale;
        self.trails.retain(|trail| trail.moves.iter().all(|it| !stale.contains(&it.function())));
    }

    pub fn is_stale(&self, function: FunctionId) -> bool {
        self.stale.contains(&function)
    }

    /// Whether it is stale, or has counts of edges alone.
    pub fn lacks_paths(&self, function: FunctionId) -> bool {
        let known = self.of(function);
        self.is_stale(function) || known.paths.is_empty() && known.runs() > 0.0
    }

    /// Gives a function counts of edges alone.
    pub fn estimate_edges(&mut self, function: FunctionId, flow: Flow) {
        *self.entry(function) = FunctionProfile { flow, ..FunctionProfile::default() };
    }

    /// Gives a function paths that agree with its edge counts: each takes the edge with the most
    /// flow left.
    pub fn estimate_paths(&mut self, function: FunctionId, graph: &Graph, mut flow: Flow) {
        let order = Order::new(graph);
        let is_cut = |edge| order.is_back_edge(graph.source(edge), graph.target(edge));
        let mut starts = vec![(graph.entry(), flow.blocks[graph.entry()])];
        starts
            .extend(graph.edges().filter(|&e| is_cut(e)).map(|e| (graph.target(e), flow.edges[e])));
        let mut paths = Vec::new();
        while paths.len() < graph.node_count() * MOST_PATHS_PER_BLOCK {
            let (start, left) =
                starts.iter_mut().max_by(|a, b| a.1.total_cmp(&b.1)).expect("the entry");
            let busiest = |block| {
                graph
                    .outgoing(block)
                    .iter()
                    .copied()
                    .max_by(|&a, &b| flow.edges[a].total_cmp(&flow.edges[b]))
            };
            let onwards =
                |&edge: &Edge| if is_cut(edge) { None } else { busiest(graph.target(edge)) };
            let mut edges: Vec<_> = std::iter::successors(busiest(*start), onwards).collect();
            let count = edges.iter().map(|&edge| flow.edges[edge]).fold(*left, f64::min);
            if count < 1.0 {
                break;
            }
            *left -= count;
            edges.iter().for_each(|&edge| flow.edges[edge] -= count);
            let exit = edges.pop_if(|edge| is_cut(*edge));
            paths.push(Path { start: *start, edges, exit, count: count as u64 });
        }
        *self.entry(function) = FunctionProfile::default();
        self.record(function, graph, paths);
    }
}

impl FunctionProfile {
    /// How often its hottest block ran.
    pub fn runs(&self) -> f64 {
        self.flow.blocks.values().copied().fold(0.0, f64::max)
    }
}

/// Visits the longest paths that the profile counts or, if it trimmed its pairs, that it proves.
fn each_walk(profile: &Profile, mut visit: impl FnMut(Walk, Runs)) {
    let kind = profile.kind();
    if matches!(kind, Kind::Overlap { .. }) && kind != Kind::WHOLE_PAIRS {
        return bounds::definite_walks(profile, |walk, count| visit(walk, Runs::undivided(count)));
    }
    let mut parts = profile.parts().into_iter().peekable();
    for (id, count) in profile.counts() {
        let parts = parts.next_if(|it| it.0 == id).map(|it| it.1).unwrap_or_default();
        visit(profile.walk(id), Runs::new(count, parts));
    }
}

/// The part of a walk that it counts, with nothing skipped.
fn moves(walk: &Walk, id: impl Fn(laneway_paths::FunctionId) -> FunctionId) -> Vec<Move> {
    let steps = &walk.steps[if walk.role == Role::Whole { walk.boundary } else { 0 }..];
    let mut moves = Vec::new();
    let mut returned = false;
    for (index, step) in steps.iter().enumerate() {
        // The edge to the return site is part of the return.
        let is_return_edge = std::mem::replace(&mut returned, step.next == Transfer::Return);
        match (step.next, steps.get(index + 1)) {
            (Transfer::Edge(edge), _) if !is_return_edge => {
                moves.push(Move::Edge(id(step.function), edge))
            }
            (Transfer::Call, _) => moves.push(Move::Call(id(step.function), step.block)),
            (Transfer::Return, Some(next)) => {
                moves.push(Move::Return { from: step.block, to: (id(next.function), next.block) });
            }
            (Transfer::Surrogate, _) => moves.clear(),
            _ => {}
        }
    }
    moves
}

/// How often each block and edge of a graph ran.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Flow {
    pub blocks: SecondaryMap<Block, f64>,
    pub edges: SecondaryMap<Edge, f64>,
}

impl Flow {
    pub fn new(graph: &Graph, paths: &[Path]) -> Self {
        let mut flow = Self::default();
        flow.add(graph, paths);
        flow
    }

    fn add(&mut self, graph: &Graph, paths: &[Path]) {
        for path in paths {
            let count = path.count as f64;
            path.blocks(graph).for_each(|block| self.blocks[block] += count);
            path.edges.iter().chain(&path.exit).for_each(|&edge| self.edges[edge] += count);
        }
    }
}

#[cfg(test)]
mod tests {
    use cranelift_entity::EntityRef;
    use laneway_paths::testing::{self, Run};

    use super::*;
    use crate::testing::{correlated_branches, function, train};

    /// A loop through block 2 or 3, whose last block may also leave it or go on through block 5.
    fn looping() -> laneway_paths::Program {
        let edges = [(0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (4, 1), (4, 5), (4, 6), (5, 1)];
        testing::program([testing::function("f", Graph::new(7, edges), &[])])
    }

    fn thrice_through(block: usize) -> Vec<Run> {
        vec![Run::new(0, &[0, 1, block, 4, 1, block, 4, 1, block, 4, 6], []); 5]
    }

    /// How often the loop's paths took `edges`, and in how many parts.
    fn taking(profile: &Profile, edges: &[usize]) -> (f64, usize) {
        let (store, edges) =
            (ProfileStore::new(profile, |_| true), edges.iter().map(|&it| Edge::new(it)));
        let (edges, loops) = (Vec::from_iter(edges), &store.of(FunctionId::of("f")).loops);
        let runs = |path: &(Vec<Edge>, Runs)| {
            path.1 * path.0.windows(edges.len()).filter(|it| *it == edges).count() as f64
        };
        let runs: Runs = loops.iter().map(runs).sum();
        (runs.total, runs.spread())
    }

    #[test]
    fn a_trimmed_profile_gives_the_longer_paths_that_it_proves() {
        let profile =
            testing::profile(looping(), Kind::Overlap { degree: Some(0) }, &thrice_through(2));
        assert_eq!(taking(&profile, &[3, 5, 1, 3]), (10.0, 0));
    }

    #[test]
    fn whole_pairs_keep_their_parts_and_count_each_back_edge_once() {
        let periods = [2, 3, 2].map(thrice_through);
        let profile = testing::divided_profile(looping(), Kind::WHOLE_PAIRS, &periods);
        assert_eq!(taking(&profile, &[3, 5, 1, 3]), (20.0, 2));
        assert_eq!(taking(&profile, &[5]), (30.0, 3));
        assert_eq!(taking(&profile, &[7]), (15.0, 3), "the way out of the loop stays");
        let store = ProfileStore::new(&profile, |_| true);
        let known = store.of(FunctionId::of("f"));
        let counts = known.path_runs.iter().map(|it| (it.total as u64, it.spread() as u64));
        assert!(counts.eq(known.paths.iter().map(|path| (path.count, path.count / 5))));
    }

    #[test]
    fn a_changed_function_has_no_counts_until_it_is_counted_or_estimated() {
        let (program, id) = (correlated_branches(), function(0));
        let (graph, counted) =
            (&program.body(id).graph, train(&program, &[&[1, 1], &[9, 9], &[9, 9]]));
        let mut store = counted.clone();
        store.invalidate([id, function(1)]);
        assert!(store.is_stale(id) && store.of(id).runs() == 0.0 && store.trails.is_empty());

        let mut estimated = store.clone();
        estimated.estimate_edges(id, counted.of(id).flow.clone());
        assert!(!estimated.is_stale(id) && estimated.lacks_paths(id));
        estimated.estimate_paths(id, graph, counted.of(id).flow.clone());
        assert!(
            !estimated.lacks_paths(id) && estimated.of(id).flow.edges == counted.of(id).flow.edges
        );

        store.update(counted);
        assert!(!store.is_stale(id) && store.of(id).runs() == 3.0 && store.is_stale(function(1)));
    }
}
