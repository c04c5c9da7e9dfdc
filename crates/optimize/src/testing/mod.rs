//! Small functions for tests: a builder, a generator, and an interpreter that is the oracle.

mod applier;
mod builder;
mod carriers;
mod interpreter;
mod random;

pub use applier::unfolded;
pub use builder::{Builder, FLAG, Function, Functions, PAIR, WORD, correlated_branches};
pub use interpreter::{compare, compute, profile, run, run_patched, run_patiently};
use proptest::test_runner::{Config, RngSeed};
pub use random::random_program;

use crate::branches::Branches;
use crate::code::{Binary, FunctionId, Predicate};
use crate::cost::{CostModel, Profit, Stress};
use crate::edit::Change;
use crate::lanes::Lanes;
use crate::ledger::Ledger;
use crate::options::{LaneSelection, Options, PreStrategy, Reach};
use crate::passes::function_cloning::FunctionCloning;
use crate::passes::tail_duplication::TailDuplication;
use crate::planner::{Pass, Proposals};
use crate::profile::ProfileStore;
use crate::report::Report;
use crate::round::{Round, Splitter};
use crate::split::Splitting;

pub const FUNCTION_CLONING: Pass = Pass::of::<FunctionCloning>();
pub const TAIL_DUPLICATION: Pass = Pass::of::<TailDuplication>();

pub const OPTIONS: Options = Options {
    lanes: LaneSelection::Gains,
    paths_cross_calls: true,
    pre: PreStrategy::Combined,
    reach: Reach::General { window: 3 },
};

#[derive(Clone, Copy)]
pub struct Settings {
    pub splitters: &'static [&'static dyn Splitter],
    pub options: Options,
    pub stress: bool,
}

pub const BRANCHES: Settings =
    Settings { splitters: &[&Branches], options: OPTIONS, stress: false };

pub const fn lanes(lanes: LaneSelection) -> Settings {
    let stress = matches!(lanes, LaneSelection::Exhaustive(_));
    Settings { splitters: &[&Lanes], options: Options { lanes, ..OPTIONS }, stress }
}

/// The id of a test program's function, by its place.
pub fn function(index: usize) -> FunctionId {
    FunctionId(index as u64)
}

pub fn train(program: &Functions, inputs: &[&[u64]]) -> ProfileStore {
    profile(program, &Vec::from_iter(inputs.iter().map(|input| run(program, &[], input))))
}

pub fn propose(
    pass: Pass,
    program: &Functions,
    profile: &ProfileStore,
    Settings { splitters, options, stress }: Settings,
    price: f64,
    allowed_bytes: u64,
) -> Proposals {
    let (functions, program) =
        (&Vec::from_iter((0..program.0.len()).map(function)), &program.linked());
    let model: &dyn CostModel = if stress { &Stress } else { &Profit { price } };
    let round = Round {
        pass: "test",
        is_repeat: false,
        program,
        functions,
        profile,
        options,
        splitters,
        model,
    };
    (pass.plan)(&round, &Ledger::new(allowed_bytes)).unwrap()
}

/// Plans with all the room in the world, and at the given price.
pub fn plan(
    pass: Pass,
    program: &Functions,
    profile: &ProfileStore,
    settings: Settings,
    price: f64,
) -> (Vec<Splitting>, Report) {
    let Proposals { all, mut report } = propose(pass, program, profile, settings, price, 1 << 22);
    let mut splittings = Vec::new();
    for proposal in all {
        let Change::Split(splitting) = proposal.edit.change() else { panic!() };
        splittings.push(splitting.clone());
        report.merge(proposal.report);
    }
    (splittings, report)
}

/// How many copies each block has in the first rewrite.
pub fn copies(splittings: &[Splitting]) -> Vec<usize> {
    splittings[0].root().plan.by_block().values().map(Vec::len).collect()
}

pub const BINARIES: [Binary; 15] = {
    use Binary::*;
    [
        Add,
        Sub,
        Mul,
        UnsignedDiv,
        UnsignedRem,
        And,
        Or,
        Xor,
        ShiftLeft,
        ShiftRight,
        SignedShiftRight,
        UnsignedMin,
        UnsignedMax,
        SignedMin,
        SignedMax,
    ]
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
