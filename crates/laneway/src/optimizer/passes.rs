//! Our passes on a prepared module, in their order, under one budget.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use laneway_flow::{Digraph, Path};
use laneway_llvm::{Folding, FunctionCode, Module, Reader};
use laneway_optimize::lanes::path_work;
use laneway_optimize::split::Rewrite;
use laneway_optimize::{Budget, Code};
use serde::Serialize;

use super::lanes::{self, ReductionName};

/// Enough for nearly every lane that pays on the benchmarks.
const DEFAULT_GROWTH_PERCENT: f64 = 15.0;

/// Generous, while a large program still compiles in minutes.
const STRESS_GROWTH_PERCENT: f64 = 150.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Pass {
    /// The control: the same pipeline, with none of laneway's passes
    None,
    /// Copy hot paths, and remove what is redundant along them
    Lanes,
}

#[derive(Clone, Debug, clap::Args)]
pub struct PassOptions {
    /// The passes to run, separated by commas [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    passes: Vec<Pass>,
    /// The budget for added code, as a share of the program [default: 15]
    #[arg(long, value_name = "PERCENT", value_parser = percentage)]
    growth: Option<f64>,
    /// Copy every hot path, then merge copies in this way, instead of copying only for a gain
    #[arg(long, value_name = "STRATEGY")]
    pub(super) reduction: Option<ReductionName>,
    /// For testing: make every legal change that fits a generous size cap, in cold code too
    #[arg(long)]
    pub(super) stress: bool,
    /// For testing: keep each decided branch, and trap if it goes the other way
    #[arg(long)]
    trap_folded: bool,
}

fn percentage(text: &str) -> Result<f64, &'static str> {
    let number = text.trim().trim_end_matches('%').parse::<f64>().ok();
    number
        .filter(|n| n.is_finite() && *n >= 0.0)
        .ok_or("expected a number of 0 or more, such as 10")
}

impl PassOptions {
    pub fn validate(&self) -> Result<()> {
        let mixed = self.passes.contains(&Pass::None) && !self.is_control();
        ensure!(!mixed, "--passes none cannot go with another pass: give it alone");
        Ok(())
    }

    pub(super) fn is_control(&self) -> bool {
        !self.passes.is_empty() && self.passes.iter().all(|&pass| pass == Pass::None)
    }

    pub(super) fn control(&self) -> Self {
        Self { passes: vec![Pass::None], ..self.clone() }
    }

    fn runs(&self, pass: Pass) -> bool {
        self.passes.is_empty() || self.passes.contains(&pass)
    }

    fn growth_percent(&self) -> f64 {
        let default = if self.stress { STRESS_GROWTH_PERCENT } else { DEFAULT_GROWTH_PERCENT };
        self.growth.unwrap_or(default)
    }
}

/// A function that the passes may change.
pub(super) struct Subject<'a> {
    /// Its place in [`Module::functions`].
    pub index: usize,
    pub name: String,
    pub code: FunctionCode<'a>,
    pub paths: &'a [Path],
}

/// What one pass did.
#[derive(Clone, Debug, Default, Serialize)]
pub struct PassReport {
    pub functions: u64,
    pub blocks_copied: u64,
    pub branches_decided: u64,
    pub constants_replaced: u64,
    /// How often the decided branches ran in training.
    pub executed_branches_removed: u64,
    /// An estimate, before the clean-up.
    pub bytes_added: u64,
    /// Changes that would have paid, but did not fit the budget.
    pub over_budget: u64,
}

impl PassReport {
    pub fn changes(&self) -> u64 {
        self.blocks_copied + self.branches_decided + self.constants_replaced
    }

    pub(super) fn count(&mut self, rewrite: &Rewrite) {
        let (plan, before) = (rewrite.plan(), self.changes());
        let blocks: std::collections::BTreeSet<_> = plan.copies().map(|c| plan.block(c)).collect();
        self.blocks_copied += (plan.node_count() - blocks.len()) as u64;
        for copy in plan.copies() {
            let folds = rewrite.folds(copy);
            self.constants_replaced += folds.constants.len() as u64;
            if folds.decided.is_some() {
                self.branches_decided += 1;
                self.executed_branches_removed += rewrite.counts().copies[copy];
            }
        }
        self.functions += u64::from(self.changes() > before);
    }
}

/// What all the passes did.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Transformation {
    pub passes: BTreeMap<Pass, PassReport>,
    /// The executed functions that no pass may change, with the reason.
    pub skipped: BTreeMap<String, String>,
}

impl Transformation {
    pub fn changes(&self) -> u64 {
        self.passes.values().map(PassReport::changes).sum()
    }
}

/// Runs the passes, and leaves exact counts on every branch. Returns what they did, and the
/// functions that need a clean-up.
pub fn transform(
    module: &mut Module,
    paths: &[Vec<Path>],
    options: &PassOptions,
) -> Result<(Transformation, Vec<usize>)> {
    let mut transformation = Transformation::default();
    let reader = Reader::new(module);
    let (mut subjects, mut size, mut executed) = (Vec::new(), 0, 0.0);
    for (index, (function, paths)) in module.functions().into_iter().zip(paths).enumerate() {
        let (name, code) = (function.name(), reader.read(function));
        size += code.body().size();
        executed += paths.iter().map(|path| path_work(code.body(), path) as f64).sum::<f64>();
        match function.untouchable() {
            _ if paths.is_empty() && !options.stress => {}
            Some(reason) => drop(transformation.skipped.insert(name, reason.to_string())),
            None => subjects.push(Subject { index, name, code, paths }),
        }
    }

    let mut budget = Budget::new(size, executed, options.growth_percent());
    let rewrites = if options.runs(Pass::Lanes) {
        let report = transformation.passes.entry(Pass::Lanes).or_default();
        lanes::plan(&subjects, options, &mut budget, report)?
    } else {
        let recount = |subject: &Subject| Rewrite::unchanged(subject.code.body(), subject.paths);
        subjects.iter().map(recount).collect::<Result<_, _>>()?
    };
    let indices: Vec<_> = subjects.iter().map(|subject| subject.index).collect();
    drop(subjects);
    drop(reader);

    let folding = if options.trap_folded { Folding::Trap } else { Folding::Remove };
    module.apply(indices.iter().copied().zip(&rewrites), folding);
    module.verify().context("THIS IS A BUG IN LANEWAY: applying the plans broke the module")?;
    Ok((transformation, indices))
}
