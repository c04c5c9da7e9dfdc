//! The optimizations of Figure 1, over a whole executable.
//!
//! A *round* analyses the executable, improves each function on the strength of that, and writes a
//! new executable. Rounds repeat until one changes nothing. Within a round, callees go before their
//! callers, so that a caller knows which registers its callees have just taken.

mod cold;
mod dead;
mod function;
mod resize;
mod saves;
mod shelters;
mod spills;
mod webs;
mod wipes;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::AddAssign;

use cranelift_entity::SecondaryMap;
use rayon::prelude::*;
use serde::Serialize;

use crate::analysis::Analysis;
use crate::body::{Body, LineId};
use crate::cfg::{Callee, End, FunctionId};
use crate::code::{Code, Status};
use crate::elf::{Address, Image, Patch};
use crate::error::{Error, Reason};
use crate::facts::Facts;
use crate::regset::{Effect, RegSet};
use crate::{abi, report, rewrite};

/// A round takes one link off each chain of needless arguments, and few chains are longer than this.
const MAX_ROUNDS: usize = 8;

#[derive(Clone, Default)]
pub struct Options {
    /// For testing: afterwards, add code that overwrites every register that is called dead at
    /// entries, exits and calls. The program gets much slower, and must behave the same.
    pub overwrite_dead: bool,
    pub facts: Facts,
}

/// How often each optimization applied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Changes {
    /// Deleted instructions that computed a result that no caller uses.
    pub return_values: usize,
    /// Deleted instructions that set up an argument that the callee does not use.
    pub arguments: usize,
    /// Stack slots that became registers.
    pub spills: usize,
    /// Callee-saved registers that a function no longer saves and restores.
    pub saves: usize,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub changes: Changes,
    pub functions: usize,
    pub functions_changed: usize,
    pub instructions_deleted: usize,
    /// The cold calls that now save registers, or align the stack, for themselves.
    pub cold_calls: usize,
    /// The rounds that changed something.
    pub rounds: usize,
    /// How many functions were left alone for each reason.
    pub left_alone: BTreeMap<Reason, usize>,
    /// The sections that described the old code: debug information, mostly.
    pub dropped_sections: Vec<String>,
    /// At how many places dead registers are overwritten.
    pub overwrites: usize,
}

impl Changes {
    pub fn total(self) -> usize {
        self.return_values + self.arguments + self.spills + self.saves
    }
}

impl AddAssign for Changes {
    fn add_assign(&mut self, other: Self) {
        self.return_values += other.return_values;
        self.arguments += other.arguments;
        self.spills += other.spills;
        self.saves += other.saves;
    }
}

/// Optimizes an executable. If there is nothing to change, the result is the same bytes.
pub fn optimize(executable: &[u8], options: &Options) -> Result<(Vec<u8>, Summary), Error> {
    let original = Image::parse(executable)?;
    original.check_code_can_move()?;
    let mut bytes = executable.to_vec();
    let mut summary = Summary::default();
    let mut changed: BTreeSet<Address> = BTreeSet::new();
    loop {
        let analysis = Analysis::new(&bytes, &options.facts)?;
        check_still_understood(&analysis, &changed)?;
        let outcomes = Round::new(&analysis).run();
        if summary.rounds == 0 {
            summary.functions = analysis.program.functions.len();
            summary.left_alone =
                report::tally(outcomes.iter().filter_map(|o| o.as_ref().err().copied()));
        }
        let improvements: Vec<Improvement> = outcomes.into_iter().flatten().flatten().collect();
        if improvements.is_empty() || summary.rounds == MAX_ROUNDS {
            break;
        }
        summary.rounds += 1;
        for improvement in improvements {
            summary.changes += improvement.changes;
            summary.instructions_deleted += improvement.deleted;
            summary.cold_calls += improvement.cold_calls;
            changed.insert(improvement.entry);
            improvement.patches.iter().for_each(|patch| patch.apply(&mut bytes));
        }
    }
    summary.functions_changed = changed.len();
    if options.overwrite_dead {
        (bytes, summary.overwrites) =
            rewrite::overwrite_dead(&Analysis::new(&bytes, &options.facts)?)?;
    }
    if bytes != executable {
        let (patches, names) = original.drop_descriptions();
        patches.iter().for_each(|patch| patch.apply(&mut bytes));
        summary.dropped_sections = names;
    }
    Ok((bytes, summary))
}

/// Reading the new code afresh checks its jumps, its tables and the balance of its stack.
fn check_still_understood(analysis: &Analysis, changed: &BTreeSet<Address>) -> Result<(), Error> {
    for &address in changed {
        let function = analysis.program.function_at(address);
        if let Some(&Err(reason)) = function.map(|id| &analysis.outlines[id]) {
            return Err(Error::Damaged { address, reason });
        }
    }
    Ok(())
}

struct Improvement {
    entry: Address,
    patches: Vec<Patch>,
    changes: Changes,
    deleted: usize,
    cold_calls: usize,
    taken: RegSet,
}

/// A function is improved, has nothing to improve, or is left alone.
type Outcome = Result<Option<Improvement>, Reason>;

struct Round<'a> {
    analysis: &'a Analysis<'a>,
    /// What each function, or its callees, has taken in this round. Until its turn, it may yet take
    /// anything.
    taken: SecondaryMap<FunctionId, RegSet>,
    /// Whether each function may reach into its caller's frame.
    reaches_caller: SecondaryMap<FunctionId, bool>,
    /// Whether each function, or one that it calls, may rely on the alignment of the stack.
    needs_alignment: SecondaryMap<FunctionId, bool>,
}

