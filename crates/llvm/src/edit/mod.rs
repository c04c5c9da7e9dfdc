//! Applies edits. They name values by number, and get LLVM's handles only here, from the function as
//! it stands: so no edit can reach an instruction that has been erased.

mod cycles;
mod lowering;
mod outlining;
mod patch;
mod sinking;
mod split;
#[cfg(test)]
mod tests;

use laneway_optimize::code::FunctionId;
use laneway_optimize::edit::{Change, Edit};
use rustc_hash::FxHashSet;

pub(crate) use self::patch::{Builder, Edges, NO_NAME};
use crate::{Error, Module, Verifier};

/// What becomes of the branches, constants and values that an analysis says are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Folding {
    Remove,
    /// Compute them all the same, and trap if the analysis was wrong. For testing.
    Trap,
}

#[derive(Debug, Default)]
pub struct Applied {
    /// The functions that were made, and are still called.
    pub clones: Vec<FunctionId>,
    /// Calls of clones that were to be inlined, and stay calls since LLVM could not do that.
    pub failed_inlinings: u64,
}

impl Module {
    /// The edits must all be of the module's current revision, and each of another function.
    pub fn apply(
        &mut self,
        edits: &[Edit],
        folding: Folding,
        verifier: &mut Verifier,
    ) -> Result<Applied, Error> {
        let mut edited = FxHashSet::default();
        if !edits.iter().all(|it| it.revision() == self.revision() && edited.insert(it.function()))
        {
            return Err(Error::StaleEdit);
        }
        self.revise();
        let functions = self.functions_by_id();
        let splittings = edits.iter().filter_map(|edit| edit.change().splitting());
        // SAFETY, for all below: each edit has been checked against its function as it is now. The
        // splittings come first, since they clone other functions.
        let (mut applied, blocks) =
            unsafe { split::apply(&functions, &Vec::from_iter(splittings), folding, verifier)? };
        for edit in edits {
            let function = functions[&edit.function()];
            match edit.change() {
                Change::Split(_) => {}
                Change::Reuse(patch) => unsafe {
                    patch::apply(self, function, patch, folding, verifier)?
                },
                Change::Outline(it) => applied.clones.push(unsafe {
                    outlining::apply(function, it, &blocks[&edit.function()], verifier)?
                }),
                Change::Sink(it) => unsafe {
                    sinking::apply(self, function, it, folding, verifier)?
                },
                Change::ValueGuards(guards) => unsafe {
                    lowering::guard_values(function, guards, verifier)?
                },
                Change::Guards(guards) => unsafe { lowering::insert_guards(function, guards) },
                Change::FullTables(tables) => unsafe { lowering::fill_tables(function, tables) },
                Change::FastCalls(calls) => unsafe { cycles::add_fast_paths(function, calls) },
                Change::Selections(all) => unsafe { cycles::select(function, all) },
                Change::Scans(scans) => unsafe { cycles::vectorize_scans(function, scans) },
                Change::SelfCalls(calls) => unsafe { cycles::inline_self_calls(function, calls) },
                Change::PiecewiseCopies(copies) => unsafe {
                    lowering::copy_in_pieces(function, copies)
                },
            }
        }
        Ok(applied)
    }
}
