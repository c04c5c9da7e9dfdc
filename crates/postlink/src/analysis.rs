//! The analysis of a whole executable, stage by stage.

use std::time::Instant;

use cranelift_entity::{PrimaryMap, SecondaryMap};
use rayon::prelude::*;
use serde::Serialize;

use crate::abi;
use crate::body::{Body, Frame};
use crate::cfg::{Callee, End, FunctionId};
use crate::discover::{Import, Program, Target};
use crate::elf::Image;
use crate::error::{Error, Reason};
use crate::facts::Facts;
use crate::regset::RegSet;
use crate::summary::{self, CallEffects, CallGraph, Graphs, SummaryGraph};

pub struct Analysis<'a> {
    pub program: Program<'a>,
    pub outlines: PrimaryMap<FunctionId, Result<Outline, Reason>>,
    pub graphs: Graphs,
    pub calls: CallGraph,
    pub effects: CallEffects,
    pub live_at_exit: PrimaryMap<FunctionId, RegSet>,
    pub stages: Vec<Stage>,
}

/// What is kept of a function's body once its summary graph is built.
pub struct Outline {
    pub instructions: usize,
    pub size: GraphSize,
    pub transfers: Transfers,
    pub pinned: Option<Reason>,
    pub frame: Frame,
    pub tail_callees: Vec<Callee>,
    pub calls_unknown_code: bool,
    /// It reads its return address, as `setjmp` does, or jumps to a library function that may.
    pub may_return_twice: bool,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct GraphSize {
    pub nodes: usize,
    pub edges: usize,
}

/// How many blocks end in each way (Table 3). A tail call is both a call and an exit.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Transfers {
    pub calls: usize,
    pub branches: usize,
    pub exits: usize,
}

#[derive(Serialize)]
pub struct Stage {
    pub name: &'static str,
    pub seconds: f64,
}

impl<'a> Analysis<'a> {
    pub fn new(executable: &'a [u8], facts: &'a Facts) -> Result<Self, Error> {
        let mut stages = Vec::new();
        let mut start = Instant::now();
        let mut finished = |name: &'static str| {
            let started = std::mem::replace(&mut start, Instant::now());
            stages.push(Stage { name, seconds: (start - started).as_secs_f64() });
        };

        let program = Program::discover(Image::parse(executable)?, facts)?;
        finished("find functions");

        let ids: Vec<FunctionId> = program.functions.keys().collect();
        let (outlines, graphs): (Vec<_>, Vec<_>) =
            ids.into_par_iter().map(|id| summarize(&program, id)).unzip();
        let (outlines, graphs) = (outlines.into_iter().collect(), graphs.into_iter().collect());
        let calls = CallGraph::new(&graphs);
        finished("build graphs");

        let effects = CallEffects::solve(&graphs, &calls);
        finished("phase 1");

        let unseen = live_for_unseen_callers(&program, &outlines);
        let live_at_exit = summary::live_at_exits(&graphs, &calls, &effects, |id| unseen[id]);
        finished("phase 2");

        Ok(Self { program, outlines, graphs, calls, effects, live_at_exit, stages })
    }

    pub fn live_at_entry(&self, function: FunctionId) -> RegSet {
        self.effects.of_call[function].live_before(self.live_at_exit[function])
    }

    /// Why the function is left alone, if it is.
    pub fn obstacle(&self, function: FunctionId) -> Option<Reason> {
        self.outlines[function].as_ref().map_or_else(|&reason| Some(reason), |o| o.pinned)
    }
}

fn summarize(program: &Program, function: FunctionId) -> (Result<Outline, Reason>, SummaryGraph) {
    let body = match Body::new(program, function) {
        Ok(body) => body,
        Err(reason) => return (Err(reason), SummaryGraph::with_effect(abi::OPAQUE)),
    };
    let ends = || body.order.nodes().iter().map(|&block| &body.cfg.ends[block]);
    let jumps_to_setjmp = |block| {
        let jump = &body.listing.lines[body.last_line(block)].instruction;
        matches!(body.cfg.ends[block], End::TailCall { .. })
            && program.target(jump) == Target::Import(Import::ReturnsTwice)
    };
    let outline = Outline {
        may_return_twice: body.cfg.ends.keys().any(jumps_to_setjmp)
            || body.listing.lines.values().any(|line| line.stack.access == Some(abi::WORD)),
        instructions: body.listing.lines.len(),
        size: GraphSize { nodes: ends().len(), edges: ends().flat_map(End::successors).count() },
        transfers: Transfers {
            calls: ends().filter_map(End::callee).count(),
            branches: ends().filter(|end| matches!(end, End::Jump(to) if to.len() > 1)).count(),
            exits: ends().filter(|end| end.leaves_function()).count(),
        },
        calls_unknown_code: ends().any(|end| matches!(end.callee(), Some(Callee::Unknown(_)))),
        pinned: body.pinned(),
        frame: body.frame,
        tail_callees: ends().filter(|end| end.leaves_function()).filter_map(End::callee).collect(),
    };
    (Ok(outline), SummaryGraph::new(&body.cfg, &body.order, |block| body.effect_of(block)))
}

/// What is live at each function's exit because of callers that the summary graph lacks. The
/// unwinder and `longjmp` count as such callers of every function.
fn live_for_unseen_callers(
    program: &Program,
    outlines: &PrimaryMap<FunctionId, Result<Outline, Reason>>,
) -> SecondaryMap<FunctionId, RegSet> {
    let mut live = SecondaryMap::with_default(abi::PRESERVED);
    for (id, function) in &program.functions {
        match &outlines[id] {
            Err(_) => function.targets.iter().chain([&id]).for_each(|&to| live[to] = RegSet::ALL),
            Ok(_) if function.is_called && !function.address_taken => {}
            Ok(outline) if outline.frame.keeps_more => live[id] = RegSet::ALL,
            Ok(_) => live[id] |= abi::RESULTS,
        }
    }
    live
}
