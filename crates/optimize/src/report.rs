//! What the passes did, and what they declined to do.

use std::collections::BTreeMap;

use laneway_flow::Block;

use crate::code::FunctionId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pass {
    Lanes,
    Branches,
    Values,
}

/// Why a hot candidate was left as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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

#[derive(Clone, Debug)]
pub struct Declined {
    pub function: FunctionId,
    pub block: Block,
    /// How often the block ran in training.
    pub executions: u64,
    pub reason: Decline,
}

#[derive(Clone, Debug, Default)]
pub struct PassReport {
    pub blocks_copied: u64,
    /// Branches and switches that lost edges, and selects that lost an operand.
    pub branches_decided: u64,
    /// How often those ran in training.
    pub executed_branches_removed: u64,
    pub constants_replaced: u64,
    pub loads_removed: u64,
    /// How often those ran in training, less the loads inserted for them.
    pub executed_loads_removed: u64,
    pub computations_removed: u64,
    /// Stores after which a test of addresses decides whether to load again.
    pub stores_guarded: u64,
    /// Switches that got a test for their likely target, or lost their range check.
    pub switches_lowered: u64,
    /// Copies of small structures that now go piece by piece.
    pub copies_split: u64,
    /// Calls that go to a clone, and those of them that can return to several places.
    pub entries_split: u64,
    pub exits_split: u64,
    /// An estimate, before the clean-up.
    pub bytes_added: u64,
    /// Searches that left a query UNDEF, or functions analysed less deeply, for lack of budget.
    pub searches_cut_short: u64,
    pub declined: Vec<Declined>,
}

impl PassReport {
    pub fn changes(&self) -> u64 {
        let removed = self.branches_decided + self.loads_removed + self.computations_removed;
        let lowered = self.switches_lowered + self.copies_split;
        self.blocks_copied + self.entries_split + self.constants_replaced + removed + lowered
    }
}

pub type Report = BTreeMap<Pass, PassReport>;
