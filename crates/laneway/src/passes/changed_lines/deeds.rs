//! Says in plain words what an edit does, and at which lines.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use laneway_flow::Block;
use laneway_llvm::{Excerpt, Located};
use laneway_optimize::code::Value;
use laneway_optimize::edit::{Change, Edit, Outlining, Selection};
use laneway_optimize::plan::CopyId;
use laneway_optimize::split::{CloneId, Folds, Rewrite, Splitting};
use laneway_paths::program::LocationId;

use super::routes::Copies;

/// One thing that an edit does.
pub struct Deed<'a> {
    pub action: &'static str,
    pub function: &'a Located,
    pub line: LocationId,
    /// In a clone, the call that leads to it.
    pub call: Option<LocationId>,
    /// If the edit copies blocks, the copies of one block in which it does this. There is at least one.
    pub copies: Option<(Rc<Copies<'a>>, Vec<CopyId>)>,
    pub runs: u64,
}

/// An action at a line.
type Act = (&'static str, Option<LocationId>);

pub fn of<'a>(edit: &'a Edit, excerpt: &'a Excerpt) -> Vec<Deed<'a>> {
    let function = &excerpt.functions[&edit.function()];
    let graph = &function.described.graph;
    let at = |value: Value, action| {
        let instruction = function.instructions[value];
        (instruction.block, (action, instruction.line))
    };
    let at_end = |block, action| (block, (action, branch_line(function, block)));
    let acts: Vec<(Block, Act)> = match edit.change() {
        Change::Split(splitting) => return of_splitting(splitting, excerpt),
        Change::Outline(outlining) => return of_outlining(outlining, function),
        Change::Reuse(patch) => {
            let reused =
                patch.reused.iter().map(|&(value, _)| match function.instructions[value].is_load {
                    true => at(value, "load removed"),
                    false => at(value, "computation removed"),
                });
            reused
                .chain(patch.guards.iter().map(|it| at(it.store, "store tested for overlap")))
                .collect()
        }
        Change::Sink(it) => it.stores.iter().map(|it| at(it.store, "store delayed")).collect(),
        Change::ValueGuards(all) => {
            all.iter().map(|it| at(it.before, "test added for the usual value")).collect()
        }
        Change::Guards(all) => {
            all.iter().map(|it| at_end(it.block, "likely case tested first")).collect()
        }
        Change::FullTables(all) => {
            all.iter().map(|it| at_end(it.block, "range check removed")).collect()
        }
        Change::PiecewiseCopies(all) => {
            all.iter().map(|it| at(it.write, "structure copied in pieces")).collect()
        }
        Change::FastCalls(all) => all.iter().map(|it| at(it.call, "call done in place")).collect(),
        Change::Selections(all) => Vec::from_iter(all.iter().map(|it| match it {
            Selection::Convert(it) => at_end(it.head, "branch replaced by a conditional move"),
            &Selection::Keep(value) => at(value, "conditional move kept"),
        })),
        Change::Scans(all) => {
            let headers = all.iter().filter_map(|it| Some(graph.source(*it.scan.cycle.first()?)));
            headers.map(|header| at_end(header, "bytes scanned 16 at a time")).collect()
        }
        Change::SelfCalls(all) => all.iter().map(|&it| at(it, "recursive call inlined")).collect(),
    };
    let deed = |(block, (action, line)): (Block, Act)| {
        Some(Deed {
            action,
            function,
            line: line?,
            call: None,
            copies: None,
            runs: function.runs[block],
        })
    };
    acts.into_iter().filter_map(deed).collect()
}

fn of_splitting<'a>(splitting: &'a Splitting, excerpt: &'a Excerpt) -> Vec<Deed<'a>> {
    let function = |rewrite: &Rewrite| &excerpt.functions[&rewrite.function];
    let mut calls: BTreeMap<CloneId, BTreeSet<LocationId>> = BTreeMap::new();
    for rewrite in splitting.rewrites() {
        for (copy, folds) in rewrite.folds.iter() {
            if let Some(binding) = &folds.binding {
                let line = call_line(function(rewrite), rewrite.plan.block(copy));
                calls.entry(binding.clone).or_default().extend(line);
            }
        }
    }
    let folded = |rewrite: &'a Rewrite, call| {
        let acts = |copy| acts(function(rewrite), rewrite.plan.block(copy), &rewrite.folds[copy]);
        in_copies(rewrite, function(rewrite), call, |_, copy| acts(copy))
    };
    let root = splitting.root();
    let mut deeds = folded(root, None);
    for (clone, calls) in calls {
        deeds.extend(calls.into_iter().flat_map(|it| folded(&splitting.clones()[clone], Some(it))));
    }
    if !deeds.is_empty() {
        return deeds;
    }
    // These copies are for a later pass to gain from.
    in_copies(root, function(root), None, |copies, copy| {
        let line = first_line(function(root), root.plan.block(copy));
        Vec::from_iter(copies.begins_apart(copy).then_some(("paths kept apart", line)))
    })
}

