//! The plan checker. It shares no code with the planners, and trusts nothing that they did.
//!
//! If the entry is a copy of the entry, and every copy has a copy of each of its block's
//! successors, then each execution of the function is exactly one path through the plan, and that
//! path runs the same instructions. The same holds across a call that goes to a clone of its
//! callee, and has a return site for each of that clone's exits.

use std::collections::BTreeSet;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use laneway_flow::{Block, Edge};

use super::{Binding, CloneId, Counts, Folds, Layout};
use crate::code::{
    Body, Callee, Cloning, Definition, Exit, FunctionId, Op, Program, Revision, SplittableCall,
    Type, Value,
};
use crate::plan::{CopyId, Plan};

/// The new form of one function, or of a clone of it.
#[derive(Clone, Debug)]
pub struct Rewrite {
    pub function: FunctionId,
    pub plan: Plan,
    pub folds: SecondaryMap<CopyId, Folds>,
    pub counts: Counts,
}

impl Rewrite {
    /// How many exits a caller can tell apart.
    pub fn exit_count(&self) -> usize {
        1 + self.plan.copies().map(|copy| self.folds[copy].tag as usize).max().unwrap_or(0)
    }

    /// Whether the two differ at most in their counts.
    pub fn is_same_code(&self, other: &Self) -> bool {
        (self.function, &self.plan) == (other.function, &other.plan)
            && self.plan.copies().all(|copy| self.folds[copy] == other.folds[copy])
    }

    /// Whether it does more than set counts.
    pub fn changes_code(&self) -> bool {
        let mut blocks = BTreeSet::new();
        let mut copies = self.plan.copies();
        !copies.all(|copy| {
            blocks.insert(self.plan.block(copy)) && self.folds[copy] == Folds::default()
        })
    }
}

/// A function's rewrite and the clones that it calls, accepted by the checker. The applier takes
/// nothing else.
#[derive(Clone, Debug)]
pub struct Splitting {
    revision: Revision,
    root: Rewrite,
    clones: PrimaryMap<CloneId, Rewrite>,
    /// In the order of [`Self::rewrites`].
    layouts: Vec<Layout>,
}

/// Why a plan or an edit is wrong.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error("{0:?} must not be changed or cloned")]
    Untouchable(FunctionId),
    #[error("the plan does not start at the entry block")]
    WrongEntry,
    #[error("{0} is a copy of no block")]
    UnknownBlock(CopyId),
    #[error("{0} does not have the successors of its block {1}")]
    WrongSuccessors(CopyId, Block),
    #[error("{0} must not be copied")]
    Uncopyable(Block),
    #[error("{0} is decided for {1}, which is not a way out of its branch")]
    WrongDecision(CopyId, Edge),
    #[error("{0} replaces {1}, which is not its to replace")]
    WrongReplacement(CopyId, Value),
    #[error("the counts of {0} are for other edges")]
    WrongCounts(CopyId),
    #[error("{0} calls a clone of another function, or inlines one that it must not")]
    WrongCallee(CopyId),
    #[error("{0} lacks a return site for each exit of its callee")]
    WrongReturns(CopyId),
    #[error("{0} starts over after something has had an effect")]
    Unrepeatable(CopyId),
    #[error("{0} has a tag or starts over, and is no exit of a clone")]
    NotAnExit(CopyId),
    #[error("{0} lies on a lane, and has a predecessor that does not")]
    ExtraPredecessor(CopyId),
    #[error("{0} runs in a lane's context, and can be reached outside it")]
    OutOfContext(CopyId),
    #[error("the plan is for another function, or for an earlier state of it")]
    WrongFunction,
    #[error("the new tests or cases of {0} do not choose as its switch does")]
    WrongSwitch(Block),
    #[error("the pieces do not make up the copy {0}")]
    WrongPieces(Value),
    #[error("the values that are reused do not fit the function")]
    WrongPatch,
    #[error("the rest of the function cannot be moved out of its head")]
    WrongHead,
    #[error("the stores that are delayed do not fit the function")]
    WrongStores,
    #[error("{0} cannot be tested at that place")]
    WrongGuard(Value),
    #[error("{0} calls nothing that has those fast paths")]
    WrongFastPath(Value),
    #[error("a branch cannot become those selects")]
    WrongSelects,
    #[error("a loop is not that scan of bytes")]
    WrongScan,
    #[error("{0} is no call that its own function can be inlined into")]
    WrongSelfCall(Value),
}

impl Splitting {
    pub fn checked(
        program: &dyn Program,
        root: Rewrite,
        clones: PrimaryMap<CloneId, Rewrite>,
    ) -> Result<Self, Flaw> {
        let mut splitting =
            Self { revision: program.revision(), root, clones, layouts: Vec::new() };
        splitting.check(program, &splitting.root, None)?;
        splitting
            .clones
            .iter()
            .try_for_each(|(id, clone)| splitting.check(program, clone, Some(id)))?;
        let lay_out = |Rewrite { function, plan, folds, counts }: &Rewrite| {
            let code = program.function(*function).ok_or(Flaw::Untouchable(*function))?;
            Ok(Layout::new(code.body(), plan, folds, counts))
        };
        splitting.layouts = splitting.rewrites().map(lay_out).collect::<Result<_, _>>()?;
        Ok(splitting)
    }

