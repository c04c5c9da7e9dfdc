//! The choices among the papers' methods.

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub lanes: LaneSelection,
    /// Whether the profile has paths that lanes can follow through calls and returns.
    pub paths_cross_calls: bool,
    pub pre: PreStrategy,
    pub reach: Reach,
}

/// Which lanes are made, and which of their copies survive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneSelection {
    /// Only the stretches of paths on which the analysis names a gain that pays for its size.
    Gains,
    /// As in the paper: every path at least this hot (see `least_hot_work`), then a reduction.
    Coverage { least_work: u64, reduction: Reduction },
    /// Every lane that fits, for testing.
    Exhaustive(Reduction),
}

/// How the copies that gained nothing are merged (section 4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    None,
    /// Strategy 1: the coarsest partition that keeps decided branches.
    PartitionForBranches,
    /// Strategy 2: the coarsest partition and edge redirection, keeping every finding.
    RedirectForAll,
    /// Strategy 3: the coarsest partition and edge redirection, keeping decided branches.
    RedirectForBranches,
}

impl LaneSelection {
    pub(crate) fn reduction(self) -> Reduction {
        match self {
            // Its lanes are trimmed to their gains before they are made.
            Self::Gains => Reduction::None,
            Self::Coverage { reduction, .. } | Self::Exhaustive(reduction) => reduction,
        }
    }
}

/// The thesis's ways of partial redundancy elimination (PRE). It names them by letters: M for code
/// motion, R for restructuring and S for speculation, in small letters where only what pays is done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PreStrategy {
    /// M
    Motion,
    /// R
    Restructuring,
    /// MR
    MotionThenRestructuring,
    /// MS
    Speculation,
    /// Mr
    SelectiveRestructuring,
    /// Msr
    Combined,
}

impl PreStrategy {
    pub(crate) fn restructures(self) -> bool {
        !matches!(self, Self::Motion | Self::Speculation)
    }

    pub(crate) fn speculates(self) -> bool {
        matches!(self, Self::Speculation | Self::Combined)
    }
}

/// How far a value is followed, and so which of the thesis's graphs is built.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// Each thread keeps one name.
    Separable,
    /// A thread may change its name in up to this many iterations of a loop.
    General { window: u32 },
}
