//! Partially dead code (Bodík, section 9.3): a computation that only colder blocks use is made in each
//! of them. LLVM moves one down only if it has a single place to go.
//!
//! ```text
//!   t = a * b;                    if (rare) f(a * b);
//!   if (rare) f(t);       =>      if (rarer) g(a * b);
//!   if (rarer) g(t);
//! ```

use std::collections::BTreeSet;

use cranelift_entity::{PrimaryMap, SecondaryMap};
use laneway_flow::Block;

use crate::code::{Body, FunctionId, Op, Value};
use crate::cost::Worth;
use crate::edit::Change;
use crate::plan::{CopyId, Plan};
use crate::planner::{Bid, Bids, Planner, Proposal, paying_bids};
use crate::profile::Flow;
use crate::report::{Counter, Report};
use crate::round::Round;
use crate::split::{Counts, Flaw, Folds, Rewrite, Splitting};

pub const COMPUTATIONS_DELAYED: Counter = Counter::changes("computations_delayed");

/// Each further operand has to be kept where only the result was.
const OPERAND_COST: f64 = 0.5;

/// Each use gets its own copy until LLVM has tidied up, and the copies of a chain multiply.
const MOST_USES: usize = 32;

pub struct DeadCode;

impl Planner for DeadCode {
    type Item = Value;

    fn bids(round: &Round<'_>) -> Result<Bids<Value>, Flaw> {
        paying_bids(round, partially_dead)
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<Value>],
    ) -> Result<Option<Proposal>, Flaw> {
        let graph = &round.code(function)?.body().graph;
        let (plan, mut folds) = (Plan::unsplit(graph), SecondaryMap::<CopyId, Folds>::new());
        let copies = plan.by_block();
        for bid in accepted {
            copies[bid.block].iter().for_each(|&copy| folds[copy].delayed.push(bid.item));
        }
        let counts = Counts::estimate(&plan, &folds, graph, &round.profile.of(function).flow);
        let rewrite = Rewrite { function, plan, folds, counts };
        let change = Change::Split(Splitting::checked(round.program, rewrite, PrimaryMap::new())?);
        let mut report = Report::default();
        report.add(round.pass, COMPUTATIONS_DELAYED, accepted.len() as u64);
        let added = accepted.iter().map(|bid| bid.worth.added).sum();
        Proposal::new(round, function, change, added, report).map(Some)
    }
}

/// The block of each use of each value. A use by a delayable instruction in the value's own block is
/// left out, since it may yet move. A phi counts as a use in that block, where the value has to stay.
fn uses(body: &Body) -> SecondaryMap<Value, Vec<Block>> {
    let mut uses: SecondaryMap<Value, Vec<Block>> = SecondaryMap::new();
    for (block, code) in &body.blocks {
        code.exit.operand().into_iter().for_each(|it| uses[it].push(block));
        for definition in code.instructions.iter().map(|&it| &body.values[it]) {
            if let Op::Phi(inputs) = &definition.op {
                inputs.iter().for_each(|it| uses[it.1].extend(body.values[it.1].block));
            }
            let is_settled =
                |it: &Value| !definition.is_delayable() || body.values[*it].block != Some(block);
            definition
                .op
                .operands()
                .into_iter()
                .filter(is_settled)
                .for_each(|it| uses[it].push(block));
        }
    }
    uses
}

/// Later instructions come first, so that the operands of one that is delayed can follow it.
fn partially_dead(body: &Body, flow: &Flow) -> Vec<(Block, Worth, Value)> {
    let (mut uses, mut found) = (uses(body), Vec::new());
    for (block, code) in &body.blocks {
        for &value in code.instructions.iter().rev().filter(|&&it| body.values[it].is_delayable()) {
            let (definition, own) = (&body.values[value], std::mem::take(&mut uses[value]));
            let (blocks, mut operands) =
                (BTreeSet::from_iter(own.iter().copied()), definition.op.operands());
            operands.retain(|&it| !matches!(body.values[it].op, Op::Constant(_) | Op::Symbol(_)));
            let held = OPERAND_COST * operands.len().saturating_sub(1) as f64;
            let spared = flow.blocks[block] - blocks.iter().map(|&it| flow.blocks[it]).sum::<f64>();
            let saved = spared.max(0.0) * (f64::from(definition.size) - held);
            let moves = blocks.len() > 1
                && own.len() <= MOST_USES
                && !blocks.contains(&block)
                && saved > 0.0;
            if moves {
                let added = u64::from(definition.size) * (blocks.len() as u64 - 1);
                found.push((block, Worth { saved, added }, value));
            }
            let places = if moves { own } else { vec![block] };
            let local = operands.into_iter().filter(|&it| body.values[it].block == Some(block));
            local.for_each(|it| uses[it].extend(&places));
        }
    }
    found
}
