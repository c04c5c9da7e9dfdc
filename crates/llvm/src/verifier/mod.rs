//! Puts the functions that the appliers change to the verifier, and times that.

mod snapshot;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use cranelift_entity::{EntityRef, PrimaryMap};
use laneway_optimize::code::Value;
use laneway_optimize::split::{Binding, CloneId, Rewrite};
use laneway_verify::ir::{self, Id, Operand};
use laneway_verify::{BlockCopy, CloneCall, Fault, Split};
use llvm_sys::prelude::LLVMValueRef;

use self::snapshot::{Snapshot, identity};
use crate::{Error, Function};

/// A phi can fill a screen.
const QUOTED_WIDTH: usize = 200;

#[derive(Default)]
pub struct Verifier {
    /// What reading and proving have taken so far.
    pub time: Duration,
}

/// A clone, and the function that it was cloned from.
pub(crate) type Clones<'module> = PrimaryMap<CloneId, (Function<'module>, Function<'module>)>;

impl Verifier {
    fn timed<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        self.time += start.elapsed();
        result
    }

    pub(crate) fn read(&mut self, function: Function<'_>) -> Snapshot {
        // SAFETY: the function is live.
        self.timed(|| unsafe { Snapshot::take(function) })
    }

    fn prove(
        &mut self,
        function: Function<'_>,
        proof: impl FnOnce(&Snapshot) -> Result<(), Fault>,
    ) -> Result<Snapshot, Error> {
        let after = self.read(function);
        let Err(fault) = self.timed(|| proof(&after)) else { return Ok(after) };
        let blamed = fault.instructions(&after.function).into_iter();
        let code = blamed
            .map(|id| format!("\n{:.QUOTED_WIDTH$}", function.instruction_text(id.index())))
            .collect();
        Err(Error::Unverified { function: function.name(), fault, code })
    }

    /// `body` has been rewritten from the function that `before` shows.
    pub(crate) fn check_copies(
        &mut self,
        before: &Snapshot,
        body: Function<'_>,
        rewrite: &Rewrite,
        clones: &Clones<'_>,
    ) -> Result<(), Error> {
        let before = &before.function;
        self.prove(body, |after| {
            laneway_verify::verify_copies(before, &after.function, &split(before, rewrite, clones))
        })?;
        Ok(())
    }

    /// `body` has been given carriers since `before`. Each of `reused` is a user and its carrier.
    /// Returns what [`Self::check_replacements`] needs.
    ///
    /// # Safety
    /// The values must be constants, or belong to `body`.
    pub(crate) unsafe fn check_carriers(
        &mut self,
        before: &Snapshot,
        body: Function<'_>,
        reused: &[(LLVMValueRef, LLVMValueRef)],
    ) -> Result<(Snapshot, Vec<(Id, Operand)>), Error> {
        let mut named = Vec::new();
        let after = self.prove(body, |after| {
            for &(user, carrier) in reused {
                // SAFETY: the caller's promise.
                let [user, carrier] = [user, carrier].map(|it| unsafe { after.operand(it) });
                let Operand::Result(user) = user else { unreachable!("users are instructions") };
                named.push((user, carrier));
            }
            laneway_verify::verify_additions(&before.function, &after.function, &[])?;
            laneway_verify::verify_reuse(&before.function, &after.function, &named)
        })?;
        Ok((after, named))
    }

    pub(crate) fn check_replacements(
        &mut self,
        (before, reused): &(Snapshot, Vec<(Id, Operand)>),
        body: Function<'_>,
    ) -> Result<(), Error> {
        self.prove(body, |after| {
            laneway_verify::verify_additions(&before.function, &after.function, reused)
        })?;
        Ok(())
    }
}

/// What the plan says, in the verifier's terms.
fn split(before: &ir::Function, rewrite: &Rewrite, clones: &Clones<'_>) -> Split {
    let (Rewrite { plan, folds, .. }, graph) = (rewrite, before.graph());
    // The planners number the instructions in order, and then the parameters.
    let operand = |value: Value| match value.index().checked_sub(before.instructions.len()) {
        Some(parameter) => Operand::Parameter(parameter as u32),
        None => Operand::Result(Id::new(value.index())),
    };
    let call = |binding: &Binding| CloneCall {
        clone: identity(clones[binding.clone].0.raw()),
        cloned_from: identity(clones[binding.clone].1.raw()),
        returns: binding.returns.iter().map(|site| site.index()).collect(),
    };
    let copy = |copy| {
        let folds = &folds[copy];
        let possible = plan.edges(copy, &graph).filter(|&(edge, _)| folds.allows(edge));
        BlockCopy {
            block: plan.block(copy),
            successors: possible.map(|(edge, next)| (graph.target(edge), next.index())).collect(),
            constants: folds.constants.iter().map(|&(it, number)| (operand(it), number)).collect(),
            selects: folds.selects.iter().map(|&(it, side)| (Id::new(it.index()), side)).collect(),
            call: folds.binding.as_ref().map(call),
            tag: folds.tag,
            starts_over: folds.starts_over,
        }
    };
    Split { copies: plan.copies().map(copy).collect(), is_tagged: rewrite.exit_count() > 1 }
}
