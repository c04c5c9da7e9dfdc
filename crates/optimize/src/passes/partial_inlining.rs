//! Partial inlining: it cuts a large function down to its *head*, the few hot paths that lead to a
//! return. Wherever execution leaves those, the head calls the *rest*, and returns what that does.
//! Function cloning can then pull the head into its callers.
//!
//! ```text
//!   f(p) { p->n++;                        f(p) { p->n++;
//!          if (p->fits) return 0;    =>          if (p->fits) return 0;
//!          ...much code... }                     return f.rest(p); }
//! ```

use std::collections::BTreeSet;

use cranelift_entity::{PrimaryMap, SecondaryMap};
use laneway_flow::{Block, Digraph, Edge};

use super::function_cloning::SMALL_CLONE;
use crate::code::{Body, Cloning, Exit, FunctionId, Op, Value};
use crate::cost::{Worth, bytes};
use crate::edit::{Change, Outlining};
use crate::plan::Plan;
use crate::planner::{Bid, Bids, Planner, Proposal};
use crate::profile::Flow;
use crate::region::call_size;
use crate::report::{Counter, Report};
use crate::round::Round;
use crate::split::{Counts, Flaw, Rewrite, Splitting};

pub const FUNCTIONS_SPLIT: Counter = Counter::changes("functions_split");

/// A head is tried with the edges that are taken by at least each of these shares of the calls.
const SHARES: [f64; 5] = [0.5, 0.2, 0.08, 0.03, 0.01];

/// The registers that a large function saves and restores, and a small one need not.
const FRAME_INSTRUCTIONS: f64 = 8.0;

/// Moving on to the rest takes a jump and a switch, and a second frame.
const HANDOVER_INSTRUCTIONS: f64 = 8.0;

/// With the number of the exit, so many values go in registers, and the call can be a jump.
const MOST_VALUES_IN_REGISTERS: usize = 5;
const MOST_VALUES: usize = 9;

/// A way to a return that is no longer than this stays in the head.
const SHORT_TAIL: u32 = 8;

pub struct PartialInlining;

type Head = BTreeSet<Block>;

impl Planner for PartialInlining {
    type Item = Head;

    fn bids(round: &Round<'_>) -> Result<Bids<Head>, Flaw> {
        let of_function = |function| {
            let subject = Subject::new(round, function)?;
            let heads =
                subject.iter().flat_map(|it| SHARES.iter().filter_map(|&share| it.head(share)));
            let (worths, mut heads): (Vec<_>, Vec<_>) = heads.unzip();
            let (pass, block) = (round.pass, Block::from_u32(0));
            let bid = |best| Bid {
                pass,
                function,
                block,
                worth: worths[best],
                item: heads.swap_remove(best),
            };
            Ok(Bids::from(Vec::from_iter(round.model.best(&worths).map(bid))))
        };
        Ok(round.each_function(of_function)?.into_iter().collect())
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<Head>],
    ) -> Result<Option<Proposal>, Flaw> {
        let (Bid { item: head, worth, .. }, graph) =
            (accepted[0], &round.code(function)?.body().graph);
        let successors = |&(block, is_head): &(Block, bool)| {
            graph.successors(block).map(|next| (next, is_head && head.contains(&next))).collect()
        };
        let (plan, keys) =
            Plan::explore((graph.entry(), true), |key| key.0, successors, usize::MAX)
                .expect("no limit");
        let head = plan.copies().zip(keys).filter(|it| it.1.1).map(|it| it.0).collect();
        let folds = SecondaryMap::new();
        let counts = Counts::estimate(&plan, &folds, graph, &round.profile.of(function).flow);
        let rewrite = Rewrite { function, plan, folds, counts };
        let splitting = Splitting::checked(round.program, rewrite, PrimaryMap::new())?;
        let mut report = Report::default();
        report.add(round.pass, FUNCTIONS_SPLIT, 1);
        report.add(round.pass, Counter::BYTES_ADDED, bytes(worth.added));
        let change = Change::Outline(Outlining { splitting, head });
        Proposal::new(round, function, change, worth.added, report).map(Some)
    }
}

struct Subject<'a> {
    body: &'a Body,
    flow: &'a Flow,
    is_recursive: bool,
    /// The share of its calls that could take its head in.
    direct: f64,
}

impl<'a> Subject<'a> {
    fn new(round: &Round<'a>, function: FunctionId) -> Result<Option<Self>, Flaw> {
        let (body, flow) = (round.code(function)?.body(), &round.profile.of(function).flow);
        let graph = round.program.call_graph();
        let Some(summary) =
            graph.summary(function).filter(|_| Outlining::suits(body, graph, function))
        else {
            return Ok(None);
        };
        let calls = graph.calls_to(function).iter().filter(|call| call.caller != function);
        let direct: f64 = calls.map(|it| round.profile.of(it.caller).flow.blocks[it.block]).sum();
        let direct = match body.cloning {
            Cloning::Inlined => (direct / flow.blocks[body.graph.entry()].max(1.0)).min(1.0),
            _ => 0.0,
        };
        let is_large = round.model.prefers(body.size() > SMALL_CLONE, 0);
        Ok(is_large.then_some(Self { body, flow, is_recursive: summary.is_recursive, direct }))
    }

