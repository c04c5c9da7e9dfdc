//! Finds where indirect calls went. Paths that cross calls show it. Otherwise it follows from the entries
//! of functions that no direct call explains.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use laneway_flow::{Block, Digraph};
use laneway_llvm::{CallClass, IndirectCall, Module};
use laneway_optimize::code::FunctionId;
use laneway_optimize::profile::Flow;
use laneway_paths::program::Callee;
use laneway_paths::{Kind, Profile};

use super::recollection::{Recollection, id};

/// Two counts that differ by less than this share are taken for the same calls.
const TOLERANCE: f64 = 0.002;

/// Where several calls share their targets, only one that has this share of them all is likely at each.
const LEAST_SHARED: f64 = 0.6;

type Targets = Vec<(FunctionId, f64)>;

/// `flows` are those of the module's functions.
pub fn note(
    recalled: &Recollection<'_>,
    module: &mut Module,
    flows: &[Flow],
    paths: Option<&Profile>,
) {
    let crossing = paths.filter(|it| it.kind() != Kind::BallLarus);
    let seen = crossing.map(|it| seen_targets(recalled, it)).unwrap_or_default();
    let (functions, mut calls) = (module.functions(), Vec::new());
    for ((function, flow), found) in functions.iter().zip(flows).zip(&recalled.matches) {
        let describe = |call: IndirectCall| {
            let origin = found.origins[call.block].map(|it| (it.function, it.block));
            (flow.blocks[call.block], origin.and_then(|it| seen.get(&it)), call)
        };
        calls.extend(function.indirect_calls().into_iter().map(describe).filter(|it| it.0 > 0.0));
    }
    let mut classes: HashMap<CallClass, Targets> = HashMap::new();
    for (function, entries) in functions.iter().zip(unexplained_entries(recalled, flows)) {
        if entries >= 1.0 {
            classes.entry(function.call_class()).or_default().push((function.id(), entries));
        }
    }
    let mut rivals: HashMap<CallClass, Vec<f64>> = HashMap::new();
    calls.iter().for_each(|it| rivals.entry(it.2.class).or_default().push(it.0));

    let notes = calls.iter().map(|(runs, seen, call)| {
        let mut shares = match seen {
            Some(seen) => shares_of(seen),
            None => classes
                .get(&call.class)
                .map_or(Vec::new(), |it| infer(*runs, &rivals[&call.class], it)),
        };
        shares.sort_by_key(|it| Reverse((it.1 * runs) as u64));
        (call, *runs as u64, shares.into_iter().map(|it| (it.0, (it.1 * runs) as u64)).collect())
    });
    module.note_targets(&Vec::from_iter(notes));
}

/// The targets of one of the `calls` of a class, with their shares of its `runs`.
fn infer(runs: f64, calls: &[f64], targets: &[(FunctionId, f64)]) -> Targets {
    let is_near = |a: f64, b: f64| (a - b).abs() <= TOLERANCE * a.max(b);
    let (paired, open): (Targets, Targets) =
        targets.iter().partition(|it| calls.iter().any(|&runs| is_near(runs, it.1)));
    let own = Vec::from_iter(paired.iter().filter(|it| is_near(runs, it.1)));
    if let [only] = own[..] {
        return vec![(only.0, 1.0)];
    }
    let all: f64 =
        calls.iter().filter(|&&it| !paired.iter().any(|target| is_near(it, target.1))).sum();
    // A call that makes most of the rest has most of each target.
    let least = if runs >= LEAST_SHARED * all { 0.0 } else { LEAST_SHARED };
    shares_of(&open).into_iter().filter(|it| own.is_empty() && it.1 >= least).collect()
}

fn shares_of(targets: &[(FunctionId, f64)]) -> Targets {
    let all: f64 = targets.iter().map(|it| it.1).sum();
    targets.iter().map(|it| (it.0, it.1 / all)).collect()
}

fn unexplained_entries(recalled: &Recollection<'_>, flows: &[Flow]) -> Vec<f64> {
    let functions = || recalled.new.functions.values().zip(flows);
    let entered =
        functions().map(|(it, flow)| if it.exposed { flow.blocks[it.graph.entry()] } else { 0.0 });
    let mut entries = Vec::from_iter(entered);
    for (function, flow) in functions() {
        for (block, body) in &function.blocks {
            for callee in &body.calls {
                if let Callee::Direct(callee) = callee {
                    entries[callee.as_u32() as usize] -= flow.blocks[block];
                }
            }
        }
    }
    entries
}

/// By the profiled block, if that has one indirect call.
fn seen_targets(
    recalled: &Recollection<'_>,
    paths: &Profile,
) -> BTreeMap<(laneway_paths::FunctionId, Block), Targets> {
    let heirs = recalled.matches.iter().zip(recalled.new.functions.values());
    let heirs: HashMap<_, _> =
        heirs.filter_map(|(found, it)| Some((found.counterpart?, id(it)))).collect();
    let mut seen: BTreeMap<_, BTreeMap<FunctionId, f64>> = BTreeMap::new();
    for (walk, count) in paths.walks() {
        for [caller, callee] in walk.steps.array_windows() {
            let function = &recalled.old.functions[caller.function];
            let indirect =
                function.sites(caller.block).filter(|&it| function.callee(it) == Callee::Indirect);
            if let (Some(site), Some(&target)) = (caller.call(), heirs.get(&callee.function))
                && indirect.eq([site])
            {
                *seen
                    .entry((caller.function, site.block))
                    .or_default()
                    .entry(target)
                    .or_default() += count as f64;
            }
        }
    }
    seen.into_iter().map(|(site, targets)| (site, Vec::from_iter(targets))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_gets_the_target_with_its_count_and_a_guess_only_if_one_prevails() {
        let [a, b, c] = ["a", "b", "c"].map(FunctionId::of);
        let targets = [(a, 700.0), (b, 900.0), (c, 100.0)];
        assert_eq!(infer(700.0, &[700.0, 1000.0], &targets), [(a, 1.0)]);
        assert_eq!(infer(1000.0, &[700.0, 1000.0], &targets), [(b, 0.9), (c, 0.1)]);
        assert_eq!(infer(500.0, &[700.0, 500.0, 500.0], &targets), [(b, 0.9)]);
        assert_eq!(infer(850.0, &[850.0, 850.0], &targets), []);
    }
}
