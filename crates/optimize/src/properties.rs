//! Every planner, on random programs, against an interpreter.

use proptest::prelude::{prop, prop_assert_eq, proptest};

use crate::lanes::{Reduction, Strategy};
use crate::testing::*;
use crate::values::{self, Reach};
use crate::{Settings, across_calls, within_functions};

const TRAINING_RUNS: usize = 8;

fn all_settings() -> Vec<Settings> {
    use Reduction::*;
    let reductions = [None, PartitionForBranches, RedirectForAll, RedirectForBranches].into_iter();
    let strategies = reductions
        .flat_map(|it| [Strategy::Coverage { least_work: 0, reduction: it }, Strategy::Stress(it)]);
    let with_lanes = strategies.chain([Strategy::Gains]).map(lanes);
    let combined = with_lanes.flat_map(|it| [it, Settings { branches: true, ..it }]);
    let values = |strategy| Some(values::Options { strategy, reach: Reach::General { window: 2 } });
    let with_values = [
        Settings { values: values(values::Strategy::Msr), ..lanes(Strategy::Gains) },
        Settings { values: values(values::Strategy::R), stress: true, ..BRANCHES },
    ];
    combined.chain([BRANCHES, Settings { stress: true, ..BRANCHES }]).chain(with_values).collect()
}

proptest! {
    #![proptest_config(seeded(60))]

    /// On inputs that training did not see, too: a run follows its plans block for block, every
    /// fold is true, and it has the effects that it had before.
    #[test]
    fn plans_agree_with_full_traces(
        program in random_program(),
        inputs in prop::collection::vec(prop::collection::vec(0..16u64, 17), 32),
        has_contexts: bool,
        price in prop::sample::select(&[0.0, 0.3][..]),
    ) {
        let before: Vec<_> = inputs.iter().map(|input| run(&program, &[], input)).collect();
        let training = crate::Training { has_contexts, ..profile(&program, &before[..TRAINING_RUNS]) };
        for settings in all_settings() {
            for planning in [across_calls, within_functions] {
                let (splittings, _) = plan(planning, &program, &training, settings, price);
                for (input, before) in inputs.iter().zip(&before) {
                    let after = run(&program, &splittings, input);
                    if before.finished && after.finished {
                        prop_assert_eq!(&after.effects, &before.effects, "{:?}", settings);
                    }
                }
            }
        }
    }

    #[test]
    fn exact_counts_are_those_of_the_training_runs(
        program in random_program(),
        inputs in prop::collection::vec(prop::collection::vec(0..16u64, 17), TRAINING_RUNS),
    ) {
        let finishing: Vec<_> = inputs.iter().filter(|it| run(&program, &[], it).finished).map(Vec::as_slice).collect();
        let training = train(&program, &finishing);
        for settings in all_settings() {
            let (splittings, _) = plan(within_functions, &program, &training, settings, 0.0);
            let runs: Vec<_> = finishing.iter().map(|input| run(&program, &splittings, input)).collect();
            for root in splittings.iter().map(|it| it.root()).filter(|root| root.counts.exact) {
                for copy in root.plan.copies() {
                    let ran = runs.iter().filter_map(|run| run.copies.get(&(root.function, copy)));
                    prop_assert_eq!(root.counts.copies[copy], ran.sum::<u64>());
                }
            }
        }
    }
}
