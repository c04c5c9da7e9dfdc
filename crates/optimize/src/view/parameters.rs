//! Ranges flow into a function from its callers, if it has no others (Melski and Reps, section 4.1).

use rustc_hash::{FxHashMap, FxHashSet};

use super::function::FunctionView;
use super::postorder::postorder;
use crate::code::{CallGraph, Callee, FunctionId, Op, Range};
use crate::facts::{Analyzer, Baseline, Facts};
use crate::profile::Flow;

/// What the calls of a function that have been seen so far pass to it.
struct Arguments {
    calls: usize,
    ranges: Vec<Option<Range>>,
}

/// Narrows the bounds of the parameters of the `wanted` functions. Only those are analysed: the
/// others are asked for the bounds that their arguments have anywhere.
pub fn narrow(
    functions: &mut [(FunctionId, FunctionView)],
    graph: &CallGraph,
    wanted: &FxHashSet<FunctionId>,
) {
    let closed = functions.iter().filter(|it| wanted.contains(&it.0) && it.1.linkage.is_closed);
    let closed = FxHashSet::from_iter(closed.map(|it| it.0));
    let mut passed = FxHashMap::default();
    for (id, function) in functions.iter().filter(|it| !wanted.contains(&it.0)) {
        note_calls(*id, function, graph, (&closed, false), &mut passed);
    }
    let places =
        FxHashMap::from_iter(functions.iter().enumerate().map(|(place, it)| (it.0, place)));
    let roots = functions.iter().map(|it| it.0).filter(|it| wanted.contains(it));
    let callees =
        |id| graph.calls_from(id).iter().map(|it| it.callee).filter(|it| wanted.contains(it));
    for id in postorder(roots, callees).into_iter().rev() {
        let function = &mut functions[places[&id]].1;
        if let Some(Arguments { ranges, .. }) =
            passed.get(&id).filter(|it| it.calls == graph.calls_to(id).len())
        {
            for (&parameter, range) in function.body.parameters.iter().zip(ranges) {
                let bound = &mut function.body.values[parameter].bound;
                *bound =
                    bound.zip(*range).and_then(|(a, b)| a.intersection(b)).or(*bound).or(*range);
            }
        }
        note_calls(id, function, graph, (&closed, true), &mut passed);
    }
}

fn note_calls(
    id: FunctionId,
    caller: &FunctionView,
    graph: &CallGraph,
    (closed, analyses): (&FxHashSet<FunctionId>, bool),
    passed: &mut FxHashMap<FunctionId, Arguments>,
) {
    let is_open = |callee| {
        closed.contains(&callee)
            && passed.get(&callee).is_none_or(|it| it.ranges.iter().any(Option::is_some))
    };
    if !graph.calls_from(id).iter().any(|call| is_open(call.callee)) {
        return;
    }
    let (analyzer, nothing) = (Analyzer::new(caller), Facts::default());
    let baseline = analyses.then(|| Baseline::new(caller, Flow::default()));
    for definition in caller.body.values.values() {
        let (Op::Call(call), Some(block)) = (&definition.op, definition.block) else { continue };
        let Callee::Direct(callee) = call.callee else { continue };
        if closed.contains(&callee) {
            // What the rest of the block shows holds only if the call returns.
            let facts = baseline.as_ref().and_then(|it| it.entry_facts(block)).unwrap_or(&nothing);
            let own = call.arguments.iter().map(|&it| analyzer.range(it, facts));
            let known = passed
                .entry(callee)
                .or_insert_with(|| Arguments { calls: 0, ranges: own.clone().collect() });
            known.calls += 1;
            for (known, own) in known.ranges.iter_mut().zip(own) {
                *known = known.zip(own).map(|(a, b)| a.union(b)).filter(|it| !it.is_full());
            }
        }
    }
}
