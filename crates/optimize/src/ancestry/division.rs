//! Divides a function's flow into paths. At each branch, the runs that came by one way go on as the
//! profiled paths did that had taken the same turns, as far as the counts of the edges allow.

use std::cmp::Reverse;
use std::rc::Rc;

use cranelift_entity::SecondaryMap;
use fixedbitset::FixedBitSet;
use laneway_flow::{Block, Digraph, Edge, Graph, Order, Path};

use super::Ancestry;
use super::descendant::{Descendant, EdgeOrigins};
use crate::code::FunctionId;
use crate::profile::Flow;

/// Only so many of a profiled function's paths are consulted.
const MOST_HABITS: usize = 1024;

/// No path is split off for less than this share of the hottest block's runs, or once there are so
/// many. The counts of edges may still force it.
const LEAST_SHARE: f64 = 0.001;
const MOST_PATHS: usize = 4096;

/// A turn that no consulted path took keeps this much of its usual chance.
const UNSEEN_CHANCE: f64 = 1e-4;

const FITTING_ROUNDS: usize = 12;

/// The turns are remembered for this many inlined functions.
const MOST_MEMORIES: usize = 6;

/// The hottest paths of a profiled function.
pub struct Habits {
    counts: Vec<f64>,
    /// The paths that take each edge.
    takers: SecondaryMap<Edge, FixedBitSet>,
    order: Order<Block>,
}

impl Habits {
    pub fn new(graph: &Graph, paths: &[Path]) -> Self {
        let mut paths = Vec::from_iter(paths);
        paths.sort_by_key(|it| Reverse(it.count));
        paths.truncate(MOST_HABITS);
        let mut takers: SecondaryMap<Edge, FixedBitSet> = SecondaryMap::new();
        for (number, path) in paths.iter().enumerate() {
            path.edges.iter().chain(&path.exit).for_each(|&it| takers[it].grow_and_insert(number));
        }
        let counts = paths.iter().map(|it| it.count as f64).collect();
        Self { counts, takers, order: Order::new(graph) }
    }
}

/// The paths of one profiled function that agree with the turns so far.
#[derive(Clone)]
struct Memory {
    function: FunctionId,
    /// That of the last branch. One that is no later belongs to another call or iteration.
    rank: Option<u32>,
    paths: Rc<FixedBitSet>,
}

/// Runs that have come the same way.
#[derive(Clone)]
struct Bundle {
    path: Path,
    memories: Vec<Memory>,
}

impl Bundle {
    fn agreeing(&self, function: FunctionId, rank: Option<u32>) -> Option<&FixedBitSet> {
        self.memories
            .iter()
            .find(|it| it.function == function && it.rank < rank)
            .map(|it| &*it.paths)
    }

    fn remember(&mut self, (function, edge): (FunctionId, Edge), branch: &Branch<'_>) {
        let takers = &branch.habits.takers[edge];
        let both = self.agreeing(function, branch.rank).map(|it| it & takers);
        let paths = Rc::new(both.filter(|it| !it.is_clear()).unwrap_or_else(|| takers.clone()));
        self.memories.retain(|it| it.function != function);
        self.memories.insert(0, Memory { function, rank: branch.rank, paths });
        self.memories.truncate(MOST_MEMORIES);
    }
}

/// A profiled branch.
struct Branch<'a> {
    function: FunctionId,
    habits: &'a Habits,
    rank: Option<u32>,
}

pub fn divide(
    function: &Descendant,
    flow: &Flow,
    origins: &EdgeOrigins,
    ancestry: &Ancestry,
) -> Vec<Path> {
    let (graph, order) = (&function.graph, Order::new(&function.graph));
    let is_cut = |edge| order.is_back_edge(graph.source(edge), graph.target(edge));
    // LLVM's counts include guesses for the targets that training missed.
    let is_untaken =
        |edge| origins[edge].is_some_and(|(id, it)| ancestry.profile.of(id).flow.edges[it] == 0.0);
    let least = LEAST_SHARE * flow.blocks.values().copied().fold(0.0, f64::max);
    let mut arriving: SecondaryMap<Block, Vec<Bundle>> = SecondaryMap::new();
    let (mut paths, mut count) = (Vec::new(), 0);
    for &block in order.nodes() {
        let mut bundles = std::mem::take(&mut arriving[block]);
        let restarts =
            graph.incoming(block).iter().filter(|&&it| is_cut(it)).map(|&it| flow.edges[it]);
        let starts = if block == graph.entry() { flow.blocks[block] } else { restarts.sum() };
        if starts >= 1.0 {
            let path = Path { start: block, edges: Vec::new(), exit: None, count: starts as u64 };
            bundles.push(Bundle { path, memories: Vec::new() });
        }
        let edges = graph.outgoing(block);
        if edges.is_empty() || bundles.is_empty() {
            paths.extend(bundles.into_iter().map(|it| it.path));
            continue;
        }
        let mut odds = Vec::from_iter(
            edges.iter().map(|&it| if is_untaken(it) { 0.0 } else { flow.edges[it] }),
        );
        if odds.iter().sum::<f64>() == 0.0 {
            odds = edges.iter().map(|&it| flow.edges[it]).collect();
        }
        let rows = Vec::from_iter(bundles.iter().map(|it| it.path.count));
        let columns = apportion(rows.iter().fold(0, |sum, &it| it.saturating_add(sum)), &odds);
        let branch = function.ending(block).and_then(|(function, block)| {
            let habits = ancestry.habits.get(&function)?;
            Some(Branch { function, habits, rank: habits.order.rank(block) })
        });
        let leanings =
            bundles.iter().map(|it| leanings(it, branch.as_ref(), edges, origins, &columns));
        let least = if count < MOST_PATHS { least.max(1.0) } else { f64::INFINITY };
        let shares = fit(leanings.collect(), &rows, &columns, least);
        for (bundle, shares) in bundles.into_iter().zip(shares) {
            let taken = Vec::from_iter(edges.iter().zip(shares).filter(|it| it.1 > 0));
            count += taken.len().saturating_sub(1);
            for (mut next, &(&edge, runs)) in std::iter::repeat_n(bundle, taken.len()).zip(&taken) {
                next.path.count = runs;
                if is_cut(edge) {
                    paths.push(Path { exit: Some(edge), ..next.path });
                    continue;
                }
                if let Some((origin, branch)) = origins[edge].zip(branch.as_ref()) {
                    next.remember(origin, branch);
                }
                next.path.edges.push(edge);
                arriving[graph.target(edge)].push(next);
            }
        }
    }
    paths
}