    pub(crate) fn revision(&self) -> Revision {
        self.revision
    }

    pub fn root(&self) -> &Rewrite {
        &self.root
    }

    /// A clone comes after those that it inlines.
    pub fn clones(&self) -> &PrimaryMap<CloneId, Rewrite> {
        &self.clones
    }

    /// The clones, and then the root.
    pub fn rewrites(&self) -> impl Iterator<Item = &Rewrite> {
        self.clones.values().chain([&self.root])
    }

    pub fn layouts(&self) -> &[Layout] {
        &self.layouts
    }

    fn check(
        &self,
        program: &dyn Program,
        rewrite: &Rewrite,
        id: Option<CloneId>,
    ) -> Result<(), Flaw> {
        let body = (program.function(rewrite.function).map(|code| code.body()))
            .filter(|body| id.is_none() || body.cloning != Cloning::Forbidden)
            .ok_or(Flaw::Untouchable(rewrite.function))?;
        check_cover(body, rewrite)?;
        for (copy, node) in &rewrite.plan.copies {
            let folds = &rewrite.folds[copy];
            check_folds(body, copy, node.block, folds, id.is_some())?;
            if rewrite.counts.edges.get(copy).map(Vec::len) != Some(node.successors.len()) {
                return Err(Flaw::WrongCounts(copy));
            }
            if let Some(binding) = &folds.binding {
                let call = body.blocks[node.block].call.as_ref();
                call.and_then(|call| self.check_callee(program, call, binding, id))
                    .ok_or(Flaw::WrongCallee(copy))?;
                self.check_returns(body, &rewrite.plan, copy, binding)?;
            }
        }
        check_starting_over(body, rewrite)
    }

    fn check_callee(
        &self,
        program: &dyn Program,
        call: &SplittableCall,
        binding: &Binding,
        caller: Option<CloneId>,
    ) -> Option<()> {
        let function = self.clones.get(binding.clone)?.function;
        let may_inline = matches!(
            program.function(function)?.body().cloning,
            Cloning::InlinedForExits | Cloning::Inlined
        ) && call.suits_caller
            && caller.is_none_or(|caller| binding.clone < caller);
        (call.callee == function && (may_inline || !binding.inline)).then_some(())
    }

    fn check_returns(
        &self,
        body: &Body,
        plan: &Plan,
        copy: CopyId,
        binding: &Binding,
    ) -> Result<(), Flaw> {
        let call = body.blocks[plan.block(copy)].call.as_ref().ok_or(Flaw::WrongCallee(copy))?;
        let site = body.graph.target(call.returns);
        let is_site = |&next: &CopyId| plan.copies.get(next).is_some_and(|node| node.block == site);
        let complete = binding.returns.len() == self.clones[binding.clone].exit_count()
            && binding.returns.iter().all(is_site)
            && plan.copies[copy].successors.contains(&binding.returns[0]);
        complete.then_some(()).ok_or(Flaw::WrongReturns(copy))
    }
}

fn check_cover(body: &Body, rewrite: &Rewrite) -> Result<(), Flaw> {
    let copies = &rewrite.plan.copies;
    let block_of = |copy: CopyId| copies.get(copy).map(|node| node.block);
    if block_of(CopyId::new(0)) != Some(Block::new(0)) {
        return Err(Flaw::WrongEntry);
    }
    let mut seen: SecondaryMap<Block, bool> = SecondaryMap::new();
    for (copy, node) in copies {
        let code = body.blocks.get(node.block).ok_or(Flaw::UnknownBlock(copy))?;
        let edges =
            if rewrite.folds[copy].starts_over { &[] } else { body.graph.outgoing(node.block) };
        let expected = edges.iter().map(|&edge| Some(body.graph.target(edge)));
        if !node.successors.iter().map(|&next| block_of(next)).eq(expected) {
            return Err(Flaw::WrongSuccessors(copy, node.block));
        }
        if std::mem::replace(&mut seen[node.block], true) && !code.copyable {
            return Err(Flaw::Uncopyable(node.block));
        }
    }
    Ok(())
}

