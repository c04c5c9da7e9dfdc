//! How far extensions reach: the paper's overlapping graphs, for loops, entries and returns.
//!
//! An extension of degree `k` takes `k` decisions, and stops in the block that would take the next.
//! It stops sooner where its region ends.

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph, Edge, Graph};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::loops::loop_blocks;
use crate::numbering::acyclic::Acyclic;
use crate::program::{Function, Site};
use crate::{Step, Transfer};

/// By default the degree is the region's maximum divided by this. The paper found that enough.
const DEFAULT_DEGREE_DIVISOR: u32 = 3;

pub struct Regions {
    entry_degree: u32,
    loops: FxHashMap<Block, Loop>,
    /// The degree of the extensions that start after each block's last call.
    return_degrees: SecondaryMap<Block, u32>,
}

struct Loop {
    blocks: FxHashSet<Block>,
    degree: u32,
}

/// Where one extension may go.
pub struct Region<'a> {
    degree: u32,
    /// For a loop, its blocks.
    within: Option<&'a FxHashSet<Block>>,
    /// For a return, the call.
    after: Option<Site>,
}

impl Regions {
    pub fn new(function: &Function, paths: &Acyclic, degree: Option<u32>) -> Self {
        let graph = &function.graph;
        let choose = |most: u32| degree.unwrap_or(most.div_ceil(DEFAULT_DEGREE_DIVISOR));
        let blocks = paths.order.nodes();

        let mut loops = FxHashMap::default();
        for &header in blocks {
            let Some(blocks) = loop_blocks(graph, &paths.order, header) else { continue };
            let mut in_order: Vec<Block> = blocks.iter().copied().collect();
            in_order.sort_by_key(|&block| paths.order.rank(block));
            let most = most_decisions(graph, paths, &in_order, Some(&blocks), |_| false)[&header];
            loops.insert(header, Loop { blocks, degree: choose(most) });
        }
        let from_entry = most_decisions(graph, paths, blocks, None, |_| false)[&graph.entry()];
        let has_call = |block: Block| !function.blocks[block].calls.is_empty();
        let after_calls = most_decisions(graph, paths, blocks, None, has_call);
        let return_degrees =
            blocks.iter().map(|block| (*block, choose(after_calls[block]))).collect();
        Self { entry_degree: choose(from_entry), loops, return_degrees }
    }

    pub fn of_entry(&self) -> Region<'_> {
        Region { degree: self.entry_degree, within: None, after: None }
    }

    pub fn of_loop(&self, header: Block) -> Option<Region<'_>> {
        let Loop { blocks, degree } = self.loops.get(&header)?;
        Some(Region { degree: *degree, within: Some(blocks), after: None })
    }

    pub fn after_call(&self, site: Site) -> Region<'_> {
        Region { degree: self.return_degrees[site.block], within: None, after: Some(site) }
    }
}

impl Region<'_> {
    /// Keeps as much of a path as belongs to the extension.
    pub fn trim(
        &self,
        function: &Function,
        paths: &Acyclic,
        whole: impl Iterator<Item = Step>,
    ) -> Vec<Step> {
        let graph = &function.graph;
        let mut steps = Vec::new();
        let mut decisions = 0;
        for mut step in whole {
            if let Some(site) = self.after {
                step.parts.start = if steps.is_empty() { site.call + 1 } else { 0 };
                if step.parts.len() > 1 {
                    let parts = step.parts.start..step.parts.start + 1;
                    steps.push(Step { parts, next: Transfer::End, ..step });
                    break;
                }
            }
            decisions += u32::from(is_predicate(graph, step.block));
            let onward = |&edge: &Edge| continues(graph, paths, self.within, edge);
            if decisions > self.degree || !graph.outgoing(step.block).iter().any(onward) {
                steps.push(Step { next: Transfer::End, ..step });
                break;
            }
            let leaves = !matches!(step.next, Transfer::Edge(edge) if onward(&edge));
            steps.push(step);
            if leaves {
                break;
            }
        }
        steps
    }
}

fn is_predicate(graph: &Graph, block: Block) -> bool {
    graph.outgoing(block).len() > 1
}

fn continues(
    graph: &Graph,
    paths: &Acyclic,
    within: Option<&FxHashSet<Block>>,
    edge: Edge,
) -> bool {
    !paths.is_cut(edge) && within.is_none_or(|blocks| blocks.contains(&graph.target(edge)))
}

/// The most decisions that an extension can take from the end of each of `blocks`, which are in
/// order. It goes no further once it has entered a block that `stops`.
fn most_decisions(
    graph: &Graph,
    paths: &Acyclic,
    blocks: &[Block],
    within: Option<&FxHashSet<Block>>,
    stops: impl Fn(Block) -> bool,
) -> FxHashMap<Block, u32> {
    let mut most = FxHashMap::default();
    for &block in blocks.iter().rev() {
        let onward = graph.outgoing(block).iter().filter(|&&e| continues(graph, paths, within, e));
        let targets = onward.map(|&edge| graph.target(edge));
        let rest = targets.map(|target| if stops(target) { 0 } else { most[&target] }).max();
        most.insert(block, rest.map_or(0, |rest| rest + u32::from(is_predicate(graph, block))));
    }
    most
}
