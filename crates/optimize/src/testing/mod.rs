//! Small functions for tests: a builder, a generator, and an interpreter that is the oracle.

mod applier;
mod builder;
mod carriers;
mod interpreter;
mod random;

pub use applier::unfolded;
pub use builder::{Builder, FLAG, Function, Functions, WORD, correlated_branches};
use cranelift_entity::EntityRef;
pub use interpreter::{compare, compute, profile, run, run_patched};
use proptest::test_runner::{Config, RngSeed};
pub use random::random_program;

use crate::budget::LEAST_SHARE_PER_INSTRUCTION;
use crate::code::{Binary, FunctionId, Predicate};
use crate::lanes::Strategy;
use crate::split::{Flaw, Splitting};
use crate::{Budget, Report, Round, Settings, Training};

pub const BRANCHES: Settings = Settings { branches: true, ..Settings::NONE };

pub const fn lanes(strategy: Strategy) -> Settings {
    Settings {
        lanes: Some(strategy),
        stress: matches!(strategy, Strategy::Stress(_)),
        ..Settings::NONE
    }
}

pub type Planning = fn(&mut Round<'_>) -> Result<Vec<Splitting>, Flaw>;

pub fn train(program: &Functions, inputs: &[&[u64]]) -> Training {
    profile(program, &Vec::from_iter(inputs.iter().map(|input| run(program, &[], input))))
}

/// Plans with all the room in the world, and at the given price.
pub fn plan(
    planning: Planning,
    program: &Functions,
    training: &Training,
    settings: Settings,
    price: f64,
) -> (Vec<Splitting>, Report) {
    let functions = &Vec::from_iter((0..program.0.len()).map(FunctionId::new));
    let (budget, mut report) =
        (&mut Budget::new(1 << 20, price / LEAST_SHARE_PER_INSTRUCTION, 100.0), Report::new());
    let splittings = planning(&mut Round {
        program,
        functions,
        training,
        settings,
        budget,
        report: &mut report,
    });
    (splittings.unwrap(), report)
}

/// How many copies each block has in the first rewrite.
pub fn copies(splittings: &[Splitting]) -> Vec<usize> {
    splittings[0].root().plan.by_block().values().map(Vec::len).collect()
}

pub const BINARIES: [Binary; 11] = {
    use Binary::*;
    [Add, Sub, Mul, UnsignedDiv, UnsignedRem, And, Or, Xor, ShiftLeft, ShiftRight, SignedShiftRight]
};

pub const PREDICATES: [Predicate; 10] = [
    Predicate::EQUAL,
    Predicate::NOT_EQUAL,
    Predicate::BELOW,
    Predicate::BELOW_OR_EQUAL,
    Predicate::ABOVE,
    Predicate::ABOVE_OR_EQUAL,
    Predicate::LESS,
    Predicate::LESS_OR_EQUAL,
    Predicate::GREATER,
    Predicate::GREATER_OR_EQUAL,
];

/// The same cases on every run. `PROPTEST_CASES` asks for more.
pub fn seeded(cases: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |cases| cases.parse().unwrap());
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
