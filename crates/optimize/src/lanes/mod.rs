//! Express lanes, after Melski and Reps, "The Interprocedural Express-Lane Transformation".
//!
//! A *lane* is a copy of a hot path that can be left anywhere but entered only at its start. With
//! no merges in it, the analysis knows more there. This module picks the lanes, and builds their
//! automaton (section 3.3). The code that they run through may be one function, or a function
//! with some of its callees.
//!
//! ```text
//!   if (shared) lock();            if (shared) { lock(); work(); unlock(); }
//!   work();                  =>    else work();
//!   if (shared) unlock();
//! ```

mod automaton;
mod gains;
mod pieces;
mod stress;
#[cfg(test)]
mod tests;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Edge, Path};

pub(crate) use self::automaton::{HotPathAutomaton, InContext};
use self::pieces::Pieces;
use crate::Worth;
use crate::calls::Boundary;
use crate::code::Body;
use crate::facts::Baseline;

/// The paper's share of executed instructions that hot paths cover.
const COVERAGE: f64 = 0.99;

/// The edges that a lane follows.
pub(crate) type Lane = Vec<Edge>;

/// Which lanes are made, and which of their copies survive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strategy {
    /// Only the stretches of paths on which the analysis names a gain that pays for its size.
    Gains,
    /// As in the paper: every path at least this hot (see [`least_hot_work`]), then a reduction.
    Coverage { least_work: u64, reduction: Reduction },
    /// Every lane that fits, for testing.
    Stress(Reduction),
}

/// How the copies that gained nothing are merged (section 4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    None,
    /// Strategy 1: the coarsest partition that keeps decided branches.
    PartitionForBranches,
    /// Strategy 2: the coarsest partition and edge redirection, keeping every finding.
    RedirectForAll,
    /// Strategy 3: the coarsest partition and edge redirection, keeping decided branches.
    RedirectForBranches,
}

impl Strategy {
    pub(crate) fn reduction(self) -> Reduction {
        match self {
            // Its lanes are trimmed to their gains before they are made.
            Self::Gains => Reduction::None,
            Self::Coverage { reduction, .. } | Self::Stress(reduction) => reduction,
        }
    }
}

/// The paths that lanes are chosen from.
pub(crate) struct Paths<'a> {
    pub local: &'a [Path],
    /// Paths across back edges if `crosses_back_edges`, and otherwise across calls and returns.
    pub crossing: &'a [(Lane, u64)],
    pub crosses_back_edges: bool,
    pub boundaries: &'a SecondaryMap<Edge, Boundary>,
}

/// Groups of lanes, each to be taken or left whole. Under [`Strategy::Coverage`] there is one, and
/// only its reduced product can tell its worth.
pub(crate) fn offers(
    baseline: &Baseline<'_>,
    paths: &Paths<'_>,
    strategy: Strategy,
    price: f64,
) -> Vec<(Worth, Vec<Lane>)> {
    match strategy {
        Strategy::Gains => gains::offers(baseline, paths, price),
        Strategy::Stress(_) => {
            let local = paths.local.iter().map(|path| (path.edges.clone(), path.count));
            stress::offers(baseline.body, &Vec::from_iter(local.chain(paths.crossing.to_vec())))
        }
        Strategy::Coverage { least_work, .. } => {
            let Pieces { local, crossing } = Pieces::new(baseline, paths);
            // The paper's paths never pass a back edge.
            let mut hot = if paths.crosses_back_edges { local } else { crossing };
            hot.retain(|(lane, count)| lane_work(baseline.body, lane, *count) >= least_work);
            hot.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
            vec![(Worth::default(), hot.into_iter().map(|(lane, _)| lane).collect())]
        }
    }
}

fn lane_work(body: &Body, edges: &[Edge], count: u64) -> u64 {
    let start = edges.first().map(|&edge| body.graph.source(edge));
    let blocks = start.into_iter().chain(edges.iter().map(|&edge| body.graph.target(edge)));
    blocks.map(|block| u64::from(body.blocks[block].size)).sum::<u64>().saturating_mul(count)
}

/// The instructions that all executions of `path` took.
pub fn path_work(body: &Body, path: &Path) -> u64 {
    let size: u64 = path.blocks(&body.graph).map(|block| u64::from(body.blocks[block].size)).sum();
    size.saturating_mul(path.count)
}

/// Given the work of each of a program's paths, the work of the coldest that counts as hot.
pub fn least_hot_work(mut works: Vec<u64>) -> u64 {
    works.sort_unstable_by(|a, b| b.cmp(a));
    let mut uncovered = works.iter().map(|&work| work as f64).sum::<f64>() * COVERAGE;
    let completes = |work: &u64| {
        uncovered -= *work as f64;
        uncovered <= 0.0
    };
    works.into_iter().find(completes).unwrap_or(0)
}
