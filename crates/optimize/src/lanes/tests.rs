use std::collections::HashMap;

use cranelift_entity::EntityRef;
use proptest::prelude::{prop, prop_assert, prop_assert_eq, proptest};

use super::*;
use crate::code::{Binary, Op, Predicate, Type};
use crate::testing::*;

const REDUCTIONS: [Reduction; 4] = [
    Reduction::None,
    Reduction::PartitionForBranches,
    Reduction::RedirectForAll,
    Reduction::RedirectForBranches,
];

fn coverage(reduction: Reduction) -> Strategy {
    Strategy::Coverage { least_work: 0, reduction }
}

fn train(function: &Function, inputs: &[&[u64]]) -> Vec<Path> {
    let runs: Vec<_> = inputs.iter().map(|input| run(&function.body, input)).collect();
    profile(&function.body, &runs)
}

fn rewrite(function: &Function, paths: &[Path], strategy: Strategy, price: f64) -> Rewrite {
    let planner = Planner::new(function, paths, strategy);
    planner.rewrite(planner.offers(price)).unwrap()
}

/// How many copies each block has.
fn copies(function: &Function, rewrite: &Rewrite) -> Vec<usize> {
    let plan = rewrite.plan();
    let count = |block| plan.copies().filter(|&copy| plan.block(copy) == block).count();
    function.body.graph.blocks().map(count).collect()
}

fn branches_removed(rewrite: &Rewrite) -> u64 {
    let decided = rewrite.plan().copies().filter(|&copy| rewrite.folds(copy).decided.is_some());
    decided.map(|copy| rewrite.counts().copies[copy]).sum()
}

#[test]
fn only_the_merge_that_hides_a_fact_is_split() {
    let function = correlated_branches();
    let paths = train(&function, &[&[1, 1], &[1, 9], &[5, 1], &[9, 9]]);
    let unreduced = rewrite(&function, &paths, coverage(Reduction::None), 0.0);
    assert_eq!(copies(&function, &unreduced), [1, 1, 2, 2, 4, 4, 5]);
    for strategy in REDUCTIONS[1..].iter().map(|&r| coverage(r)).chain([Strategy::Gains]) {
        let reduced = rewrite(&function, &paths, strategy, 0.0);
        assert_eq!(copies(&function, &reduced), [1, 1, 1, 1, 2, 1, 1], "{strategy:?}");
        assert_eq!(branches_removed(&reduced), 2);
    }
}

#[test]
fn a_lane_that_does_not_earn_its_size_is_not_made() {
    let function = correlated_branches();
    let paths = train(&function, &[&[1, 1]]);
    assert_eq!(copies(&function, &rewrite(&function, &paths, Strategy::Gains, 1.5)), [1; 7]);
}

/// `if (y < 8) b1; b2; if (x < 4) b3 else b4; b5; if (x < 4) b6; b7`. Training takes b1 only with
/// b3, so the partition sees two copies of b2 that gain different things.
#[test]
fn redirection_merges_what_the_partition_cannot() {
    let edges = [(0, 1), (0, 2), (1, 2), (2, 3), (2, 4), (3, 5), (4, 5), (5, 6), (5, 7), (6, 7)];
    let mut builder = Builder::new(8, &edges);
    let (x, y) = (builder.argument(Type::Integer(4)), builder.argument(Type::Integer(4)));
    let (four, eight) = (builder.constant(4), builder.constant(8));
    builder.branch(0, Predicate::BELOW, y, eight);
    builder.branch(2, Predicate::BELOW, x, four);
    builder.branch(5, Predicate::BELOW, x, four);
    let function = builder.finish();
    let paths = train(&function, &[&[1, 1], &[1, 9], &[5, 9]]);
    let of = |reduction| rewrite(&function, &paths, coverage(reduction), 0.0);
    assert_eq!(copies(&function, &of(Reduction::PartitionForBranches))[2], 2);
    let redirected = of(Reduction::RedirectForBranches);
    assert_eq!(copies(&function, &redirected)[2], 1);
    assert_eq!(branches_removed(&redirected), 3);
}

/// `for (i = 0; i < n; i++) if (i < 0) b3`: widening must leave the counter its sign.
#[test]
fn a_counter_keeps_its_lower_bound() {
    let mut builder = Builder::new(6, &[(0, 1), (1, 2), (1, 5), (2, 3), (2, 4), (3, 4), (4, 1)]);
    let n = builder.argument(Type::Integer(4));
    let (zero, one) = (builder.constant(0), builder.constant(1));
    let i = builder.push(1, Type::Integer(4), Op::Phi(Vec::new()));
    let next = builder.push(4, Type::Integer(4), Op::Binary(Binary::Add, i, one));
    builder.0.values[i].op = Op::Phi(vec![(builder.edge(0, 1), zero), (builder.edge(4, 1), next)]);
    builder.branch(1, Predicate::LESS, i, n);
    builder.branch(2, Predicate::LESS, i, zero);
    let never_negative = builder.edge(2, 4);
    let rewrite = rewrite(&builder.finish(), &[], Strategy::Gains, 0.0);
    let decided: Vec<_> =
        rewrite.plan().copies().filter_map(|c| rewrite.folds(c).decided).collect();
    assert_eq!(decided, [never_negative]);
}

#[test]
fn the_hot_paths_cover_nearly_all_the_work() {
    assert_eq!(least_hot_work(vec![5, 900, 4, 91]), 91);
    assert_eq!(least_hot_work(Vec::new()), 0);
}

proptest! {
    #![proptest_config(seeded(300))]

    /// Runs that training did not see follow the plan block for block, and every fold is true on
    /// them. On the training runs, the counts are exact.
    #[test]
    fn plans_agree_with_full_traces(
        function in random_function(),
        inputs in prop::collection::vec(prop::collection::vec(0..16u64, 17), 24),
    ) {
        let body = &function.body;
        let runs: Vec<_> = inputs.iter().map(|input| run(body, input)).collect();
        let paths = profile(body, &runs[..6]);
        let strategies = REDUCTIONS.iter().flat_map(|&r| [coverage(r), Strategy::Stress(r)]);
        for strategy in strategies.chain([Strategy::Gains]) {
            let rewrite = rewrite(&function, &paths, strategy, 0.0);
            let plan = rewrite.plan();
            let mut trained: HashMap<Copy, u64> = HashMap::new();
            for (index, steps) in runs.iter().enumerate() {
                let mut copy = Copy::new(0);
                for step in steps {
                    prop_assert_eq!(plan.block(copy), step.block);
                    *trained.entry(copy).or_default() += u64::from(index < 6);
                    let folds = rewrite.folds(copy);
                    prop_assert!(folds.constants.iter().all(|(v, c)| step.results[v] == *c));
                    let Some(exit) = step.exit else { break };
                    prop_assert!(folds.decided.is_none_or(|edge| edge == exit));
                    copy = plan.edges(copy, &body.graph).find(|edge| edge.0 == exit).unwrap().1;
                }
            }
            if !matches!(strategy, Strategy::Stress(_)) {
                prop_assert!(trained.iter().all(|(&copy, &n)| rewrite.counts().copies[copy] == n));
            }
        }
    }
}
