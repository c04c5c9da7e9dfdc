//! A function while it is being edited, and liveness within it.

use std::collections::BTreeMap;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use iced_x86::Instruction;
use laneway_flow::{Analysis, Block, Digraph};
use smallvec::SmallVec;

use crate::abi;
use crate::body::{Body, LineId};
use crate::cfg::{Callee, End};
use crate::effects::Effects;
use crate::regset::{Effect, RegSet};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Kept,
    Changed,
    Deleted,
}

#[derive(Clone, Copy)]
pub struct Edited {
    /// A changed instruction keeps the address and the length of the original.
    pub instruction: Instruction,
    pub status: Status,
    pub own: Effect,
    /// What happens outside the function after a call, a tail call or a return.
    pub outside: Effect,
    /// The registers that are to be saved before this call, and restored after it.
    pub sheltered: RegSet,
}

/// New instructions around a call, each with the stack's height after it.
#[derive(Clone)]
pub struct Wrap {
    /// The height before and after them all.
    pub height: i32,
    pub before: Vec<(Instruction, i32)>,
    pub after: Vec<(Instruction, i32)>,
}

impl Edited {
    pub fn effect(&self) -> Effect {
        self.own.then(self.outside)
    }
}

/// The lines of a [`Body`], one for one. Edits leave its graph as it is.
#[derive(Clone)]
pub struct Code<'a> {
    pub body: &'a Body<'a>,
    pub lines: PrimaryMap<LineId, Edited>,
    pub wraps: BTreeMap<LineId, Wrap>,
}

impl<'a> Code<'a> {
    /// The body, with the paper's call-summary and exit instructions (section 2).
    pub fn new(body: &'a Body<'a>, call: impl Fn(Callee) -> Effect, live_at_exit: RegSet) -> Self {
        let lines = body.listing.lines.values().map(|line| Edited {
            instruction: line.instruction,
            status: Status::Kept,
            own: line.effect,
            outside: Effect::NONE,
            sheltered: RegSet::EMPTY,
        });
        let mut lines: PrimaryMap<LineId, Edited> = lines.collect();
        let reading = |uses: RegSet| Effect { uses, ..Effect::NONE };
        for (block, end) in &body.cfg.ends {
            lines[body.last_line(block)].outside = match *end {
                End::Jump(_) => Effect::NONE,
                End::Return => reading(live_at_exit),
                End::TailCall { callee, .. } => reading(call(callee).live_before(live_at_exit)),
                // Callee-saved registers reach the landing pad even if the call never returns.
                End::Call { callee, .. } => {
                    let effect = call(callee);
                    Effect { must_def: effect.must_def & abi::UNWINDING.must_def, ..effect }
                }
            };
        }
        Self { body, lines, wraps: BTreeMap::new() }
    }

    pub fn delete(&mut self, line: LineId) {
        let line = &mut self.lines[line];
        (line.status, line.own) = (Status::Deleted, Effect::NONE);
    }

    pub fn replace(&mut self, line: LineId, mut instruction: Instruction) {
        let line = &mut self.lines[line];
        instruction.set_len(line.instruction.len());
        instruction.set_next_ip(line.instruction.next_ip());
        let own = Effects::new().of(&instruction);
        *line = Edited { instruction, status: Status::Changed, own, ..*line };
    }

    /// From now on the call leaves `register` alone. The frame's new shape decides how.
    pub fn shelter(&mut self, call: LineId, register: RegSet) {
        let Edited { outside, sheltered, .. } = &mut self.lines[call];
        *sheltered |= register;
        outside.may_def = outside.may_def - register.with_assumed();
        outside.must_def = outside.must_def - register.with_assumed();
    }

    /// The reachable lines that are not deleted.
    pub fn remaining(&self) -> impl Iterator<Item = (LineId, &Edited)> {
        let lines = self.body.reachable_lines().map(|id| (id, &self.lines[id]));
        lines.filter(|(_, line)| line.status != Status::Deleted)
    }

    /// The registers that are live after each line.
    pub fn liveness(&self) -> Liveness {
        self.solve_backward(|id, after| self.lines[id].effect().live_before(after))
    }

    /// Solves for what is live after each line, given what a line makes live before it.
    pub fn solve_backward(&self, before: impl Fn(LineId, RegSet) -> RegSet) -> Liveness {
        let blocks = self.body.order.nodes();
        let mut predecessors: SecondaryMap<Block, SmallVec<[Block; 2]>> = SecondaryMap::new();
        for &block in blocks {
            self.body.cfg.successors(block).for_each(|next| predecessors[next].push(block));
        }
        let problem = Backward { body: self.body, predecessors, before };
        let at_ends = laneway_flow::solve(&problem, blocks.iter().map(|&b| (b, RegSet::EMPTY)));
        let mut after = SecondaryMap::with_capacity(self.lines.len());
        for &block in blocks {
            let mut live = at_ends[block].unwrap_or_default();
            for line in self.body.lines_of(block).rev() {
                after[line] = live;
                live = (problem.before)(line, live);
            }
        }
        after
    }
}

/// What is live after each line.
pub type Liveness = SecondaryMap<LineId, RegSet>;

struct Backward<'a, F> {
    body: &'a Body<'a>,
    predecessors: SecondaryMap<Block, SmallVec<[Block; 2]>>,
    before: F,
}

impl<F: Fn(LineId, RegSet) -> RegSet> Analysis for Backward<'_, F> {
    type Node = Block;
    /// What is live at the end of the block.
    type State = RegSet;

    fn priority(&self, block: Block) -> u32 {
        u32::MAX - self.body.order.rank(block).unwrap_or(block.index() as u32)
    }

    fn transfer(&self, block: Block, &at_end: &RegSet) -> Vec<(Block, RegSet)> {
        let lines = self.body.lines_of(block).rev();
        let live = lines.fold(at_end, |after, line| (self.before)(line, after));
        let at_end_of = |predecessor: Block| match self.body.cfg.ends[predecessor] {
            End::Call { next, .. } if next != Some(block) => abi::UNWINDING.live_before(live),
            _ => live,
        };
        self.predecessors[block].iter().map(|&from| (from, at_end_of(from))).collect()
    }

    fn join(&self, _: Block, live: &mut RegSet, incoming: RegSet) -> bool {
        let grows = !live.contains(incoming);
        *live |= incoming;
        grows
    }
}
