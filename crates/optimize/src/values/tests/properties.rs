//! The thesis's theorems, on random programs and their traces.

use std::collections::BTreeSet;

use proptest::prelude::{Strategy as _, prop, prop_assert, prop_assert_eq, proptest};

use super::*;
use crate::values::threads::Supply;

const REACHES: [Reach; 2] = [Reach::Separable, GENERAL];
const ROUNDING: f64 = 1e-6;

fn inputs() -> impl proptest::strategy::Strategy<Value = Vec<Vec<u64>>> {
    prop::collection::vec(prop::collection::vec(0..16u64, 17), 24).no_shrink()
}

/// Each function, with the whole of each of its calls in the runs that finished.
fn traces<'a>(program: &'a Functions, inputs: &[Vec<u64>]) -> Vec<(&'a Function, Vec<Path>)> {
    let mut traces: Vec<_> = program.0.iter().map(|function| (function, Vec::new())).collect();
    let runs = inputs.iter().map(|input| run(program, &[], input)).filter(|run| run.finished);
    for (function, edges) in runs.flat_map(|run| run.calls) {
        traces[function.0 as usize].1.push(whole_path(edges, 1));
    }
    traces
}

/// Follows the threads along a trace, and counts the users that find their value.
fn true_reuse(threads: &Threads<'_>, trace: &Path) -> f64 {
    let (mut available, mut reuse) = (BTreeSet::new(), 0);
    let blocks = trace.blocks(&threads.body.graph);
    for (block, edge) in blocks.zip(trace.edges.iter().copied().map(Some).chain([None])) {
        let has_value = |stretch| match threads.stretches[stretch].supply {
            Supply::Point(point) => available.contains(&point),
            ref supply => matches!(supply, Supply::Source(_)),
        };
        let users = threads.users.iter().filter(|it| threads.stretches[it.stretch].block == block);
        reuse += users.filter(|user| has_value(user.stretch)).count();
        let taken = threads.links().filter(|link| Some(link.edge) == edge && has_value(link.from));
        available = taken.map(|link| link.to).collect();
    }
    reuse as f64
}

/// The function with every obstacle to copying and to inserting taken away.
fn unhindered(function: &Function) -> Function {
    let mut body = function.body.clone();
    for (block, code) in &mut body.blocks {
        code.copyable = block.index() != 0;
        if let crate::code::Exit::Indirect(_) | crate::code::Exit::Other = code.exit {
            code.exit = crate::code::Exit::Jump;
        }
    }
    Function { body }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_carrier_has_the_value_that_it_replaces(program in random_program(), inputs in inputs()) {
        let training = profile(&program, &Vec::from_iter(inputs[..8].iter().map(|it| run(&program, &[], it))));
        use PreStrategy::{Motion, Restructuring, Speculation};
        let models: [(_, &dyn CostModel); 4] =
            [(Motion, &Stress), (Restructuring, &Stress), (Speculation, &Stress), (Speculation, &Profit { price: 0.0 })];
        for (pre, model) in models {
            let patch = |(id, code): (_, &Function)| {
                (id, patch(code, &training.of(id).flow, Options { pre, ..OPTIONS }, model).0)
            };
            let patches: Vec<_> = (0..).map(function).zip(&program.0).map(patch).collect();
            for input in &inputs {
                prop_assert_eq!(run_patched(&program, &patches, input).effects, run(&program, &[], input).effects);
            }
        }
    }

    #[test]
    fn the_true_reuse_lies_within_all_bounds_and_they_keep_their_order(program in random_program(), inputs in inputs()) {
        for (function, traces) in traces(&program, &inputs) {
            let flow = Flow::new(&function.body.graph, &traces);
            for reach in REACHES {
                let threads = &all_threads(function, &flow, reach);
                let available = &Availability::new(threads);
                let truth = Bounds::exactly(traces.iter().map(|it| true_reuse(threads, it)).sum());
                let encloses = |outer: Bounds, inner: Bounds| {
                    outer.lower <= inner.lower + ROUNDING && inner.upper <= outer.upper + ROUNDING
                };
                let mut bounds = CMP_ESTIMATORS.map(|it| estimate(threads, available, it)).to_vec();
                bounds.push(truth);
                prop_assert!(bounds.windows(2).all(|it| encloses(it[0], it[1])), "{reach:?} {bounds:?}");
                let by_users = estimate(threads, available, Estimator::Pre);
                prop_assert!(encloses(by_users, truth), "{reach:?} {by_users:?} {truth:?}");
            }
        }
    }

    /// Restructuring adds none by itself, and the motion of MR is that of M on the new graph.
    #[test]
    fn safe_motion_adds_no_computation_to_any_path(program in random_program(), inputs in inputs()) {
        for (function, traces) in traces(&program, &inputs) {
            let flow = Flow::default();
            for reach in REACHES {
                prop_assert_eq!(motion(&mut all_threads(function, &flow, reach), PreStrategy::Restructuring).0.carriers.values().filter(|it| matches!(it.0, Carrier::Computed(..))).count(), 0);
                let (patch, ..) = motion(&mut all_threads(function, &flow, reach), PreStrategy::Motion);
                for trace in &traces {
                    let flow = Flow::new(&function.body.graph, std::slice::from_ref(trace));
                    let (removed, inserted) = balance(&patch, &function.body, &flow);
                    prop_assert!(inserted <= removed, "{reach:?} {trace:?} {patch:#?}");
                }
            }
        }
    }

    #[test]
    fn restructuring_leaves_no_redundancy_on_separable_graphs(program in random_program()) {
        let flow = Flow::default();
        for function in program.0.iter().map(unhindered) {
            for strategy in [PreStrategy::Restructuring, PreStrategy::MotionThenRestructuring] {
                let Some(plan) = separated(&mut all_threads(&function, &flow, Reach::Separable), strategy) else { continue };
                let function = unfolded(&function.body, &plan);
                let threads = &mut all_threads(&function, &flow, Reach::Separable);
                let available = Availability::new(threads);
                let redundant = threads.users.iter().filter(|it| available.after(it.stretch) != Certainty::No).count();
                if !threads.stretches.values().any(|it| matches!(it.supply, Supply::Blocked(Obstacle::Budget))) {
                    prop_assert_eq!(motion(threads, strategy).0.reused.len(), redundant, "{:?}", strategy);
                }
            }
        }
    }

    #[test]
    fn speculation_gains_at_least_what_motion_does_on_its_profile(program in random_program(), inputs in inputs()) {
        for (function, traces) in traces(&program, &inputs) {
            let flow = Flow::new(&function.body.graph, &traces);
            for reach in REACHES {
                let [safe, speculative, selective] = [PreStrategy::Motion, PreStrategy::Speculation, PreStrategy::Combined].map(|strategy| {
                    let (_, removed, inserted) = motion(&mut all_threads(function, &flow, reach), strategy);
                    removed - inserted
                });
                prop_assert!(0.0 <= safe && safe <= speculative.min(selective), "{reach:?}: {safe}, {speculative}, {selective}");
            }
        }
    }
}
