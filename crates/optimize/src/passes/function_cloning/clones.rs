//! Folds a region's plan back into functions, and connects them: the third phase of Melski and
//! Reps, which adds return and summary edges.
//!
//! Each copy of a callee's entry becomes a clone, made of the copies that it reaches. Each copy of
//! the return site that those lead to is one of the clone's exits, and gets a summary edge.

use cranelift_entity::{PrimaryMap, SecondaryMap};
use laneway_flow::{Digraph, Edge};
use rustc_hash::FxHashMap;

use crate::code::{Code, Value};
use crate::engine::Draft;
use crate::plan::{CopyId, Plan};
use crate::region::{Boundary, InstanceId, Region, Role};
use crate::split::{Binding, CloneId, Counts, Folds, Rewrite};

struct Folding<'a> {
    region: &'a Region<'a>,
    draft: &'a Draft<'a>,
    /// Whether to inline an instance, given whether its exits are split.
    inlines: &'a dyn Fn(InstanceId, bool) -> bool,
    live: SecondaryMap<CopyId, bool>,
    clones: PrimaryMap<CloneId, Rewrite>,
    /// For each copy of a callee's entry, the call to it, with return sites in the region's plan.
    calls: FxHashMap<CopyId, Called>,
}

#[derive(Clone)]
struct Called {
    /// None if the original function will do.
    clone: Option<(CloneId, bool)>,
    returns: Vec<CopyId>,
}

/// The root's rewrite, and the clones.
pub fn fold(
    region: &Region<'_>,
    draft: &Draft<'_>,
    inlines: &dyn Fn(InstanceId, bool) -> bool,
) -> (Rewrite, PrimaryMap<CloneId, Rewrite>) {
    let mut live: SecondaryMap<CopyId, bool> = SecondaryMap::new();
    let mut pending = vec![draft.plan.entry()];
    while let Some(copy) = pending.pop() {
        if !std::mem::replace(&mut live[copy], true) {
            let edges = draft.plan.edges(copy, &region.body().graph);
            pending.extend(
                edges.filter(|&(edge, _)| draft.folds[copy].allows(edge)).map(|(_, next)| next),
            );
        }
    }
    let mut folding = Folding {
        region,
        draft,
        inlines,
        live,
        clones: PrimaryMap::new(),
        calls: FxHashMap::default(),
    };
    let (root, _) = folding.function(draft.plan.entry());
    let mut clones = folding.clones;
    tie_recursion(&root, &mut clones);
    (root, clones)
}