fn check_folds(
    body: &Body,
    copy: CopyId,
    block: Block,
    folds: &Folds,
    is_clone: bool,
) -> Result<(), Flaw> {
    let exit = &body.blocks[block].exit;
    let is_way_out = |edge| exit.selector().is_some() && body.graph.outgoing(block).contains(edge);
    if let Some(&edge) = folds.exits.iter().find(|edge| !is_way_out(edge)) {
        return Err(Flaw::WrongDecision(copy, edge));
    }
    let is_exit = is_clone && (folds.starts_over || matches!(exit, Exit::Return(_)));
    if (folds.tag != 0 || folds.starts_over) && !is_exit {
        return Err(Flaw::NotAnExit(copy));
    }
    let own = |value: Value| {
        let is_parameter = is_clone && copy.index() == 0 && body.parameters.contains(&value);
        let definition =
            body.values.get(value).filter(|it| it.block == Some(block) || is_parameter);
        definition.filter(|_| !folds.starts_over)
    };
    let constants = folds.constants.iter().map(|&(value, _)| {
        let pure = own(value).filter(|it| !it.op.is_irreplaceable());
        (value, pure.is_some_and(|it| matches!(it.ty, Type::Integer(_))))
    });
    let selects = (folds.selects.iter()).map(|&(value, _)| {
        (value, own(value).is_some_and(|it| matches!(it.op, Op::Select { .. })))
    });
    let is_indirect =
        |op: &Op| matches!(op, Op::Call(it) if matches!(it.callee, Callee::Indirect(_)));
    let targets = folds
        .targets
        .iter()
        .map(|&(call, _)| (call, own(call).is_some_and(|it| is_indirect(&it.op))));
    let divisors = folds
        .divisors
        .iter()
        .map(|&(it, _)| (it, own(it).is_some_and(|it| it.divisor().is_some())));
    let delayed =
        folds.delayed.iter().map(|&it| (it, own(it).is_some_and(Definition::is_delayable)));
    match constants
        .chain(selects)
        .chain(targets)
        .chain(divisors)
        .chain(delayed)
        .find(|(_, allowed)| !allowed)
    {
        Some((value, _)) => Err(Flaw::WrongReplacement(copy, value)),
        None => Ok(()),
    }
}

/// No copy that starts over may come after a block with effects.
fn check_starting_over(body: &Body, rewrite: &Rewrite) -> Result<(), Flaw> {
    let copies = &rewrite.plan.copies;
    let mut pending: Vec<_> =
        copies.keys().filter(|&c| !body.blocks[copies[c].block].effect_free).collect();
    let mut after_effect: SecondaryMap<CopyId, bool> = SecondaryMap::new();
    while let Some(copy) = pending.pop() {
        let returns = rewrite.folds[copy].binding.iter().flat_map(|binding| &binding.returns);
        for &next in copies[copy].successors.iter().chain(returns) {
            if rewrite.folds[next].starts_over {
                return Err(Flaw::Unrepeatable(next));
            }
            if !std::mem::replace(&mut after_effect[next], true) {
                pending.push(next);
            }
        }
    }
    Ok(())
}

/// Checks that a product has an express lane for each of `lanes`, as Melski and Reps define one
/// (section 3.2). Following the edges gives *duplication*. *Minimal predecessors*: after its start,
/// a lane can be entered only along itself. *Context*: where `context` gives the blocks of the
/// callee that an edge enters, their copies can be reached only through the lane's own entry.
pub(crate) fn check_lanes<'a>(
    body: &Body,
    plan: &Plan,
    lanes: impl IntoIterator<Item = &'a [Edge]>,
    context: impl Fn(Edge) -> Option<std::ops::Range<Block>>,
) -> Result<(), Flaw> {
    let graph = &body.graph;
    let mut predecessors: SecondaryMap<CopyId, Vec<CopyId>> = SecondaryMap::new();
    let mut copies_of: SecondaryMap<Block, BTreeSet<CopyId>> = SecondaryMap::new();
    for (copy, node) in &plan.copies {
        copies_of[node.block].insert(copy);
        node.successors.iter().for_each(|&next| predecessors[next].push(copy));
    }
    let stray = |copies: &BTreeSet<CopyId>, allowed: &BTreeSet<CopyId>| {
        copies.iter().copied().find(|&copy| !predecessors[copy].iter().all(|p| allowed.contains(p)))
    };
    for lane in lanes {
        let Some(&first) = lane.first() else { continue };
        let mut here = copies_of[graph.source(first)].clone();
        for &edge in lane.iter().take_while(|&&edge| body.blocks[graph.target(edge)].copyable) {
            let successors = here.iter().flat_map(|&copy| &plan.copies[copy].successors);
            let next =
                successors.copied().filter(|&c| plan.block(c) == graph.target(edge)).collect();
            if let Some(copy) = stray(&next, &here) {
                return Err(Flaw::ExtraPredecessor(copy));
            }
            here = next;
            if let Some(callee) = context(edge) {
                let inside = reachable_within(plan, &here, &callee);
                if let Some(copy) = stray(&(&inside - &here), &inside) {
                    return Err(Flaw::OutOfContext(copy));
                }
            }
        }
    }
    Ok(())
}

fn reachable_within(
    plan: &Plan,
    from: &BTreeSet<CopyId>,
    blocks: &std::ops::Range<Block>,
) -> BTreeSet<CopyId> {
    let (mut reached, mut pending) = (from.clone(), Vec::from_iter(from.iter().copied()));
    while let Some(copy) = pending.pop() {
        let inside =
            plan.copies[copy].successors.iter().filter(|&&c| blocks.contains(&plan.block(c)));
        pending.extend(inside.filter(|&&next| reached.insert(next)));
    }
    reached
}

#[cfg(test)]
#[path = "check_tests.rs"]
mod tests;
