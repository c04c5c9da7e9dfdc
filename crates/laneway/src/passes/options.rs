//! The command line's options that choose and tune passes, and the recipe that they stand for.

use anyhow::{Result, ensure};
use clap::ValueEnum;
use clap::builder::PossibleValuesParser;
use fastrand::Rng;

use super::heap::Heap;
use super::layout::Layout;
use super::recipe::{KindName, ModelName, PreName, Recipe, ReductionName};
use super::table::{self, ACROSS_CALLS, Group, Work};
use super::variants::{VARIANTS, Variant};

/// Enough for nearly every change that pays on the benchmarks.
const DEFAULT_GROWTH_PERCENT: f64 = 15.0;

/// Generous, while a large program still compiles in minutes.
const STRESS_GROWTH_PERCENT: f64 = 150.0;

/// Few values are reused from further back, and each iteration takes a register.
const DEFAULT_WINDOW: u32 = 3;

/// No processor has the registers for more.
const LARGEST_WINDOW: i64 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum PassName {
    /// The control: the same pipeline, with none of laneway's passes
    None,
    /// Copy hot paths, and remove what is redundant along them
    Lanes,
    /// Remove branches on the paths that decide them
    Branches,
    /// Remove loads and computations on the paths that already have their value
    Values,
    /// Avoid mispredictions, calls of the C library, and scans of one byte at a time
    Cycles,
    /// Remove needless register traffic from the linked executable
    Postlink,
}

/// The options of the `values` pass.
#[derive(Clone, clap::Args)]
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

#[derive(Clone, clap::Args)]
pub struct PassOptions {
    /// The passes to run, separated by commas [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    passes: Vec<PassName>,
    /// Leave out these rows of `laneway passes`, separated by commas
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = optional_pass)]
    skip: Vec<&'static str>,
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
    /// Start from these variants of the race, separated by commas
    #[arg(long, value_name = "NAME", value_delimiter = ',', help_heading = "Experiments")]
    #[arg(value_parser = PossibleValuesParser::new(VARIANTS.iter().map(|it| it.name).chain(Heap::ALL.map(Heap::name))))]
    variant: Vec<String>,
    /// Split no entries or exits
    #[arg(long, help_heading = "Experiments")]
    within_functions: bool,
    /// Make every legal change that fits a generous size cap, profitable or not, in cold code too
    #[arg(long, help_heading = "Testing")]
    stress: bool,
    /// Choose the passes, their options, the budget and the offers at random, from this seed
    #[arg(long, value_name = "SEED", help_heading = "Testing", conflicts_with_all = PassOptions::DRAWN)]
    random: Option<u64>,
    /// Keep each decided branch, constant and reused value, and trap if the analysis was wrong
    #[arg(long, help_heading = "Testing")]
    trap_folded: bool,
    /// Print the program's IR on standard error after these rows of `laneway passes`
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = pass_on_ir, help_heading = "Testing")]
    pub print_after: Vec<&'static str>,
    /// Make only the first N changes, as --bisect counts them
    #[arg(long, value_name = "N", help_heading = "Testing")]
    changes: Option<usize>,
    /// Take only the first N steps, LLVM's passes included, as --bisect counts them
    #[arg(long, value_name = "N", help_heading = "Testing")]
    steps: Option<usize>,
}

pub fn percentage(text: &str) -> Result<f64, &'static str> {
    let number = text.trim().trim_end_matches('%').parse::<f64>().ok();
    number
        .filter(|n| n.is_finite() && *n >= 0.0)
        .ok_or("expected a number of 0 or more, such as 10")
}

fn any_pass(name: &str) -> Result<&'static table::Row, &'static str> {
    table::row(name).ok_or("no pass has this name; `laneway passes` lists them")
}

fn optional_pass(name: &str) -> Result<&'static str, &'static str> {
    let row = any_pass(name)?;
    if row.is_required { Err("no build can do without this pass") } else { Ok(row.name) }
}

