//! The options that choose and tune our passes. Plans store them under these names.

use anyhow::{Result, ensure};
use clap::ValueEnum;
use fastrand::Rng;
use laneway_llvm::Folding;
use laneway_optimize::Settings;
use laneway_optimize::lanes::{Reduction, Strategy};
use laneway_optimize::values::{self, Reach};
use laneway_paths::Kind;
use serde::{Deserialize, Serialize};

use super::gate::Steps;
use crate::profiling::KindName;

/// Enough for nearly every change that pays on the benchmarks.
const DEFAULT_GROWTH_PERCENT: f64 = 15.0;

/// Generous, while a large program still compiles in minutes.
const STRESS_GROWTH_PERCENT: f64 = 150.0;

/// Few values are reused from further back, and each iteration takes a register.
const DEFAULT_WINDOW: u32 = 3;

/// No processor has the registers for more.
const LARGEST_WINDOW: i64 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum PassName {
    /// The control: the same pipeline, with none of laneway's passes
    None,
    /// Copy hot paths, and remove what is redundant along them
    Lanes,
    /// Remove branches on the paths that decide them
    Branches,
    /// Remove loads and computations on the paths that already have their value
    Values,
    /// Remove needless register traffic from the linked executable
    Postlink,
}

/// Why a pass runs.
pub(super) enum Wish {
    Default,
    Named,
}

#[derive(Clone, Copy, Debug, ValueEnum, Serialize, Deserialize)]
enum ReductionName {
    /// Keep every copy
    None,
    /// The coarsest partition that keeps decided branches
    #[value(name = "1")]
    First,
    /// The coarsest partition and edge redirection, keeping every fact
    #[value(name = "2")]
    Second,
    /// The coarsest partition and edge redirection, keeping decided branches
    #[value(name = "3")]
    Third,
}

/// Capital letters are complete methods, and small ones selective.
#[derive(Clone, Copy, Debug, ValueEnum, Serialize, Deserialize)]
enum PreName {
    /// Code motion
    #[value(name = "M")]
    M,
    /// Restructuring
    #[value(name = "R")]
    R,
    /// Motion, and restructuring wherever that is prevented
    #[value(name = "MR")]
    MR,
    /// Motion and speculation
    #[value(name = "MS")]
    Ms,
    /// Motion, and restructuring where it pays
    #[value(name = "Mr")]
    Mr,
    /// Motion, speculation, and restructuring where it pays more
    #[value(name = "Msr")]
    Msr,
}

/// The options of the `values` pass.
#[derive(Clone, clap::Args, Serialize, Deserialize)]
pub struct ValueOptions {
    /// How partial redundancy is removed
    #[arg(long, value_name = "STRATEGY", default_value = "Msr", help_heading = "Experiments")]
    pre: PreName,
    /// Follow a value through this many iterations of a loop
    #[arg(long, value_name = "W", default_value_t = DEFAULT_WINDOW, help_heading = "Experiments")]
    #[arg(value_parser = clap::value_parser!(u32).range(..=LARGEST_WINDOW))]
    window: u32,
    /// Follow a value only as far as it keeps its name
    #[arg(long, conflicts_with = "window", help_heading = "Experiments")]
    separable: bool,
}

#[derive(Clone, clap::Args, Serialize, Deserialize)]
pub struct PassOptions {
    /// The passes to run, separated by commas [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    passes: Vec<PassName>,
    /// The budget for added code, as a share of the program [default: 15]
    #[arg(long, value_name = "PERCENT", value_parser = percentage)]
    growth: Option<f64>,
    /// The paths that lanes follow
    #[arg(long, value_enum, default_value_t = KindName::Overlap, help_heading = "Experiments")]
    kind: KindName,
    /// Copy every hot path, then merge copies in this way, instead of copying only for a gain
    #[arg(long, value_name = "STRATEGY", help_heading = "Experiments")]
    reduction: Option<ReductionName>,
    #[command(flatten)]
    values: ValueOptions,
    /// Split no entries or exits
    #[arg(long, help_heading = "Experiments")]
    within_functions: bool,
    /// Make every legal change that fits a generous size cap, profitable or not, in cold code too
    #[arg(long, help_heading = "Testing")]
    pub(super) stress: bool,
    /// Choose the passes, their options, the budget and the offers at random, from this seed
    #[arg(long, value_name = "SEED", help_heading = "Testing", conflicts_with_all = PassOptions::DRAWN)]
    #[serde(default)]
    pub(super) random: Option<u64>,
    /// Keep each decided branch, constant and reused value, and trap if the analysis was wrong
    #[arg(long, help_heading = "Testing")]
    trap_folded: bool,
    /// Make only the first N changes, as --bisect counts them
    #[arg(long, value_name = "N", help_heading = "Testing")]
    pub(super) changes: Option<usize>,
    /// Take only the first N steps, LLVM's passes included, as --bisect counts them
    #[arg(long, value_name = "N", help_heading = "Testing")]
    #[serde(default)]
    steps: Option<usize>,
}

fn percentage(text: &str) -> Result<f64, &'static str> {
    let number = text.trim().trim_end_matches('%').parse::<f64>().ok();
    number
        .filter(|n| n.is_finite() && *n >= 0.0)
        .ok_or("expected a number of 0 or more, such as 10")
}

impl PassOptions {
    /// The options that `--random` stands in for.
    pub const DRAWN: [&str; 9] = [
        "passes",
        "growth",
        "kind",
        "reduction",
        "pre",
        "window",
        "separable",
        "within_functions",
        "stress",
    ];