impl<'a> Round<'a> {
    fn new(analysis: &'a Analysis<'a>) -> Self {
        let taken = SecondaryMap::with_default(abi::CALLER_SAVED);
        let mut needs_alignment = SecondaryMap::with_default(true);
        for id in analysis.calls.bottom_up() {
            needs_alignment[id] = analysis.outlines[id].as_ref().map_or(true, |outline| {
                outline.frame.needs_alignment
                    || outline.calls_unknown_code
                    || analysis.calls.callees(id).iter().any(|&callee| needs_alignment[callee])
            });
        }
        Self { analysis, taken, reaches_caller: SecondaryMap::with_default(true), needs_alignment }
    }

    fn run(mut self) -> Vec<Outcome> {
        let mut all = Vec::new();
        for layer in self.layers() {
            let outcomes: Vec<Outcome> = layer.par_iter().map(|&id| self.improve(id)).collect();
            let records: Vec<_> =
                layer.iter().zip(&outcomes).map(|(&id, o)| self.record(id, o)).collect();
            for (&id, record) in layer.iter().zip(records) {
                (self.taken[id], self.reaches_caller[id]) = record;
            }
            all.extend(outcomes);
        }
        all
    }

    /// The functions in groups, each of which calls only earlier groups, but for recursion.
    fn layers(&self) -> Vec<Vec<FunctionId>> {
        let mut layer_above: SecondaryMap<FunctionId, usize> = SecondaryMap::new();
        let mut layers: Vec<Vec<FunctionId>> = Vec::new();
        for id in self.analysis.calls.bottom_up() {
            let callees = self.analysis.calls.callees(id).iter();
            let layer = callees.map(|&callee| layer_above[callee]).max().unwrap_or(0);
            layer_above[id] = layer + 1;
            layers.resize_with(layers.len().max(layer + 1), Vec::new);
            layers[layer].push(id);
        }
        layers
    }

    fn improve(&self, id: FunctionId) -> Outcome {
        if let Some(reason) = self.analysis.obstacle(id) {
            return Err(reason);
        }
        let body = Body::new(&self.analysis.program, id)?;
        if wipes::wipes_registers(&body.listing) {
            return Err(Reason::Wipes);
        }
        let surroundings =
            Surroundings { round: self, live_at_exit: self.analysis.live_at_exit[id] };
        let mut outcome = Ok(None);
        for plan in function::plans(&body, &surroundings) {
            outcome =
                rewrite::function(&self.analysis.program, &plan.code, &plan.frame).map(|patches| {
                    let deleted =
                        plan.code.lines.values().filter(|l| l.status == Status::Deleted).count();
                    let entry = body.listing.function.entry;
                    Some(Improvement {
                        entry,
                        patches,
                        changes: plan.changes,
                        deleted,
                        cold_calls: plan.code.wraps.len(),
                        taken: plan.taken,
                    })
                });
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    /// What the callers of a function need to know after its turn.
    fn record(&self, id: FunctionId, outcome: &Outcome) -> (RegSet, bool) {
        let own = outcome.iter().flatten().fold(RegSet::EMPTY, |_, improvement| improvement.taken);
        let callees = self.analysis.calls.callees(id).iter();
        let taken = callees.fold(own, |all, &callee| all | self.taken_by_returning(callee));
        let reaches_caller = self.analysis.outlines[id].as_ref().map_or(true, |outline| {
            outline.frame.reaches_caller
                || outline.tail_callees.iter().any(|&c| self.reaches_frame(c))
        });
        (taken, reaches_caller)
    }

    /// What a function that never returns overwrites is of no concern to its callers.
    fn taken_by_returning(&self, id: FunctionId) -> RegSet {
        if self.analysis.effects.of_call[id].completes() { self.taken[id] } else { RegSet::EMPTY }
    }

    fn reaches_frame(&self, callee: Callee) -> bool {
        match callee {
            Callee::Function(id) => self.reaches_caller[id],
            // The library functions that we know not to return take no arguments on the stack.
            Callee::Unknown(effect) => effect.completes(),
        }
    }
}

/// What one function may rely on outside itself.
struct Surroundings<'a> {
    round: &'a Round<'a>,
    live_at_exit: RegSet,
}

impl Surroundings<'_> {
    fn call(&self, callee: Callee) -> Effect {
        let mut effect = self.round.analysis.effects.of(callee);
        if let Callee::Function(id) = callee {
            effect.may_def |= self.round.taken_by_returning(id);
        }
        effect
    }

    fn code<'a>(&self, body: &'a Body<'a>) -> Code<'a> {
        Code::new(body, |callee| self.call(callee), self.live_at_exit)
    }

    /// The calls that may read or write arguments on the stack, in ascending order.
    fn calls_that_reach_frame(&self, body: &Body) -> Vec<LineId> {
        calls_to(body, |callee| self.round.reaches_frame(callee))
    }

    /// The calls at which the stack has to be aligned, in ascending order.
    fn calls_that_need_alignment(&self, body: &Body) -> Vec<LineId> {
        calls_to(body, |it| !matches!(it, Callee::Function(id) if !self.round.needs_alignment[id]))
    }
}

fn calls_to(body: &Body, is_wanted: impl Fn(Callee) -> bool) -> Vec<LineId> {
    let is_one = |end: &End| matches!(*end, End::Call { callee, .. } if is_wanted(callee));
    let calls = body.cfg.ends.iter().filter(|(_, end)| is_one(end));
    calls.map(|(block, _)| body.last_line(block)).collect()
}
