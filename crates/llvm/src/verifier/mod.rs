//! Puts the functions that the appliers change to the verifier, and times that.

mod snapshot;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use cranelift_entity::{EntityRef, PrimaryMap};
use laneway_optimize::code::{FunctionId, Value};
use laneway_optimize::split::{Binding, CloneId, Rewrite};
use laneway_verify::ir::{self, Id, Operand};
use laneway_verify::{BlockCopy, CloneCall, Fault, Split};
use llvm_sys::core::LLVMGetCalledValue;
use llvm_sys::prelude::LLVMValueRef;
use rustc_hash::{FxHashMap, FxHashSet};

use self::snapshot::{Snapshot, identity};
use crate::{Error, Function};

/// A phi can fill a screen.
const QUOTED_WIDTH: usize = 200;

#[derive(Default)]
pub struct Verifier {
    /// What reading and proving have taken so far.
    pub time: Duration,
    /// The callees that the edit under way has found never to synchronize.
    quiet: FxHashSet<LLVMValueRef>,
}

/// A clone, and the function that it was cloned from.
pub(crate) type Clones<'module> = PrimaryMap<CloneId, (Function<'module>, Function<'module>)>;

/// The functions and the clones that a rewrite may call.
pub(crate) type Callees<'a> = (&'a FxHashMap<FunctionId, Function<'a>>, &'a Clones<'a>);

impl Verifier {
    fn timed<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        self.time += start.elapsed();
        result
    }

    /// Takes the callees of these calls, and no others, not to synchronize.
    ///
    /// # Safety
    /// The calls must be live.
    pub(crate) unsafe fn trust(&mut self, calls: impl IntoIterator<Item = LLVMValueRef>) {
        // SAFETY: the caller's promise.
        self.quiet = calls.into_iter().map(|call| unsafe { LLVMGetCalledValue(call) }).collect();
    }

    pub(crate) fn read(&mut self, function: Function<'_>) -> Snapshot {
        let quiet = self.quiet.clone();
        // SAFETY: the function is live.
        self.timed(|| unsafe { Snapshot::take(function, &quiet) })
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
        callees: Callees<'_>,
    ) -> Result<(), Error> {
        let before = &before.function;
        self.prove(body, |after| {
            laneway_verify::verify_copies(before, &after.function, &split(before, rewrite, callees))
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

    /// Only code without effects has been added to `body` since `before`.
    pub(crate) fn check_additions(
        &mut self,
        before: &Snapshot,
        body: Function<'_>,
    ) -> Result<(), Error> {
        self.prove(body, |after| {
            laneway_verify::verify_additions(&before.function, &after.function, &[])
        })?;
        Ok(())
    }

    /// `body` has been given the copies of some stores since `before`.
    ///
    /// # Safety
    /// The stores and their copies must belong to `body`.
    pub(crate) unsafe fn check_sinking(
        &mut self,
        before: &Snapshot,
        body: Function<'_>,
        sunk: &[(LLVMValueRef, Vec<LLVMValueRef>)],
    ) -> Result<(), Error> {
        self.prove(body, |after| {
            // SAFETY: the caller's promise.
            let id = |&store: &LLVMValueRef| match unsafe { after.operand(store) } {
                Operand::Result(id) => id,
                _ => unreachable!("stores are instructions"),
            };
            let sunk =
                sunk.iter().map(|(store, copies)| (id(store), copies.iter().map(id).collect()));
            laneway_verify::verify_sinking(&before.function, &after.function, &Vec::from_iter(sunk))
        })?;
        Ok(())
    }

    pub(crate) fn check_outlining(
        &mut self,
        whole: &Snapshot,
        head: Function<'_>,
        rest: Function<'_>,
    ) -> Result<(), Error> {
        let rest = self.read(rest);
        self.prove(head, |head| {
            laneway_verify::verify_outlining(&whole.function, &head.function, &rest.function)
        })?;
        Ok(())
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
fn split(before: &ir::Function, rewrite: &Rewrite, (functions, clones): Callees<'_>) -> Split {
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
    let target = |(call, callee): &(Value, FunctionId)| {
        let identity = identity(functions.get(callee)?.raw());
        Some((Id::new(call.index()), Operand::Constant { identity, bits: 64, offset: 0 }))
    };
    let divisor = |&(division, value): &(Value, u64)| {
        let id = Id::new(division.index());
        Some((id, Operand::Integer { bits: before[id].bits?, value }))
    };
    let copy = |copy| {
        let folds = &folds[copy];
        let possible = plan.edges(copy, &graph).filter(|&(edge, _)| folds.allows(edge));
        BlockCopy {
            block: plan.block(copy),
            successors: possible.map(|(edge, next)| (graph.target(edge), next.index())).collect(),
            constants: folds.constants.iter().map(|&(it, number)| (operand(it), number)).collect(),
            selects: folds.selects.iter().map(|&(it, side)| (Id::new(it.index()), side)).collect(),
            last_operands: folds
                .targets
                .iter()
                .filter_map(target)
                .chain(folds.divisors.iter().filter_map(divisor))
                .collect(),
            call: folds.binding.as_ref().map(call),
            tag: folds.tag,
            starts_over: folds.starts_over,
        }
    };
    Split { copies: plan.copies().map(copy).collect(), is_tagged: rewrite.exit_count() > 1 }
}
