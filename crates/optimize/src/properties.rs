//! Every planner, on random programs, against an interpreter.

use proptest::prelude::{prop, prop_assert, prop_assert_eq, proptest};

use crate::branches::Branches;
use crate::cost::bytes;
use crate::lanes::Lanes;
use crate::options::{LaneSelection, Options, PreStrategy, Reach, Reduction};
use crate::testing::*;
use crate::values::Values;

const TRAINING_RUNS: usize = 8;

fn all_settings() -> Vec<Settings> {
    use Reduction::*;
    let reductions = [None, PartitionForBranches, RedirectForAll, RedirectForBranches].into_iter();
    let selections = reductions.flat_map(|it| {
        [LaneSelection::Coverage { least_work: 0, reduction: it }, LaneSelection::Exhaustive(it)]
    });
    let with_lanes = selections.chain([LaneSelection::Gains]).map(lanes);
    let combined =
        with_lanes.flat_map(|it| [it, Settings { splitters: &[&Lanes, &Branches], ..it }]);
    let values = |pre| Options { pre, reach: Reach::General { window: 2 }, ..OPTIONS };
    let with_values = [
        Settings {
            splitters: &[&Lanes, &Values],
            options: values(PreStrategy::Combined),
            stress: false,
        },
        Settings {
            splitters: &[&Branches, &Values],
            options: values(PreStrategy::Restructuring),
            stress: true,
        },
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
        let mut training = profile(&program, &before[..TRAINING_RUNS]);
        training.has_contexts = has_contexts;
        for settings in all_settings() {
            for pass in [FUNCTION_CLONING, TAIL_DUPLICATION] {
                let (splittings, _) = plan(pass, &program, &training, settings, price);
                for (input, before) in inputs.iter().zip(&before).filter(|it| it.1.finished) {
                    // Starting over repeats blocks, so it may take longer, but it has to finish.
                    let after = run_patiently(&program, &splittings, input);
                    prop_assert!(after.finished, "{:?}", settings.options);
                    prop_assert_eq!(&after.effects, &before.effects, "{:?}", settings.options);
                }
            }
        }
    }

    #[test]
    fn the_edits_of_a_round_fit_its_room(
        program in random_program(),
        inputs in prop::collection::vec(prop::collection::vec(0..16u64, 17), TRAINING_RUNS),
        room in 0..200u64,
    ) {
        let training = train(&program, &Vec::from_iter(inputs.iter().map(Vec::as_slice)));
        for settings in all_settings() {
            for pass in [FUNCTION_CLONING, TAIL_DUPLICATION] {
                let proposals = propose(pass, &program, &training, settings, 0.0, room).all;
                prop_assert!(bytes(proposals.iter().map(|it| it.added).sum()) <= room);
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
            let (splittings, _) = plan(TAIL_DUPLICATION, &program, &training, settings, 0.0);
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
