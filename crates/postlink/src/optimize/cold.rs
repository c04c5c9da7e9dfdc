//! The calls that run so rarely that instructions may be added around them.

use std::collections::{BTreeMap, BTreeSet};

use cranelift_entity::SecondaryMap;
use iced_x86::Instruction;
use laneway_flow::Block;

use crate::abi;
use crate::analysis::Analysis;
use crate::body::{Body, LineId, Role};
use crate::cfg::{Callee, End};
use crate::discover::{Import, Target};

/// How far a chain of tail calls is followed in search of `setjmp`.
const MAX_TAIL_CALLS: usize = 4;

#[derive(Clone, Copy)]
pub struct ColdCall {
    pub has_landing_pad: bool,
    pub comes_back: bool,
}

pub type ColdCalls = BTreeMap<LineId, ColdCall>;

/// None are cold if each way from a save to a restore has one: the saves are then just as rare.
pub fn find(analysis: &Analysis, body: &Body) -> ColdCalls {
    let mut calls = ColdCalls::new();
    let pointers_are_plain =
        std::cell::LazyCell::new(|| !body.listing.may_hide_direct_calls(&analysis.program));
    for &block in body.order.nodes() {
        let End::Call { callee, next, landing_pad } = body.cfg.ends[block] else { continue };
        let line = body.last_line(block);
        let call = &body.listing.lines[line].instruction;
        let is_final = !analysis.effects.of(callee).completes();
        // A second return would restore registers from a place that has since been reused.
        let returns_once = || match analysis.program.target(call) {
            Target::Import(Import::ReturnsTwice) => false,
            Target::Computed => *pointers_are_plain,
            _ => returns_once(analysis, callee, MAX_TAIL_CALLS),
        };
        if is_final || next.is_some() && is_rare(analysis, body, call, callee) && returns_once() {
            let (has_landing_pad, comes_back) = (landing_pad.is_some(), next.is_some());
            calls.insert(line, ColdCall { has_landing_pad, comes_back });
        }
    }
    if !calls.is_empty() && !can_be_avoided(body, &calls) {
        calls.clear();
    }
    calls
}

/// Whether the compiler moved the call to a cold part, or the facts say that it is cold.
fn is_rare(analysis: &Analysis, body: &Body, call: &Instruction, callee: Callee) -> bool {
    let program = &analysis.program;
    let own = program.facts.callers.get(&body.listing.function.entry);
    let lists = [Some(&program.facts.cold_callees), own.map(|facts| &facts.cold_callees)];
    let is_listed = |name: &str| lists.iter().flatten().any(|it: &&BTreeSet<_>| it.contains(name));
    !body.listing.parts[0].fragment.range.contains(&call.ip())
        || match callee {
            Callee::Function(id) => program.names(id).flat_map(str::from_utf8).any(is_listed),
            _ if program.target(call) == Target::Computed => {
                own.is_some_and(|facts| facts.pointer_calls_are_cold)
            }
            _ => program.import_name(call).is_some_and(is_listed),
        }
}

fn returns_once(analysis: &Analysis, callee: Callee, depth: usize) -> bool {
    match callee {
        Callee::Unknown(effect) => effect != abi::OPAQUE,
        Callee::Function(id) => analysis.outlines[id].as_ref().is_ok_and(|outline| {
            let in_turn = |&next: &Callee| depth > 0 && returns_once(analysis, next, depth - 1);
            !outline.may_return_twice && outline.tail_callees.iter().all(in_turn)
        }),
    }
}

fn can_be_avoided(body: &Body, calls: &ColdCalls) -> bool {
    let roles = |block| body.lines_of(block).map(|line| body.listing.lines[line].stack.role);
    let saves = |&block: &Block| roles(block).any(|role| matches!(role, Role::Save(_)));
    let mut pending: Vec<Block> = body.order.nodes().iter().copied().filter(saves).collect();
    let mut seen: SecondaryMap<Block, bool> = SecondaryMap::new();
    while let Some(block) = pending.pop() {
        if std::mem::replace(&mut seen[block], true) || calls.contains_key(&body.last_line(block)) {
            continue;
        } else if roles(block).any(|role| matches!(role, Role::Restore(_))) {
            return true;
        }
        pending.extend(body.cfg.ends[block].successors());
    }
    false
}
