//! Small functions for tests: a builder, a generator, and an interpreter that is the oracle.

mod builder;
mod interpreter;
mod random;

pub use builder::{Builder, Function, correlated_branches};
pub use interpreter::{compare, compute, profile, run};
use proptest::test_runner::{Config, RngSeed};
pub use random::random_function;

use crate::code::{Binary, Predicate};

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
