//! Gives each loop of a plan one entry again, by peeling what leads from its other entries to that
//! one (Bodík, section 6.5.1).

use std::collections::{BTreeMap, BTreeSet};

use cranelift_entity::SecondaryMap;
use laneway_flow::{Digraph, Dominators, Order};

use super::{CopyId, Plan};
use crate::code::Body;

impl Plan {
    pub(crate) fn is_reducible(&self) -> bool {
        self.second_entry(&Order::new(self)).is_none()
    }

    /// The target of a back edge that does not dominate its source.
    fn second_entry(&self, order: &Order<CopyId>) -> Option<CopyId> {
        let dominators = Dominators::new(self);
        let mut edges =
            order.nodes().iter().flat_map(|&it| self.successors(it).map(move |to| (it, to)));
        let found = edges
            .find(|&(from, to)| order.is_back_edge(from, to) && !dominators.dominates(to, from));
        found.map(|edge| edge.1)
    }

    /// None if that takes a block that cannot be copied, or more than `most_copies`.
    pub(crate) fn made_reducible(mut self, body: &Body, most_copies: usize) -> Option<Self> {
        loop {
            let order = Order::new(&self);
            let Some(first) = self.second_entry(&order) else { return Some(self) };
            let cycle = self.cycle_through(first, &order);
            let outside: Vec<_> = self.copies().filter(|it| !cycle.contains(it)).collect();
            let entered = outside.iter().flat_map(|&copy| self.successors(copy));
            let entries: BTreeSet<_> = entered.filter(|it| cycle.contains(it)).collect();
            let peeled_for = |&header: &CopyId| {
                let inside = |it: CopyId| it != header && cycle.contains(&it);
                flood(entries.iter().copied(), inside, |copy| self.successors(copy).collect())
            };
            let size = |peeled: &BTreeSet<CopyId>| -> u32 {
                peeled.iter().map(|&copy| body.blocks[self.block(copy)].size).sum()
            };
            let can_copy =
                |it: &BTreeSet<CopyId>| it.iter().all(|&it| body.blocks[self.block(it)].copyable);
            let peeled = entries.iter().map(peeled_for).filter(can_copy).min_by_key(size)?;
            if self.node_count() + peeled.len() > most_copies {
                return None;
            }
            let mut twin = |&copy: &CopyId| (copy, self.copies.push(self.copies[copy].clone()));
            let twins: BTreeMap<_, _> = peeled.iter().map(&mut twin).collect();
            for &copy in outside.iter().chain(twins.values()) {
                for next in &mut self.copies[copy].successors {
                    *next = twins.get(next).copied().unwrap_or(*next);
                }
            }
        }
    }

    /// The copies on the cycles through `first` that pass no earlier copy.
    fn cycle_through(&self, first: CopyId, order: &Order<CopyId>) -> BTreeSet<CopyId> {
        let is_later = |copy| order.rank(copy) >= order.rank(first);
        let after = flood([first], is_later, |copy| self.successors(copy).collect());
        let mut before: SecondaryMap<CopyId, Vec<CopyId>> = SecondaryMap::new();
        for &copy in &after {
            self.successors(copy).for_each(|next| before[next].push(copy));
        }
        flood([first], |_| true, |copy| before[copy].clone())
    }
}

fn flood(
    from: impl IntoIterator<Item = CopyId>,
    inside: impl Fn(CopyId) -> bool,
    next: impl Fn(CopyId) -> Vec<CopyId>,
) -> BTreeSet<CopyId> {
    let (mut seen, mut pending) = (BTreeSet::new(), Vec::from_iter(from));
    while let Some(copy) = pending.pop() {
        if inside(copy) && seen.insert(copy) {
            pending.extend(next(copy));
        }
    }
    seen
}