impl Folding<'_> {
    fn instance(&self, copy: CopyId) -> InstanceId {
        self.region.origins[self.draft.plan.block(copy)].instance
    }

    fn call(&mut self, entry: CopyId) -> Called {
        if let Some(called) = self.calls.get(&entry) {
            return called.clone();
        }
        let (rewrite, returns) = self.function(entry);
        let inline = (self.inlines)(self.instance(entry), returns.len() > 1);
        let clone = (self.live[entry] && (inline || rewrite.changes_code())).then(|| {
            let known = self.clones.iter().find(|it| it.1.is_same_code(&rewrite)).map(|(id, _)| id);
            (known.unwrap_or_else(|| self.clones.push(rewrite)), inline)
        });
        self.calls.insert(entry, Called { clone, returns: returns.clone() });
        Called { clone, returns }
    }

    /// Where one of the function's own edges leads from `copy`. A call has several return sites.
    fn targets(&mut self, copy: CopyId, slot: usize) -> Vec<CopyId> {
        let (plan, graph) = (&self.draft.plan, &self.region.body().graph);
        let (edge, next) = plan.edges(copy, graph).nth(slot).expect("edges keep their order");
        match self.region.boundaries[edge] {
            Boundary::Call => self.call(next).returns,
            _ if self.region.origins[plan.block(next)].is_unwinding => {
                plan.successors(next).collect()
            }
            _ => vec![next],
        }
    }

    /// The copy of the return site that `copy` goes to, if it is an exit.
    fn return_site(&self, copy: CopyId) -> Option<CopyId> {
        let (edge, next) = self.draft.plan.edges(copy, &self.region.body().graph).next()?;
        (self.region.boundaries[edge] == Boundary::Return).then_some(next)
    }

    /// The rewrite that begins at `entry`, and the return site for each of its tags.
    fn function(&mut self, entry: CopyId) -> (Rewrite, Vec<CopyId>) {
        let (region, draft) = (self.region, self.draft);
        let origin = |copy: &CopyId| region.origins[draft.plan.block(*copy)].block;
        let successors = |&copy: &CopyId| {
            let slots = if self.return_site(copy).is_some() {
                0
            } else {
                draft.plan.successors(copy).count()
            };
            let targets: Vec<_> = (0..slots).map(|slot| self.targets(copy, slot)).collect();
            let further = targets.iter().flat_map(|it| &it[1..]);
            targets.iter().map(|it| &it[0]).chain(further).copied().collect()
        };
        let (mut plan, copies) =
            Plan::explore(entry, origin, successors, usize::MAX).expect("no limit");

        // An exit that never runs needs no tag of its own.
        let exits =
            copies.iter().filter_map(|&copy| Some((self.live[copy], self.return_site(copy)?)));
        let mut returns = Vec::new();
        for (_, site) in exits.clone().filter(|exit| exit.0) {
            returns.extend((!returns.contains(&site)).then_some(site));
        }
        returns.extend(exits.map(|exit| exit.1).next().filter(|_| returns.is_empty()));

        let mut folds = SecondaryMap::new();
        let mut counts =
            Counts { copies: SecondaryMap::new(), edges: PrimaryMap::new(), exact: false };
        for (local, &copy) in plan.copies().zip(&copies) {
            let site = self.return_site(copy);
            let tag = returns.iter().position(|&it| Some(it) == site).unwrap_or(0) as u32;
            folds[local] = Folds {
                tag,
                binding: self.binding(copy, &mut plan, local),
                ..self.own_folds(copy)
            };
            counts.copies[local] = draft.counts.copies[copy];
            counts.edges.push(if site.is_some() {
                Vec::new()
            } else {
                draft.counts.edges[copy].clone()
            });
        }
        let function = region.instances[self.instance(entry)].function;
        (Rewrite { function, plan, folds, counts }, returns)
    }

    /// Moves the further return sites of a call from the plan's edges into its binding.
    fn binding(&self, copy: CopyId, plan: &mut Plan, local: CopyId) -> Option<Binding> {
        let graph = &self.region.body().graph;
        let mut edges = self.draft.plan.edges(copy, graph).enumerate();
        let (slot, (_, entry)) =
            edges.find(|(_, (edge, _))| self.region.boundaries[*edge] == Boundary::Call)?;
        let further =
            plan.split_off_successors(local, graph.outgoing(self.draft.plan.block(copy)).len());
        let (clone, inline) = self.calls[&entry].clone?;
        Some(Binding {
            clone,
            returns: plan.successors(local).nth(slot).into_iter().chain(further).collect(),
            inline,
        })
    }

    /// The folds of a copy, in terms of its own function.
    fn own_folds(&self, copy: CopyId) -> Folds {
        let (region, folds) = (self.region, &self.draft.folds[copy]);
        let block = region.origins[self.draft.plan.block(copy)].block;
        let instance = &region.instances[self.instance(copy)];
        let body = instance.code.body();
        if instance.outline.roles[block] == Role::StartsOver {
            return Folds { starts_over: true, ..Folds::default() };
        }
        // The result of a call is a phi only in the region.
        let own = |value| {
            let (_, value) = region.origin_of(value)?;
            body.values[value].block.is_none_or(|home| home == block).then_some(value)
        };
        let edge = |&edge: &Edge| body.graph.outgoing(block)[region.body().graph.slot(edge)];
        Folds {
            exits: folds.exits.iter().map(edge).collect(),
            constants: renamed(&folds.constants, own),
            selects: renamed(&folds.selects, own),
            divisors: renamed(&folds.divisors, own),
            targets: renamed(&folds.targets, own),
            ..Folds::default()
        }
    }
}

fn renamed<T: Copy>(folds: &[(Value, T)], own: impl Fn(Value) -> Option<Value>) -> Vec<(Value, T)> {
    folds.iter().filter_map(|&(value, result)| Some((own(value)?, result))).collect()
}

/// If every copy of a call in the root goes to the same clone, that call suits the clone however
/// the function was entered. So clones of a recursive root may call it too, and never go back.
fn tie_recursion(root: &Rewrite, clones: &mut PrimaryMap<CloneId, Rewrite>) {
    let copies_of = root.plan.by_block();
    let usual_clone = |block| {
        let target = |&copy: &CopyId| {
            root.folds[copy].binding.as_ref().filter(|it| it.returns.len() == 1).map(|it| it.clone)
        };
        let mut targets = copies_of[block].iter().map(target);
        targets.next()?.filter(|&first| targets.all(|other| other == Some(first)))
    };
    for clone in clones.values_mut().filter(|clone| clone.function == root.function) {
        for copy in clone.plan.copies() {
            let (block, folds) = (clone.plan.block(copy), &mut clone.folds[copy]);
            let Some(target) =
                usual_clone(block).filter(|_| folds.binding.is_none() && !folds.starts_over)
            else {
                continue;
            };
            let site = root.plan.block(
                root.folds[copies_of[block][0]].binding.as_ref().expect("it has a clone").returns
                    [0],
            );
            let returns = clone
                .plan
                .successors(copy)
                .filter(|&next| clone.plan.block(next) == site)
                .collect();
            folds.binding = Some(Binding { clone: target, returns, inline: false });
        }
    }
}