    /// The blocks that these reach by the edges that pass `test`.
    fn reach(&self, from: impl IntoIterator<Item = Block>, test: impl Fn(Edge) -> bool) -> Head {
        let (graph, mut found, mut pending) = (&self.body.graph, Head::new(), Vec::from_iter(from));
        while let Some(block) = pending.pop() {
            if found.insert(block) {
                let edges = graph.outgoing(block).iter().filter(|&&edge| test(edge));
                pending.extend(edges.map(|&edge| graph.target(edge)));
            }
        }
        found
    }

    fn size(&self, blocks: &Head) -> u64 {
        blocks.iter().map(|&block| u64::from(self.body.blocks[block].size)).sum()
    }

    fn exits(&self, head: &Head) -> Vec<Edge> {
        let graph = &self.body.graph;
        let edges = head.iter().flat_map(|&block| graph.outgoing(block)).copied();
        edges.filter(|&edge| !head.contains(&graph.target(edge))).collect()
    }

    /// The hot blocks that lead to a return, and what has to stay with them.
    fn blocks(&self, share: f64) -> Option<Head> {
        let Self { body, flow, .. } = self;
        let (graph, least) = (&body.graph, share * flow.blocks[body.graph.entry()]);
        let hot = self.reach([graph.entry()], |edge| flow.edges[edge] >= least);
        let returns =
            hot.iter().filter(|&&block| matches!(body.blocks[block].exit, Exit::Return(_)));
        let (mut head, mut pending) = (Head::new(), Vec::from_iter(returns.copied()));
        while let Some(block) = pending.pop() {
            if hot.contains(&block) && head.insert(block) {
                let edges = graph.incoming(block).iter().filter(|&&edge| flow.edges[edge] >= least);
                pending.extend(edges.map(|&edge| graph.source(edge)));
            }
        }
        if head.is_empty() || self.size(&head) > SMALL_CLONE {
            return None;
        }
        for edge in self.exits(&head) {
            let is_unwinding = Outlining::is_unwinding(body, edge);
            let tail = self.reach([graph.target(edge)], |_| true);
            if is_unwinding || self.size(&tail) <= SHORT_TAIL.into() {
                head.extend(tail);
            } else if body.is_return_from_call(edge) {
                head.insert(graph.target(edge));
            }
        }
        // A handler may itself be hot, and then none of its edges has been followed.
        let edges = head.iter().flat_map(|&block| graph.outgoing(block)).copied();
        let pads = edges.filter(|&it| Outlining::is_unwinding(body, it)).map(|it| graph.target(it));
        self.reach(pads, |_| true).is_subset(&head).then_some(head)
    }

    /// The values that the rest may need of the head.
    fn handed_over(&self, head: &Head, rest: &Head) -> BTreeSet<Value> {
        let Body { blocks, values, parameters, .. } = self.body;
        let used_in = |block: Block| {
            let code = &blocks[block];
            let operands = code.instructions.iter().flat_map(|&it| match &values[it].op {
                Op::Phi(inputs) => inputs.iter().map(|input| input.1).collect(),
                op => op.operands(),
            });
            operands.chain(code.exit.operand()).map(move |value| (value, block))
        };
        let used_in_head =
            BTreeSet::from_iter(head.iter().flat_map(|&it| used_in(it)).map(|it| it.0));
        let is_handed = |&(value, user): &(Value, Block)| match values[value].block {
            // A stack slot that only the rest uses goes with it.
            Some(_) if values[value].traits.is_slot => used_in_head.contains(&value),
            Some(home) => home != user && head.contains(&home),
            None => parameters.contains(&value),
        };
        rest.iter().flat_map(|&block| used_in(block)).filter(is_handed).map(|it| it.0).collect()
    }

    fn head(&self, share: f64) -> Option<(Worth, Head)> {
        let Self { body, flow, .. } = self;
        let (head, graph) = (self.blocks(share)?, &body.graph);
        let exits = self.exits(&head);
        let rest = self.reach(exits.iter().map(|&edge| graph.target(edge)), |_| true);
        let handed = self.handed_over(&head, &rest);
        // Unless the call is a jump, a recursion would need two frames for each level.
        let is_jump = handed.len() <= MOST_VALUES_IN_REGISTERS
            && !handed.iter().any(|&it| body.values[it].traits.is_slot);
        let handover = (handed.len() + 2 * exits.len()) as u64 + 2;
        if exits.is_empty() || handed.len() > MOST_VALUES || self.is_recursive && !is_jump {
            return None;
        }
        let calls = head.iter().filter(|&&block| {
            body.blocks[block].instructions.iter().any(|&it| body.values[it].traits.calls)
        });
        let direct = if self.size(&head) + handover <= SMALL_CLONE { self.direct } else { 0.0 };
        let frameless = if calls.count() == 0 { 1.0 } else { direct / 2.0 };
        let saving = direct * f64::from(call_size(body)) + frameless * FRAME_INSTRUCTIONS;
        let leaving: f64 = exits.iter().map(|&edge| flow.edges[edge]).sum();
        let staying = flow.blocks[graph.entry()] - leaving;
        let loss = HANDOVER_INSTRUCTIONS * (1.0 - direct / 2.0) + handed.len() as f64;
        let twice = self.size(&head.intersection(&rest).copied().collect());
        let inlined = if direct > 0.0 { self.size(&head) } else { 0 };
        Some((
            Worth {
                saved: staying * saving - leaving * loss,
                added: twice + 2 * handover + inlined,
            },
            head,
        ))
    }
}
