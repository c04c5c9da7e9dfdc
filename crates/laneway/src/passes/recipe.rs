//! A recipe says how to build one executable from a captured program and its profiles.
//!
//! Plans store it, and later releases must read it. So a new field needs a default, and any other
//! change needs a new version. Its passes are listed by name, so a pass that a later release adds
//! does not change what an earlier recipe means.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use laneway_llvm::Folding;
use laneway_optimize::cost::{CostModel, Profit, Random, Stress};
use laneway_optimize::options::{LaneSelection, Options, PreStrategy, Reach, Reduction};
use laneway_paths::Kind;
use serde::{Deserialize, Serialize};

use super::gate::Steps;
use super::heap::Heap;
use super::layout::Layout;
use super::table::{self, ACROSS_CALLS, FUNCTION_CLONING, Group, Row, Work};

/// A small program may grow as if it had this many bytes: even doubled, it fits the first-level
/// instruction cache.
const SMALLEST_PROGRAM_BYTES: u64 = 16_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    pub version: u32,
    /// The rows of the table that run, besides the required ones.
    pub passes: BTreeSet<String>,
    /// The paths that lanes follow.
    pub paths: KindName,
    pub reduction: Option<ReductionName>,
    pub pre: PreName,
    /// Through how many iterations a value is followed. With none, only while it keeps its name.
    pub window: Option<u32>,
    pub cost_model: ModelName,
    pub growth_percent: f64,
    /// A lower allowance for the ledger, once the executable has shown its estimates to be too low.
    pub ledger_bytes: Option<u64>,
    pub trap_folded: bool,
    /// Whether `postlink` runs even if that drops debug information or relocations.
    pub postlink_may_drop: bool,
    pub layout: Layout,
    /// Whether the module is prepared without its edge profile, as at `-O3` with LTO.
    #[serde(default)]
    pub plain_inlining: bool,
    #[serde(default)]
    pub heap: Heap,
    /// The limits of `--changes` and `--steps`.
    pub most_changes: Option<usize>,
    pub most_steps: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub enum KindName {
    /// Acyclic paths within a function
    BallLarus,
    /// Those, and their extensions across back edges, calls and returns
    Overlap,
    /// Acyclic paths through the whole program, in and out of calls
    Piecewise,
    /// The same, each with the calls that were pending and the ways to them
    Context,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum, Serialize, Deserialize)]
pub enum ReductionName {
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
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum, Serialize, Deserialize)]
pub enum PreName {
    /// Code motion
    #[value(name = "M")]
    #[serde(rename = "M")]
    Motion,
    /// Restructuring
    #[value(name = "R")]
    #[serde(rename = "R")]
    Restructuring,
    /// Motion, and restructuring wherever that is prevented
    #[value(name = "MR")]
    #[serde(rename = "MR")]
    MotionThenRestructuring,
    /// Motion and speculation
    #[value(name = "MS")]
    #[serde(rename = "Ms")]
    Speculation,
    /// Motion, and restructuring where it pays
    #[value(name = "Mr")]
    #[serde(rename = "Mr")]
    SelectiveRestructuring,
    /// Motion, speculation, and restructuring where it pays more
    #[value(name = "Msr")]
    #[serde(rename = "Msr")]
    Combined,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum ModelName {
    Profit,
    Stress,
    Random { seed: u64 },
}

impl KindName {
    pub fn with_degree(self, degree: Option<u32>) -> Kind {
        match self {
            Self::BallLarus => Kind::BallLarus,
            Self::Overlap => Kind::Overlap { degree },
            Self::Piecewise => Kind::Piecewise,
            Self::Context => Kind::Context,
        }
    }
}

impl Recipe {
    pub const VERSION: u32 = 1;

    /// Refuses what only a later release can have written.
    pub fn validate(&self) -> Result<()> {
        let is_known = self.version <= Self::VERSION
            && self.layout.is_known()
            && self.passes.iter().all(|it| table::row(it).is_some());
        ensure!(is_known, "its recipe is from a later release. Upgrade laneway.");
        Ok(())
    }

    pub fn runs(&self, row: &Row) -> bool {
        row.is_required || self.passes.contains(row.name)
    }

    /// The groups of which it runs any pass.
    pub fn groups(&self) -> impl Iterator<Item = Group> {
        table::rows().filter(|row| self.runs(row)).filter_map(|row| row.group)
    }

    pub fn is_control(&self) -> bool {
        self.groups().next().is_none()
    }

    /// The same pipeline with none of the passes that `--passes` chooses among.
    pub fn control(&self) -> Self {
        self.keeping(|row| row.group.is_none())
    }