    pub fn values_alone(values: ValueOptions) -> Self {
        Self {
            passes: vec![PassName::Values],
            growth: None,
            kind: KindName::Overlap,
            reduction: None,
            values,
            within_functions: false,
            stress: false,
            random: None,
            trap_folded: false,
            changes: None,
            steps: None,
        }
    }

    /// With the choices that `--random` makes, if it was given. Plans store the result.
    pub fn drawn(&self) -> Self {
        fn any<T: ValueEnum>(random: &mut Rng) -> T {
            random.choice(T::value_variants()).expect("every option has a value").clone()
        }
        let Some(mut random) = self.random.map(Rng::with_seed) else { return self.clone() };
        let mut passes = vec![PassName::Lanes, PassName::Branches, PassName::Values];
        random.shuffle(&mut passes);
        // None stands for all, which feed each other and so get the most tries.
        passes.truncate(if random.bool() { 0 } else { random.usize(1..=3) });
        Self {
            passes,
            growth: Some(DEFAULT_GROWTH_PERCENT * (5.0 * random.f64() - 2.0).exp2()),
            kind: any(&mut random),
            reduction: (random.u8(..4) == 0).then(|| any(&mut random)),
            values: ValueOptions {
                pre: any(&mut random),
                window: random.u32(..=2 * DEFAULT_WINDOW),
                separable: random.u8(..8) == 0,
            },
            within_functions: random.u8(..4) == 0,
            ..self.clone()
        }
    }

    pub fn validate(&self) -> Result<()> {
        let mixed = self.passes.contains(&PassName::None) && !self.is_control();
        ensure!(!mixed, "--passes none cannot go with another pass: give it alone");
        Ok(())
    }

    pub(super) fn is_control(&self) -> bool {
        !self.passes.is_empty() && self.passes.iter().all(|&pass| pass == PassName::None)
    }

    pub fn control(&self) -> Self {
        Self { passes: vec![PassName::None], ..self.clone() }
    }

    pub(super) fn with_limits(&self, changes: usize, steps: Option<usize>) -> Self {
        Self { changes: Some(changes), steps, ..self.clone() }
    }

    /// These options of a plan, within any limits that `given` has.
    pub fn limited_by(&self, given: &Self) -> Self {
        let (changes, steps) = (given.changes.or(self.changes), given.steps.or(self.steps));
        Self { changes, steps, ..self.clone() }
    }

    pub fn steps(&self) -> Steps {
        Steps::new(self.steps)
    }

    fn runs(&self, pass: PassName) -> bool {
        self.passes.is_empty() || self.passes.contains(&pass)
    }

    pub(super) fn postlink(&self) -> Option<Wish> {
        let wish = if self.passes.is_empty() { Wish::Default } else { Wish::Named };
        self.runs(PassName::Postlink).then_some(wish)
    }

    /// The cheapest kind of profile that serves the passes.
    pub(super) fn kind(&self) -> Kind {
        if self.runs(PassName::Lanes) { self.kind.with_degree(None) } else { Kind::BallLarus }
    }

    /// The same, once entries and exits have been split.
    pub(super) fn kind_within_functions(&self) -> Kind {
        match self.kind() {
            Kind::Piecewise | Kind::Context => Kind::BallLarus,
            kind => kind,
        }
    }

    pub(super) fn growth_percent(&self) -> f64 {
        let default = if self.stress { STRESS_GROWTH_PERCENT } else { DEFAULT_GROWTH_PERCENT };
        self.growth.unwrap_or(default)
    }

    pub(super) fn folding(&self) -> Folding {
        if self.trap_folded { Folding::Trap } else { Folding::Remove }
    }

    /// `least_work` is that of the coldest hot path.
    pub(super) fn settings(&self, least_work: u64) -> Settings {
        let reduction = self.reduction.map(|name| match name {
            ReductionName::None => Reduction::None,
            ReductionName::First => Reduction::PartitionForBranches,
            ReductionName::Second => Reduction::RedirectForAll,
            ReductionName::Third => Reduction::RedirectForBranches,
        });
        let strategy = match reduction {
            _ if self.stress => Strategy::Stress(reduction.unwrap_or(Reduction::None)),
            Some(reduction) => Strategy::Coverage { least_work, reduction },
            None => Strategy::Gains,
        };
        let (lanes, branches) = (self.runs(PassName::Lanes), self.runs(PassName::Branches));
        let values = self.runs(PassName::Values).then(|| self.values());
        Settings { lanes: lanes.then_some(strategy), branches, values, stress: self.stress }
    }

    fn values(&self) -> values::Options {
        let strategy = match self.values.pre {
            PreName::M => values::Strategy::M,
            PreName::R => values::Strategy::R,
            PreName::MR => values::Strategy::MR,
            PreName::Ms => values::Strategy::Ms,
            PreName::Mr => values::Strategy::Mr,
            PreName::Msr => values::Strategy::Msr,
        };
        values::Options { strategy, reach: self.reach() }
    }

    pub fn reach(&self) -> Reach {
        let ValueOptions { window, separable, .. } = self.values;
        if separable { Reach::Separable } else { Reach::General { window } }
    }

    /// The part of `settings` that reaches across calls, if any does.
    pub(super) fn across_calls(&self, settings: Settings) -> Option<Settings> {
        let lanes = settings.lanes.filter(|_| self.kind != KindName::BallLarus);
        let values = settings.values.filter(|it| it.strategy.restructures());
        Some(Settings { lanes, values, ..settings })
            .filter(|across| !self.within_functions && across.passes().next().is_some())
    }
}