fn pass_on_ir(name: &str) -> Result<&'static str, &'static str> {
    let row = any_pass(name)?;
    match row.work {
        Work::Splitter(_) => Err(
            "it only makes offers; name function-cloning or tail-duplication, which carry them out",
        ),
        Work::Executable => Err("it works on the executable, when there is no IR any more"),
        _ => Ok(row.name),
    }
}

impl ValueOptions {
    /// For the passes of `values` and no others.
    pub fn recipe(self) -> Recipe {
        let options =
            PassOptions { passes: vec![PassName::Values], values: self, ..PassOptions::default() };
        options.recipe()
    }
}

impl Default for PassOptions {
    fn default() -> Self {
        Self {
            passes: Vec::new(),
            skip: Vec::new(),
            growth: None,
            kind: KindName::Overlap,
            reduction: None,
            values: ValueOptions {
                pre: PreName::Combined,
                window: DEFAULT_WINDOW,
                separable: false,
            },
            variant: Vec::new(),
            within_functions: false,
            stress: false,
            random: None,
            trap_folded: false,
            print_after: Vec::new(),
            changes: None,
            steps: None,
        }
    }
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

    /// With the choices that `--random` makes, if it was given.
    fn drawn(&self) -> Self {
        fn any<T: ValueEnum>(random: &mut Rng) -> T {
            random.choice(T::value_variants()).expect("every option has a value").clone()
        }
        let Some(mut random) = self.random.map(Rng::with_seed) else { return self.clone() };
        let mut passes =
            vec![PassName::Lanes, PassName::Branches, PassName::Values, PassName::Cycles];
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
        let controls = self.passes.iter().filter(|&&pass| pass == PassName::None).count();
        ensure!(
            [0, self.passes.len()].contains(&controls),
            "--passes none cannot go with another pass: give it alone"
        );
        Ok(())
    }

    pub fn recipe(&self) -> Recipe {
        let it = self.drawn();
        let cost_model = match it.random {
            Some(seed) => ModelName::Random { seed },
            None if it.stress => ModelName::Stress,
            None => ModelName::Profit,
        };
        let usual_growth = if it.stress { STRESS_GROWTH_PERCENT } else { DEFAULT_GROWTH_PERCENT };
        let whole = Recipe {
            version: Recipe::VERSION,
            passes: table::rows().map(|row| row.name.into()).collect(),
            paths: it.kind,
            reduction: it.reduction,
            pre: it.values.pre,
            window: (!it.values.separable).then_some(it.values.window),
            cost_model,
            growth_percent: it.growth.unwrap_or(usual_growth),
            ledger_bytes: None,
            trap_folded: it.trap_folded,
            postlink_may_drop: it.passes.contains(&PassName::Postlink),
            layout: Layout::default(),
            plain_inlining: false,
            heap: Heap::Kept,
            most_changes: it.changes,
            most_steps: it.steps,
        };
        let variants = it.variant.iter().filter_map(|name| Variant::named(name));
        variants.fold(whole, |recipe, variant| variant.applied_to(&recipe)).keeping(|row| {
            row.group.is_none_or(|group| it.chooses(group))
                && !it.skip.contains(&row.name)
                && !(it.within_functions && ACROSS_CALLS.contains(&row.name))
        })
    }

    /// The one that `--variant` names.
    pub fn heap(&self) -> Option<Heap> {
        self.variant.iter().rev().find_map(|name| Heap::named(name))
    }

    /// A plan's recipe, within any limits that these options have.
    pub fn limit(&self, planned: &Recipe) -> Recipe {
        let (most_changes, most_steps) =
            (self.changes.or(planned.most_changes), self.steps.or(planned.most_steps));
        Recipe { most_changes, most_steps, ..planned.clone() }
    }

    fn chooses(&self, group: Group) -> bool {
        self.passes.is_empty()
            || self.passes.contains(&match group {
                Group::Lanes => PassName::Lanes,
                Group::Branches => PassName::Branches,
                Group::Values => PassName::Values,
                Group::Cycles => PassName::Cycles,
                Group::Postlink => PassName::Postlink,
            })
    }
}
