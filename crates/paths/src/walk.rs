//! A path of any kind, spelled out.

use std::ops::Range;

use laneway_flow::{Block, Edge};

use crate::program::{Part, Site};
use crate::{FunctionId, Program};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Walk {
    pub role: Role,
    /// Never empty.
    pub steps: Vec<Step>,
    /// The first step of an overlapping path's extension, or of a context path's active suffix.
    /// Zero for other paths.
    pub boundary: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// A Ball-Larus, piecewise or context path. Between them, the steps from `boundary` on of such
    /// paths account for every executed instruction once. An overlap profile has these too: they
    /// are its Ball-Larus paths.
    Whole,
    /// A Ball-Larus path that ends at a back edge, extended into the next iteration. The extension
    /// stops at its last predicate, or where the iteration ends or leaves the loop.
    Loop,
    /// Type I: a Ball-Larus path as far as a call, extended into the callee. The extension stops at
    /// its last predicate, or where the callee's first Ball-Larus path ends.
    Call,
    /// Type II: a Ball-Larus path that returns, extended into the caller. The extension stops at
    /// its last predicate, at the next call, or where the caller's Ball-Larus path ends.
    Return,
}

/// A block, or as much of it as runs between the calls that the path follows.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Step {
    pub function: FunctionId,
    pub block: Block,
    /// Which of the block's parts run. A call between two of them is a summary edge.
    pub parts: Range<usize>,
    pub next: Transfer,
}

/// How control leaves a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transfer {
    /// In a path's last step, this is the edge at which the path was cut.
    Edge(Edge),
    /// Into the call that ends the step's last part.
    Call,
    Return,
    /// From a function's entry, by an unknown way, to where a path begins afresh. The step has no
    /// parts.
    Surrogate,
    /// The path ends, and says nothing of what follows.
    End,
}

impl Step {
    pub fn executed<'a>(&self, program: &'a Program) -> &'a [Part] {
        &program.functions[self.function].blocks[self.block].parts[self.parts.clone()]
    }

    pub fn instructions(&self, program: &Program) -> u64 {
        self.executed(program).iter().map(|part| u64::from(part.instructions)).sum()
    }

    /// The call by which the step is left, if it is left by one.
    pub fn call(&self) -> Option<Site> {
        (self.next == Transfer::Call).then(|| Site { block: self.block, call: self.parts.end - 1 })
    }

    /// The call whose return begins the step, if one does.
    pub fn resumed_call(&self) -> Option<Site> {
        Some(Site { block: self.block, call: self.parts.start.checked_sub(1)? })
    }
}
