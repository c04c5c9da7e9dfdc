use cranelift_entity::{PrimaryMap, SecondaryMap};
use laneway_flow::{Block, Digraph, Edge, Graph, Path};

use super::{Copy, Plan};

/// How often each copy of a plan, and each of its edges, would have run in training.
#[derive(Clone, Debug)]
pub struct Counts {
    pub copies: SecondaryMap<Copy, u64>,
    /// In the order of [`Plan::edges`].
    pub edges: PrimaryMap<Copy, Vec<u64>>,
}

impl Counts {
    /// Replays the paths through the plan. The counts are exact if no path starts at a block that
    /// has several copies; such a path is credited to the first.
    pub fn replay(plan: &Plan, graph: &Graph, paths: &[Path]) -> Self {
        let mut first_copies: SecondaryMap<Block, Option<Copy>> = SecondaryMap::new();
        for copy in plan.copies().rev() {
            first_copies[plan.block(copy)] = Some(copy);
        }
        let mut slots: SecondaryMap<Edge, usize> = SecondaryMap::new();
        for block in graph.blocks() {
            graph.outgoing(block).iter().enumerate().for_each(|(slot, &edge)| slots[edge] = slot);
        }
        let mut counts = Self {
            copies: SecondaryMap::new(),
            edges: plan.copies().map(|copy| vec![0; plan.successors(copy).count()]).collect(),
        };
        for path in paths {
            let Some(mut copy) = first_copies[path.start] else { continue };
            let add = |total: &mut u64| *total = total.saturating_add(path.count);
            add(&mut counts.copies[copy]);
            for &edge in &path.edges {
                add(&mut counts.edges[copy][slots[edge]]);
                copy = plan.copies[copy].successors[slots[edge]];
                add(&mut counts.copies[copy]);
            }
            if let Some(exit) = path.exit {
                add(&mut counts.edges[copy][slots[exit]]);
            }
        }
        counts
    }
}
