//! Interprocedural context and piecewise paths (Melski and Reps, "The Interprocedural Express-Lane
//! Transformation", section 2).
//!
//! Paths follow *linked* calls into the callee and out again. Other calls (recursive, indirect, or
//! one too many to number) are summary edges, and their callees start paths of their own.
//!
//! A path's id has two words: its number in the function where it ends, and its *context*, which
//! numbers the way to that function's entry. After a cut edge a context path starts again from the
//! same context, by a surrogate edge. A piecewise path is the same with all before its last
//! surrogate edge forgotten, which the probes do by setting it to zero.

mod forward;
mod probes;

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use laneway_flow::{Digraph, Graph, Order};
use rustc_hash::{FxHashMap, FxHashSet};

use self::forward::{Forward, Functions};
use super::counters::{Counters, Demand};
use super::{Cut, PathId, Ranges, Scheme, Weights};
use crate::probe::Probes;
use crate::program::{Callee, Site};
use crate::{FunctionId, Program, Role, Step, Transfer, Walk};

pub struct Interprocedural {
    keeps_context: bool,
    functions: Functions,
    contexts: Contexts,
    /// Whether a call that is not linked names the function.
    called_afresh: SecondaryMap<FunctionId, bool>,
    /// Whether a linked call names the function.
    linked: SecondaryMap<FunctionId, bool>,
    counters: Counters,
}

/// Numbers the ways to each function's entry. Zero is the empty way.
struct Contexts {
    callers: PrimaryMap<FunctionId, Ranges<(FunctionId, Site)>>,
    first_numbers: FxHashMap<(FunctionId, Site), u64>,
    /// The linked calls for which there are no numbers left.
    overflowing: Vec<(FunctionId, Site)>,
}

impl Interprocedural {
    pub fn new(program: &Program, keeps_context: bool, cap: u64, context_limit: u64) -> Self {
        let callers_first = call_order(program);
        // Unlinking a call changes the numbers of the paths around it, so go round again.
        let mut barred = FxHashSet::default();
        let (functions, contexts) = loop {
            let mut functions = Functions::default();
            for &id in callers_first.iter().rev() {
                let may_link = |site| !barred.contains(&(id, site));
                let numbered = Forward::new(&program.functions[id], &functions, cap, may_link);
                functions.insert(id, numbered);
            }
            let contexts = Contexts::new(&callers_first, &functions, context_limit);
            if contexts.overflowing.is_empty() {
                break (functions, contexts);
            }
            barred.extend(contexts.overflowing);
        };

        let (mut called_afresh, mut linked) = (SecondaryMap::new(), SecondaryMap::new());
        for (id, function) in &program.functions {
            for site in function.graph.blocks().flat_map(|block| function.sites(block)) {
                match (function.callee(site), functions[&id].links.contains_key(&site)) {
                    (Callee::Direct(callee), true) => linked[callee] = true,
                    (Callee::Direct(callee), false) => called_afresh[callee] = true,
                    (Callee::Indirect, _) => {}
                }
            }
        }
        let counters = Counters::new(program.functions.keys().map(|id| Demand {
            paths: functions[&id].ends.end,
            contexts: contexts.callers[id].end,
        }));
        Self { keeps_context, functions, contexts, called_afresh, linked, counters }
    }
}

impl Contexts {
    fn new(callers_first: &[FunctionId], functions: &Functions, limit: u64) -> Self {
        let mut contexts = Self {
            callers: callers_first.iter().map(|_| Ranges::starting_at(1)).collect(),
            first_numbers: FxHashMap::default(),
            overflowing: Vec::new(),
        };
        for &caller in callers_first {
            for (&site, link) in &functions[&caller].links {
                // No path that comes in by a link ends in such a callee.
                if functions[&link.callee].runs_through {
                    continue;
                }
                let ways = contexts.callers[caller].end.saturating_mul(link.paths_before);
                let ranges = &mut contexts.callers[link.callee];
                if ranges.end.saturating_add(ways) <= limit {
                    contexts
                        .first_numbers
                        .insert((caller, site), ranges.push((caller, site), ways));
                } else {
                    contexts.overflowing.push((caller, site));
                }
            }
        }
        contexts
    }
}

/// The functions, each before those that it calls, except where a call is recursive.
fn call_order(program: &Program) -> Vec<FunctionId> {
    // Node zero calls every function, those that can be entered from outside first.
    let node = |function: FunctionId| function.index() + 1;
    let mut roots: Vec<FunctionId> = program.functions.keys().collect();
    roots.sort_by_key(|&function| !program.functions[function].exposed);
    let mut calls: Vec<_> = roots.into_iter().map(|function| (0, node(function))).collect();
    for (caller, function) in &program.functions {
        for &callee in function.blocks.values().flat_map(|body| &body.calls) {
            if let Callee::Direct(callee) = callee {
                calls.push((node(caller), node(callee)));
            }
        }
    }
    let graph = Graph::new(program.functions.len() + 1, calls);
    let order = Order::new(&graph);
    let functions = order.nodes().iter().filter(|&&node| node != graph.entry());
    functions.map(|node| FunctionId::new(node.index() - 1)).collect()
}

impl Scheme for Interprocedural {
    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn cuts(&self, program: &Program) -> Vec<Cut> {
        let mut cuts = Vec::new();
        for id in program.functions.keys() {
            let function = &self.functions[&id];
            cuts.extend(function.overflowing_edges.iter().map(|&edge| Cut::Edge(id, edge)));
            cuts.extend(function.overflowing_calls.iter().map(|&site| Cut::Call(id, site)));
        }
        cuts
    }

    fn probes(&self, program: &Program, function: FunctionId, weights: &Weights) -> Probes {
        probes::place(self, program, function, weights)
    }

    fn walk(&self, program: &Program, id: PathId) -> Option<Walk> {
        let located = self.counters.locate(id)?;
        let mut tracer =
            forward::Tracer { program, functions: &self.functions, reversed: Vec::new() };
        tracer.trace_path(located.function, located.path)?;
        let (mut function, mut context) = (located.function, located.context);
        while let Some(((caller, site), way)) = self.contexts.callers[function].find(context) {
            let paths = self.functions[&caller].links[&site].paths_before;
            let parts = 0..site.call + 1;
            let call = Step { function: caller, block: site.block, parts, next: Transfer::Call };
            tracer.trace_back(call, way % paths)?;
            (function, context) = (caller, way / paths);
        }

        let mut steps = tracer.reversed;
        let active = steps.iter().take_while(|step| step.next != Transfer::Surrogate).count();
        if !self.keeps_context {
            steps.truncate(active);
        }
        steps.reverse();
        Some(Walk { role: Role::Whole, boundary: steps.len() - active, steps })
    }
}
