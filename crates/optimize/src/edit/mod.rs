//! Every change to a function's code is an [`Edit`], and only the checks here can make one.

mod copies;
mod fast_paths;
mod outlining;
mod reuse;
mod scans;
mod selects;
mod sinking;
mod switches;
mod value_guards;

use std::collections::BTreeSet;

pub use self::copies::{Field, Piece, PiecewiseCopy};
pub use self::fast_paths::{CountedPath, FastCall, FastPath};
pub use self::outlining::Outlining;
pub use self::reuse::{Carrier, CarrierId, Formula, Patch, StoreGuard};
pub use self::scans::{Bound, ByteTest, CountedScan, Matching, Order, Scan};
pub use self::selects::{Conversion, Selection};
pub use self::sinking::{Sinking, SunkStore};
pub use self::switches::{FullTable, Guard, Test};
pub use self::value_guards::ValueGuard;
use crate::code::{FunctionId, Program, Revision, Value};
use crate::split::{Flaw, Rewrite, Splitting};

#[derive(Clone, Debug)]
pub enum Change {
    /// Copies blocks and clones callees, folds what is then known, and sets the counts.
    Split(Splitting),
    /// Replaces computations by values that are at hand.
    Reuse(Patch),
    /// Moves all but the hot paths into a function of their own.
    Outline(Outlining),
    /// Delays stores.
    Sink(Sinking),
    /// Inserts tests of values, whose two outcomes meet again at once.
    ValueGuards(Vec<ValueGuard>),
    /// Inserts tests ahead of switches, and with them new edges.
    Guards(Vec<Guard>),
    FullTables(Vec<FullTable>),
    PiecewiseCopies(Vec<PiecewiseCopy>),
    FastCalls(Vec<FastCall>),
    Selections(Vec<Selection>),
    Scans(Vec<CountedScan>),
    /// Inlines the function into these calls of itself.
    SelfCalls(Vec<Value>),
}

impl Change {
    /// The copies that it makes, if it makes any.
    pub fn splitting(&self) -> Option<&Splitting> {
        match self {
            Self::Split(splitting) | Self::Outline(Outlining { splitting, .. }) => Some(splitting),
            _ => None,
        }
    }
}

/// A checked change to one function, in one revision of its module.
#[derive(Clone, Debug)]
pub struct Edit {
    revision: Revision,
    function: FunctionId,
    change: Change,
    changes_code: bool,
}

impl Edit {
    pub fn checked(
        program: &dyn Program,
        function: FunctionId,
        change: Change,
    ) -> Result<Self, Flaw> {
        let code = program.function(function).ok_or(Flaw::Untouchable(function))?;
        let body = code.body();
        let require = |holds: bool, flaw| if holds { Ok(()) } else { Err(flaw) };
        // A second change to one place would find what the first has erased.
        let mut places = BTreeSet::new();
        let is_ours =
            |it: &Splitting| it.revision() == program.revision() && it.root().function == function;
        require(change.splitting().is_none_or(is_ours), Flaw::WrongFunction)?;
        match &change {
            Change::Split(_) => Ok(()),
            Change::Outline(it) => require(it.holds(body, program.call_graph()), Flaw::WrongHead),
            Change::Sink(sinking) => require(sinking.fits(body), Flaw::WrongStores),
            Change::ValueGuards(guards) => guards.iter().try_for_each(|it| {
                require(ValueGuard::fits(body, it.value, it.before), Flaw::WrongGuard(it.value))
            }),
            Change::Reuse(patch) => require(patch.fits(body), Flaw::WrongPatch),
            Change::Guards(guards) => guards.iter().try_for_each(|it| {
                require(
                    it.holds(body) && places.insert(it.edge.as_u32()),
                    Flaw::WrongSwitch(it.block),
                )
            }),
            Change::FullTables(tables) => tables.iter().try_for_each(|it| {
                require(
                    it.holds(body) && places.insert(it.block.as_u32()),
                    Flaw::WrongSwitch(it.block),
                )
            }),
            Change::PiecewiseCopies(copies) => copies.iter().try_for_each(|it| {
                require(
                    it.holds(body) && places.insert(it.write.as_u32()),
                    Flaw::WrongPieces(it.write),
                )
            }),
            Change::FastCalls(calls) => calls.iter().try_for_each(|it| {
                require(
                    it.holds(body) && places.insert(it.call.as_u32()),
                    Flaw::WrongFastPath(it.call),
                )
            }),
            Change::Selections(selections) => selections.iter().try_for_each(|it| {
                require(
                    it.holds(body) && places.insert(it.place(body).as_u32()),
                    Flaw::WrongSelects,
                )
            }),
            Change::Scans(scans) => scans.iter().enumerate().try_for_each(|(place, it)| {
                let is_apart =
                    scans[..place].iter().all(|other| it.scan.is_apart_from(&other.scan, body));
                let found = Scan::along(code, &it.scan.cycle);
                require(is_apart && found.as_ref() == Some(&it.scan), Flaw::WrongScan)
            }),
            Change::SelfCalls(calls) => calls.iter().try_for_each(|&it| {
                let is_legal = body.values.get(it).is_some_and(|it| it.traits.is_self_call);
                require(is_legal && places.insert(it.as_u32()), Flaw::WrongSelfCall(it))
            }),
        }?;
        // Any plan drops the blocks that nothing reaches.
        let keeps_all =
            |root: &Rewrite| !root.changes_code() && root.plan.copies().len() == body.blocks.len();
        let changes_code =
            !matches!(&change, Change::Split(splitting) if keeps_all(splitting.root()));
        Ok(Self { revision: program.revision(), function, change, changes_code })
    }

    pub fn revision(&self) -> Revision {
        self.revision
    }

    pub fn function(&self) -> FunctionId {
        self.function
    }

    pub fn change(&self) -> &Change {
        &self.change
    }

    /// False if it only sets counts.
    pub fn changes_code(&self) -> bool {
        self.changes_code
    }
}

#[cfg(test)]
mod tests;
