use cranelift_entity::{PrimaryMap, SecondaryMap};
use laneway_flow::{Digraph, Graph, Order, Path};

use super::Folds;
use crate::plan::{CopyId, Plan};
use crate::profile::Flow;

/// Sweeps of the estimate. Each lets the shares of a loop's copies settle by one iteration.
const SWEEPS: usize = 24;

/// How often each copy of a plan, and each of its edges, would have run in training.
#[derive(Clone, Debug)]
pub struct Counts {
    pub copies: SecondaryMap<CopyId, u64>,
    /// In the order of [`Plan::edges`].
    pub edges: PrimaryMap<CopyId, Vec<u64>>,
    pub exact: bool,
}

impl Counts {
    /// Replays the paths through the plan. That is impossible if one starts at a block with several
    /// copies.
    pub fn replay(plan: &Plan, graph: &Graph, paths: &[Path]) -> Option<Self> {
        let copies_of = plan.by_block();
        let mut counts = Self {
            copies: SecondaryMap::new(),
            edges: plan.copies().map(|copy| vec![0; plan.successors(copy).count()]).collect(),
            exact: true,
        };
        for path in paths {
            let &[mut copy] = &copies_of[path.start][..] else { return None };
            let add = |total: &mut u64| *total = total.saturating_add(path.count);
            add(&mut counts.copies[copy]);
            for &edge in &path.edges {
                add(&mut counts.edges[copy][graph.slot(edge)]);
                copy = plan.follow(copy, edge, graph);
                add(&mut counts.copies[copy]);
            }
            if let Some(exit) = path.exit {
                add(&mut counts.edges[copy][graph.slot(exit)]);
            }
        }
        Some(counts)
    }

    /// Shares each block's count among its copies by what flows into them, and each edge's count
    /// among the copies that may take it.
    pub fn estimate(
        plan: &Plan,
        folds: &SecondaryMap<CopyId, Folds>,
        graph: &Graph,
        flow: &Flow,
    ) -> Self {
        let (copies_of, order) = (plan.by_block(), Order::new(graph));
        let mut edges: PrimaryMap<CopyId, Vec<f64>> =
            plan.copies().map(|copy| vec![0.0; plan.successors(copy).count()]).collect();
        let (mut inflow, mut runs) =
            (SecondaryMap::<CopyId, f64>::new(), SecondaryMap::<CopyId, f64>::new());
        inflow[plan.entry()] = 1.0;
        // An edge that decided copies already fill should attract less from the others.
        let mut pull = flow.edges.clone();
        for &block in std::iter::repeat_n(order.nodes(), SWEEPS).flatten() {
            let (copies, outgoing) = (&copies_of[block], graph.outgoing(block));
            let arriving: f64 = copies.iter().map(|&copy| inflow[copy].max(0.0)).sum();
            for &copy in copies {
                runs[copy] = flow.blocks[block] * share(inflow[copy].max(0.0), arriving);
                let open = |edge| if folds[copy].allows(edge) { pull[edge] } else { 0.0 };
                let total: f64 = outgoing.iter().map(|&edge| open(edge)).sum();
                for ((edge, next), taken) in plan.edges(copy, graph).zip(&mut edges[copy]) {
                    let now = runs[copy] * share(open(edge), total);
                    inflow[next] += now - std::mem::replace(taken, now);
                }
            }
            for (slot, &edge) in outgoing.iter().enumerate() {
                let taken: f64 = copies.iter().map(|&copy| edges[copy][slot]).sum();
                if taken > 0.0 {
                    pull[edge] *= flow.edges[edge] / taken;
                }
            }
        }
        let mut copies = SecondaryMap::new();
        runs.iter().for_each(|(copy, runs)| copies[copy] = runs.round() as u64);
        let rounded = |taken: &Vec<f64>| taken.iter().map(|count| count.round() as u64).collect();
        Self { copies, edges: edges.values().map(rounded).collect(), exact: false }
    }
}

fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}
