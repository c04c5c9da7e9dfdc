//! Merges the copies that gained nothing (Melski and Reps, section 4.2).
//!
//! Both algorithms only lead edges to other copies of the same block, so the result is always a
//! valid plan. They decide what is kept, never what is true: the analysis runs again afterwards.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph};
use rustc_hash::FxHashMap;

use crate::facts::{Analyzer, Facts, Finding, Solution};
use crate::plan::{CopyId, Plan};

/// How many other copies are tried as a substitute for each; more only finds rare matches.
const MOST_SUBSTITUTES: usize = 8;

/// The findings, sorted, that each copy must not lose.
pub(crate) type Keep = SecondaryMap<CopyId, Vec<Finding>>;

/// The coarsest partition: copies become one if they have the same label, and so do the copies
/// that each edge leads to, for ever.
pub(crate) fn merge_equivalent<Label: Eq + std::hash::Hash>(
    plan: &Plan,
    label: impl Fn(CopyId) -> Label,
) -> Plan {
    let (mut classes, mut count) = partition(plan, |copy| (plan.block(copy), label(copy)));
    loop {
        let signature = |copy| {
            let successors = plan.successors(copy).map(|next| classes[next]);
            std::iter::once(classes[copy]).chain(successors).collect::<Vec<_>>()
        };
        let (refined, refined_count) = partition(plan, signature);
        if refined_count == count {
            return plan.substituting(|copy| classes[copy].unwrap_or(copy));
        }
        (classes, count) = (refined, refined_count);
    }
}

/// Maps each copy to the first with the same key, and counts the keys.
fn partition<Key: Eq + std::hash::Hash>(
    plan: &Plan,
    key: impl Fn(CopyId) -> Key,
) -> (SecondaryMap<CopyId, Option<CopyId>>, usize) {
    let mut firsts = FxHashMap::default();
    let mut classes = SecondaryMap::with_capacity(plan.node_count());
    for copy in plan.copies() {
        classes[copy] = Some(*firsts.entry(key(copy)).or_insert(copy));
    }
    (classes, firsts.len())
}

/// Edge redirection: the edges into a copy go to another instead, if that one has all its kept
/// findings, there and further on, and still has its own after taking in the new facts.
///
/// Unlike the partition, this also merges a copy into one that gains more.
pub(crate) fn redirect_edges(
    analyzer: &Analyzer<'_>,
    plan: &Plan,
    solution: Solution,
    keep: &Keep,
) -> Plan {
    let mut copies: Vec<_> = plan.copies().collect();
    copies.sort_by_key(|&copy| analyzer.order.rank(plan.block(copy)));
    let mut redirection = Redirection {
        analyzer,
        plan,
        keep,
        facts: solution.facts,
        promising: SecondaryMap::new(),
        substitutes: SecondaryMap::new(),
    };
    for &copy in copies.iter().rev() {
        redirection.promising[copy] = !keep[copy].is_empty()
            || redirection.forward(copy).any(|next| redirection.promising[next]);
    }
    let mut by_block: SecondaryMap<Block, Vec<CopyId>> = SecondaryMap::new();
    copies.retain(|&copy| redirection.promising[copy]);
    copies.iter().for_each(|&copy| by_block[plan.block(copy)].push(copy));
    for copy in copies {
        let others = &mut by_block[plan.block(copy)];
        let mut covered = FxHashMap::default();
        let candidates: Vec<_> = (others.iter().copied())
            .filter(|&other| other != copy && redirection.covers(other, copy, &mut covered))
            .take(MOST_SUBSTITUTES)
            .collect();
        if let Some(other) = candidates.into_iter().find(|&other| redirection.absorb(other, copy)) {
            redirection.substitutes[copy] = Some(other);
            others.retain(|&other| other != copy);
        }
    }
    plan.substituting(|copy| redirection.current(copy))
}

struct Redirection<'a> {
    analyzer: &'a Analyzer<'a>,
    plan: &'a Plan,
    keep: &'a Keep,
    facts: SecondaryMap<CopyId, Option<Facts>>,
    /// Whether a kept finding lies at the copy or after it, before any back edge.
    promising: SecondaryMap<CopyId, bool>,
    substitutes: SecondaryMap<CopyId, Option<CopyId>>,
}

impl Redirection<'_> {
    fn current(&self, mut copy: CopyId) -> CopyId {
        while let Some(substitute) = self.substitutes[copy] {
            copy = substitute;
        }
        copy
    }

    /// The successors along edges other than back edges.
    fn forward(&self, copy: CopyId) -> impl Iterator<Item = CopyId> {
        let edges = self.plan.edges(copy, &self.analyzer.body.graph);
        edges.filter(|&(edge, _)| !self.analyzer.is_back_edge(edge)).map(|(_, c)| self.current(c))
    }

    /// Whether every path from `other` has the kept findings of the same path from `copy`.
    fn covers(
        &self,
        other: CopyId,
        copy: CopyId,
        known: &mut FxHashMap<(CopyId, CopyId), bool>,
    ) -> bool {
        if other == copy || !self.promising[copy] || self.facts[copy].is_none() {
            return true;
        }
        if let Some(&covers) = known.get(&(other, copy)) {
            return covers;
        }
        let covers = includes(&self.keep[other], &self.keep[copy])
            && self.forward(other).zip(self.forward(copy)).all(|(a, b)| self.covers(a, b, known));
        known.insert((other, copy), covers);
        covers
    }

    /// Sends the facts of `copy` through `other` and onwards, unless that loses a kept finding.
    fn absorb(&mut self, other: CopyId, copy: CopyId) -> bool {
        let Some(facts) = self.facts[copy].clone() else { return true };
        let position = |copy| (self.analyzer.order.rank(self.plan.block(copy)), copy);
        let mut pending = BTreeMap::from([(position(other), facts)]);
        let mut weakened = Vec::new();
        while let Some(((_, copy), mut facts)) = pending.pop_first() {
            if let Some(old) = &self.facts[copy] {
                facts.join(old);
                if facts == *old {
                    continue;
                }
            }
            weakened.push((copy, facts.clone()));
            let findings = self.analyzer.run_block(self.plan.block(copy), &mut facts);
            if !includes(&findings, &self.keep[copy]) {
                return false;
            }
            for (edge, next) in self.plan.edges(copy, &self.analyzer.body.graph) {
                let next = self.current(next);
                if self.promising[next]
                    && !self.analyzer.is_back_edge(edge)
                    && let Some(sent) = self.analyzer.follow_edge(edge, &facts)
                {
                    pending.entry(position(next)).and_modify(|f| f.join(&sent)).or_insert(sent);
                }
            }
        }
        weakened.into_iter().for_each(|(copy, facts)| self.facts[copy] = Some(facts));
        true
    }
}

fn includes(all: &[Finding], some: &[Finding]) -> bool {
    some.iter().all(|finding| all.binary_search(finding).is_ok())
}
