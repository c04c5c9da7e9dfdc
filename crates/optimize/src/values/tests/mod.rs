mod properties;
mod thesis;

use cranelift_entity::EntityRef;
use laneway_flow::{Block, Edge, Path};

use super::estimate::{Estimator, estimate};
use super::lattice::Certainty;
use super::*;
use crate::cost::{MotionTerm, Profit, Stress};
use crate::edit::Carrier;
use crate::plan::Plan;
use crate::testing::*;

const GENERAL: Reach = Reach::General { window: 3 };

/// From the loosest bounds to the tightest.
const CMP_ESTIMATORS: [Estimator; 4] =
    [Estimator::Single, Estimator::Connected, Estimator::Reachable, Estimator::Flow];

/// Counts executed computations alone, as the thesis does.
struct Computations;

impl CostModel for Computations {
    fn price(&self) -> f64 {
        0.0
    }

    fn pays(&self, _: Worth) -> bool {
        true
    }

    fn weigh(&self, term: MotionTerm) -> f64 {
        match term {
            MotionTerm::Reuse { runs, .. } | MotionTerm::Insertion { runs, .. } => runs,
            MotionTerm::Holding { .. } => 0.0,
        }
    }
}

fn all_threads<'a>(function: &'a Function, flow: &'a Flow, reach: Reach) -> Threads<'a> {
    threads(function, flow, reach, false, &Stress)
}

/// What a strategy's motion does, and the executed computations that it removes and inserts.
fn motion(threads: &mut Threads<'_>, strategy: PreStrategy) -> (Patch, f64, f64) {
    let patch = choose(threads, strategy, &Computations);
    let (removed, inserted) = balance(&patch, threads.body, threads.flow);
    (patch, removed, inserted)
}

fn balance(patch: &Patch, body: &crate::code::Body, flow: &Flow) -> (f64, f64) {
    let removed = patch.reused.iter().map(|it| flow.blocks[body.values[it.0].block.unwrap()]);
    let inserted = patch.carriers.values().map(|(carrier, _)| match carrier {
        Carrier::Computed(edge, _) => flow.edges[*edge],
        _ => 0.0,
    });
    (removed.sum(), inserted.sum())
}

/// The plan of all the separations that `strategy` accepts.
fn separated(threads: &mut Threads<'_>, strategy: PreStrategy) -> Option<Plan> {
    let verdicts = restructure::verdicts(threads, &[], strategy, &Stress);
    let automaton =
        AvailabilityAutomaton::new(verdicts.iter().map(|it| &it.outcome.as_ref().unwrap().1));
    Some(Plan::unsplit(&threads.body.graph).times(threads.body, &automaton, 2_000)?.0)
}

fn whole_path(edges: Vec<Edge>, count: u64) -> Path {
    Path { start: Block::new(0), edges, exit: None, count }
}
