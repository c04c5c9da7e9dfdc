//! The edits that change how a block chooses its way out, and not which way it chooses.

use std::collections::{BTreeMap, BTreeSet};

use laneway_flow::{Block, Edge};

use crate::code::{Body, Exit};

/// A test ahead of a block's exit, which leads straight to the target of one of its edges.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Guard {
    pub block: Block,
    pub edge: Edge,
    pub test: Test,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Test {
    /// Bit `n` of the mask says whether a switch takes the edge for `low + n`, up to `low + span`.
    /// It takes it for all other values if that is its default, and otherwise for none.
    Bit { low: u64, span: u64, mask: u64 },
}

/// Lists as cases all the values that take a switch's default, which is then never taken.
#[derive(Clone, Debug)]
pub struct FullTable {
    pub block: Block,
    pub values: Vec<u64>,
}

/// A block's cases, its default, and the largest value that it switches on.
fn switch(body: &Body, block: Block) -> Option<(BTreeMap<u64, Edge>, Edge, u64)> {
    let Exit::Switch { cases, default, largest, .. } = &body.blocks.get(block)?.exit else {
        return None;
    };
    Some((cases.iter().copied().collect(), *default, *largest))
}

impl Guard {
    /// Whether it needs no test of a bit.
    pub fn is_one_range(&self) -> bool {
        let Test::Bit { span, mask, .. } = self.test;
        mask == 0 || u64::from(mask.count_ones()) == span + 1
    }

    pub(super) fn holds(&self, body: &Body) -> bool {
        let Test::Bit { low, span, mask } = self.test;
        let Some((cases, default, _)) =
            switch(body, self.block).filter(|_| span < u64::BITS.into())
        else {
            return false;
        };
        let passes = |value: u64| match value.wrapping_sub(low) {
            bit if bit <= span => mask >> bit & 1 == 1,
            _ => self.edge == default,
        };
        // For any other value, both go by the default.
        let mut values = cases.keys().copied().chain((0..=span).map(|bit| low.wrapping_add(bit)));
        body.graph.outgoing(self.block).contains(&self.edge)
            && values.all(|it| passes(it) == (*cases.get(&it).unwrap_or(&default) == self.edge))
    }
}

impl FullTable {
    pub(super) fn holds(&self, body: &Body) -> bool {
        switch(body, self.block).is_some_and(|(cases, _, largest)| {
            let listed = BTreeSet::from_iter(self.values.iter().copied());
            !listed.is_empty()
                && listed.len() == self.values.len()
                && listed.iter().all(|value| *value <= largest && !cases.contains_key(value))
                && (0..=largest).all(|value| listed.contains(&value) || cases.contains_key(&value))
        })
    }
}