/// How likely the bundle is to take each edge. Without a memory, it goes as all runs do.
fn leanings(
    bundle: &Bundle,
    branch: Option<&Branch<'_>>,
    edges: &[Edge],
    origins: &EdgeOrigins,
    columns: &[u64],
) -> Vec<f64> {
    let usual = columns.iter().map(|&it| it as f64);
    let Some((branch, agreeing)) =
        branch.and_then(|it| Some((it, bundle.agreeing(it.function, it.rank)?)))
    else {
        return usual.collect();
    };
    let seen = |&edge: &Edge| {
        let takers = &branch.habits.takers[origins[edge]?.1];
        Some(agreeing.intersection(takers).map(|it| branch.habits.counts[it]).sum::<f64>())
    };
    let seen = Vec::from_iter(edges.iter().map(seen));
    let all_seen: f64 = seen.iter().flatten().sum();
    let known: f64 =
        seen.iter().zip(usual.clone()).filter(|it| it.0.is_some()).map(|it| it.1).sum();
    let lean = |(seen, usual): (&Option<f64>, f64)| match seen {
        Some(seen) if all_seen > 0.0 => known * seen / all_seen + UNSEEN_CHANCE * usual,
        _ => usual,
    };
    seen.iter().zip(usual).map(lean).collect()
}

/// Whole numbers in these proportions. An edge that ran keeps a run, if there are enough.
fn apportion(total: u64, odds: &[f64]) -> Vec<u64> {
    let likeliest =
        (0..odds.len()).max_by(|&a, &b| odds[a].total_cmp(&odds[b])).expect("it has edges");
    let (scale, mut left) = (total as f64 / odds.iter().sum::<f64>(), total);
    let mut shares = vec![0; odds.len()];
    for (place, &odds) in odds.iter().enumerate().filter(|it| it.0 != likeliest && *it.1 > 0.0) {
        shares[place] = ((odds * scale).round() as u64).max(1).min(left.saturating_sub(1));
        left -= shares[place];
    }
    shares[likeliest] = left;
    shares
}

/// A table with these sums that is close to `leanings`, by iterative proportional fitting. It has few
/// entries below `least`.
fn fit(mut leanings: Vec<Vec<f64>>, rows: &[u64], columns: &[u64], least: f64) -> Vec<Vec<u64>> {
    let factor = |wanted: u64, found: f64| if found > 0.0 { wanted as f64 / found } else { 0.0 };
    for _ in 0..if columns.len() > 1 { FITTING_ROUNDS } else { 0 } {
        for (row, &wanted) in leanings.iter_mut().zip(rows) {
            let factor = factor(wanted, row.iter().sum());
            row.iter_mut().for_each(|it| *it *= factor);
        }
        for (column, &wanted) in columns.iter().enumerate() {
            let factor = factor(wanted, leanings.iter().map(|row| row[column]).sum());
            leanings.iter_mut().for_each(|row| row[column] *= factor);
        }
    }
    let (mut rows, mut columns) = (rows.to_vec(), columns.to_vec());
    let mut table = vec![vec![0; columns.len()]; rows.len()];
    let mut cells = Vec::from_iter((0..rows.len()).flat_map(|row| {
        let used = columns.iter().enumerate().filter(|it| *it.1 > 0);
        used.map(move |(column, _)| (row, column))
    }));
    cells.sort_by(|a, b| leanings[b.0][b.1].total_cmp(&leanings[a.0][a.1]));
    let large = cells.iter().map(|&it| (it, leanings[it.0][it.1])).take_while(|it| it.1 >= least);
    for ((row, column), wanted) in large.chain(cells.iter().map(|&it| (it, f64::INFINITY))) {
        let runs = (wanted as u64).min(rows[row]).min(columns[column]);
        table[row][column] += runs;
        rows[row] -= runs;
        columns[column] -= runs;
    }
    table
}
