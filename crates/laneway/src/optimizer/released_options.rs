//! The options as plans of versions 1 and 2 have them, and the recipes that they meant.

use serde::Deserialize;

use crate::passes::{
    DUPLICATED_TAILS, KindName, Layout, ModelName, PreName, Recipe, ReductionName,
};

#[derive(Deserialize)]
pub struct ReleasedOptions {
    /// None stands for all.
    passes: Vec<String>,
    growth: Option<f64>,
    kind: KindName,
    reduction: Option<ReductionName>,
    values: ReleasedValueOptions,
    within_functions: bool,
    stress: bool,
    #[serde(default)]
    random: Option<u64>,
    trap_folded: bool,
    changes: Option<usize>,
    #[serde(default)]
    steps: Option<usize>,
}

#[derive(Deserialize)]
struct ReleasedValueOptions {
    pre: PreName,
    window: u32,
    separable: bool,
}

/// The rows that did the work of each of those passes, and of every build. This list never grows.
const ROWS: [(Option<&str>, &[&str]); 6] = [
    (None, &["dispatch-priors", "count-summary", "tail-duplication", "clean-up", "recount"]),
    (None, &["vectorize", "tidy", "forward-stores"]),
    (Some("Lanes"), &["lanes", "function-cloning"]),
    (Some("Branches"), &["branches", "function-cloning", "switch-tests", "switch-tables"]),
    (Some("Values"), &["values", "function-cloning", "pre", "struct-copies"]),
    (Some("Postlink"), &["postlink"]),
];

impl ReleasedOptions {
    pub fn recipe(&self, layout: &str) -> Recipe {
        let names = |pass: &str| self.passes.iter().any(|it| it == pass);
        let runs = |pass: Option<&str>| self.passes.is_empty() || pass.is_none_or(names);
        let rows = ROWS.iter().filter(|it| runs(it.0)).flat_map(|it| it.1);
        let rows = rows.filter(|&&row| !self.within_functions || row != "function-cloning");
        let usual_model = if self.stress { ModelName::Stress } else { ModelName::Profit };
        Recipe {
            version: 1,
            passes: rows.map(|&row| row.into()).collect(),
            paths: self.kind,
            reduction: self.reduction,
            pre: self.values.pre,
            window: (!self.values.separable).then_some(self.values.window),
            cost_model: self.random.map_or(usual_model, |seed| ModelName::Random { seed }),
            growth_percent: self.growth.unwrap_or(if self.stress { 150.0 } else { 15.0 }),
            ledger_bytes: None,
            trap_folded: self.trap_folded,
            postlink_may_drop: names("Postlink"),
            layout: match layout {
                DUPLICATED_TAILS => Layout::default().with(layout),
                _ => Layout::default(),
            },
            plain_inlining: false,
            heap: Default::default(),
            most_changes: self.changes,
            most_steps: self.steps,
        }
    }
}