    /// The same with only the passes that `is_kept`.
    pub fn keeping(&self, is_kept: impl Fn(&Row) -> bool) -> Self {
        let kept = Vec::from_iter(
            table::rows().filter(|row| !row.is_required && self.runs(row) && is_kept(row)),
        );
        let has_splitter = kept.iter().any(|row| matches!(row.work, Work::Splitter(_)));
        let has = |name| kept.iter().any(|row| row.name == name);
        let (clones, lanes) = (has_splitter && has(FUNCTION_CLONING), has(Group::Lanes.name()));
        // The other rows of the group `lanes` only prepare the ground for the one of that name.
        let is_useful = |row: &&&Row| {
            (clones || !ACROSS_CALLS.contains(&row.name))
                && (lanes || row.group != Some(Group::Lanes))
        };
        let passes = kept.iter().filter(is_useful).map(|row| row.name.into()).collect();
        Self { passes, ..self.clone() }
    }

    /// The same without what only matters after the passes, or is settled for all shards together.
    pub fn of_passes(&self) -> Self {
        Self { layout: Layout::default(), heap: Heap::Kept, ledger_bytes: None, ..self.clone() }
    }

    pub fn steps(&self) -> Steps {
        Steps::new(self.most_steps)
    }

    /// Whether it builds only the start of the work, for bisecting.
    pub fn is_limited(&self) -> bool {
        self.most_changes.or(self.most_steps).is_some()
    }

    /// How much may be added to a program of this size.
    pub fn allowed_bytes(&self, program_bytes: u64) -> u64 {
        (program_bytes.max(SMALLEST_PROGRAM_BYTES) as f64 * self.growth_percent / 100.0) as u64
    }

    /// How much of that the ledger may grant.
    pub fn room(&self, program_bytes: u64) -> u64 {
        self.allowed_bytes(program_bytes).min(self.ledger_bytes.unwrap_or(u64::MAX))
    }

    fn has_lanes(&self) -> bool {
        self.groups().any(|group| group == Group::Lanes)
    }

    /// The cheapest kind of profile that serves the passes.
    pub fn kind(&self) -> Kind {
        match self.paths {
            _ if !self.has_lanes() => Kind::BallLarus,
            KindName::Overlap => Kind::WHOLE_PAIRS,
            other => other.with_degree(None),
        }
    }

    /// The same, once functions have been cloned.
    pub(super) fn kind_within_functions(&self) -> Kind {
        match self.kind() {
            Kind::Piecewise | Kind::Context => Kind::BallLarus,
            kind => kind,
        }
    }

    pub(super) fn folding(&self) -> Folding {
        if self.trap_folded { Folding::Trap } else { Folding::Remove }
    }

    /// For a program that executed so many instructions in training.
    pub fn model(&self, executed: f64) -> Box<dyn CostModel> {
        match self.cost_model {
            ModelName::Profit => Box::new(Profit::new(executed)),
            ModelName::Stress => Box::new(Stress),
            ModelName::Random { seed } => Box::new(Random::new(Profit::new(executed), seed)),
        }
    }

    pub fn reach(&self) -> Reach {
        self.window.map_or(Reach::Separable, |window| Reach::General { window })
    }

    /// `least_work` is that of the coldest hot path.
    pub(super) fn options(&self, least_work: u64) -> Options {
        let reduction = self.reduction.map(|name| match name {
            ReductionName::None => Reduction::None,
            ReductionName::First => Reduction::PartitionForBranches,
            ReductionName::Second => Reduction::RedirectForAll,
            ReductionName::Third => Reduction::RedirectForBranches,
        });
        let lanes = match (self.cost_model, reduction) {
            _ if !self.has_lanes() => LaneSelection::Gains,
            (ModelName::Stress, _) => {
                LaneSelection::Exhaustive(reduction.unwrap_or(Reduction::None))
            }
            (_, Some(reduction)) => LaneSelection::Coverage { least_work, reduction },
            (_, None) => LaneSelection::Gains,
        };
        let pre = match self.pre {
            PreName::Motion => PreStrategy::Motion,
            PreName::Restructuring => PreStrategy::Restructuring,
            PreName::MotionThenRestructuring => PreStrategy::MotionThenRestructuring,
            PreName::Speculation => PreStrategy::Speculation,
            PreName::SelectiveRestructuring => PreStrategy::SelectiveRestructuring,
            PreName::Combined => PreStrategy::Combined,
        };
        Options {
            lanes,
            paths_cross_calls: self.paths != KindName::BallLarus,
            pre,
            reach: self.reach(),
        }
    }
}