fn of_outlining<'a>(outlining: &'a Outlining, function: &'a Located) -> Vec<Deed<'a>> {
    let (root, moved) =
        (outlining.splitting.root(), BTreeSet::from_iter(outlining.exits().map(|it| it.1)));
    in_copies(root, function, None, |_, copy| match copy {
        CopyId::ENTRY => vec![("function cut down to its hot paths", function.described.location)],
        _ if moved.contains(&copy) => {
            vec![("code moved out of line", first_line(function, root.plan.block(copy)))]
        }
        _ => Vec::new(),
    })
}

/// Joins the copies of a block that have an act in common.
fn in_copies<'a>(
    rewrite: &'a Rewrite,
    function: &'a Located,
    call: Option<LocationId>,
    acts: impl Fn(&Copies<'_>, CopyId) -> Vec<Act>,
) -> Vec<Deed<'a>> {
    let graph = Rc::new(Copies::new(rewrite, &function.described.graph));
    let mut joined: BTreeMap<(Block, Act), Vec<CopyId>> = BTreeMap::new();
    for copy in graph.reachable() {
        for act in BTreeSet::from_iter(acts(&graph, copy)) {
            joined.entry((rewrite.plan.block(copy), act)).or_default().push(copy);
        }
    }
    let deed = |((_, (action, line)), chosen): ((Block, Act), Vec<CopyId>)| {
        let runs =
            chosen.iter().map(|&copy| rewrite.counts.copies[copy]).fold(0, u64::saturating_add);
        Some(Deed {
            action,
            function,
            line: line?,
            call,
            copies: Some((graph.clone(), chosen)),
            runs,
        })
    };
    joined.into_iter().filter_map(deed).collect()
}

fn acts(function: &Located, block: Block, folds: &Folds) -> Vec<Act> {
    // A value that is no instruction is a parameter.
    let line = |value| {
        function.instructions.get(value).map_or(function.described.location, |it| it.used_at)
    };
    let mut acts = match folds.exits.len() {
        0 => Vec::new(),
        1 => vec![("branch decided", branch_line(function, block))],
        _ => vec![("cases ruled out", branch_line(function, block))],
    };
    acts.extend(folds.selects.iter().map(|it| ("choice decided", line(it.0))));
    // That a decided condition is a constant goes without saying.
    let lines = folds.constants.iter().map(|it| line(it.0));
    let constants = Vec::from_iter(lines.filter(|&line| acts.iter().all(|it| it.1 != line)));
    acts.extend(constants.into_iter().map(|line| ("value made a constant", line)));
    acts.extend(folds.delayed.iter().map(|&it| ("computation delayed", line(it))));
    acts.extend(folds.divisors.iter().map(|it| ("divisor made a constant", line(it.0))));
    acts.extend(folds.targets.iter().map(|it| ("call made direct", line(it.0))));
    acts.extend(folds.binding.as_ref().map(|binding| {
        (
            if binding.inline { "call inlined" } else { "call sent to a clone" },
            call_line(function, block),
        )
    }));
    acts
}

pub fn branch_line(function: &Located, block: Block) -> Option<LocationId> {
    function.instructions_in(block).last()?.line
}

fn first_line(function: &Located, block: Block) -> Option<LocationId> {
    function.instructions_in(block).first()?.line
}

fn call_line(function: &Located, block: Block) -> Option<LocationId> {
    function.instructions_in(block).iter().rfind(|it| it.is_call)?.line
}
