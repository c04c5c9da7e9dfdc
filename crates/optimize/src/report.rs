//! What the passes did, and what they declined to do.

use std::collections::BTreeMap;

use laneway_flow::Block;
use serde::{Deserialize, Serialize};

use crate::code::FunctionId;

/// Something that a pass counts. A pass may define its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Counter {
    /// Its field in the summary's JSON.
    pub name: &'static str,
    /// Whether each one that it counts is a change to the program. The summary's text has only those.
    pub is_change: bool,
}

impl Counter {
    /// An estimate, before the clean-up.
    pub const BYTES_ADDED: Self = Self::statistic("bytes_added");
    pub const BLOCKS_COPIED: Self = Self::changes("blocks_copied");
    /// Branches and switches that lost edges, and selects that lost an operand.
    pub const BRANCHES_DECIDED: Self = Self::changes("branches_decided");
    /// An estimate of how often those ran in training.
    pub const EXECUTED_BRANCHES_REMOVED: Self = Self::statistic("executed_branches_removed");
    /// The time that the cost model expects the changes to save in training.
    pub const CYCLES_SAVED: Self = Self::statistic("estimated_cycles_saved");
    pub const CONSTANTS_REPLACED: Self = Self::changes("constants_replaced");
    pub const CALLS_MADE_DIRECT: Self = Self::changes("calls_made_direct");
    /// Searches that left a query UNDEF, or functions analysed less deeply, for lack of budget.
    pub const SEARCHES_CUT_SHORT: Self = Self::statistic("searches_cut_short");

    pub const fn changes(name: &'static str) -> Self {
        Self { name, is_change: true }
    }

    pub const fn statistic(name: &'static str) -> Self {
        Self { name, is_change: false }
    }
}

/// Why a hot candidate was left as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Decline {
    /// Its own block computes it from something unknown.
    Unanalysable,
    /// No path to it decides it.
    Uncorrelated,
    /// The search ran out of its budget.
    SearchTooLong,
    /// The copies would cost more than they save.
    TooMuchCode,
    /// It did not fit the budget for added code.
    OverBudget,
    /// With the function's other changes, it made too many copies.
    Crowded,
    /// Its value would not stay in a register.
    NoRegister,
    /// Copies would keep its loop from being vectorized.
    Vectorizable,
}

impl Decline {
    /// As the summary spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unanalysable => "unanalysable",
            Self::Uncorrelated => "uncorrelated",
            Self::SearchTooLong => "search-too-long",
            Self::TooMuchCode => "too-much-code",
            Self::OverBudget => "over-budget",
            Self::Crowded => "crowded",
            Self::NoRegister => "no-register",
            Self::Vectorizable => "vectorizable",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Declined {
    pub function: FunctionId,
    pub block: Block,
    /// How often the block ran in training.
    pub executions: u64,
    pub reason: Decline,
}

#[derive(Clone, Debug, Default)]
pub struct PassReport {
    pub counters: BTreeMap<Counter, u64>,
    pub declined: Vec<Declined>,
}

impl PassReport {
    pub fn count(&self, counter: Counter) -> u64 {
        self.counters.get(&counter).copied().unwrap_or(0)
    }

    pub fn changes(&self) -> u64 {
        self.counters.iter().filter(|(counter, _)| counter.is_change).map(|(_, count)| count).sum()
    }

    pub fn merge(&mut self, other: Self) {
        for (counter, count) in other.counters {
            *self.counters.entry(counter).or_default() += count;
        }
        self.declined.extend(other.declined);
    }
}

/// By the name of the pass that gets the credit.
#[derive(Clone, Debug, Default)]
pub struct Report(pub BTreeMap<&'static str, PassReport>);

impl Report {
    pub fn add(&mut self, pass: &'static str, counter: Counter, count: u64) {
        *self.0.entry(pass).or_default().counters.entry(counter).or_default() += count;
    }

    pub fn decline(&mut self, pass: &'static str, declined: Declined) {
        self.0.entry(pass).or_default().declined.push(declined);
    }

    pub fn merge(&mut self, other: Self) {
        other
            .0
            .into_iter()
            .for_each(|(pass, report)| self.0.entry(pass).or_default().merge(report));
    }
}
