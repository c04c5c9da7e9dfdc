//! The hot-path automaton (Melski and Reps, section 3.3): a trie of lanes, and a failure function.

use std::collections::VecDeque;

use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use laneway_flow::Edge;
use rustc_hash::FxHashMap;

use super::Automaton;

/// The edges that a lane follows.
pub type Lane = Vec<Edge>;

/// A prefix of some lane. State 0 is the empty one, in which cold code runs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Prefix(u32);
entity_impl!(Prefix, "q");

/// Its state is the longest prefix of a lane that execution has just followed.
///
/// No lane contains an edge into a restart block, so such an edge fails all the way to the empty
/// prefix, and the lanes that begin at that block go on from there. That is the paper's bullet
/// transition.
pub struct HotPathAutomaton {
    trie: FxHashMap<(Prefix, Edge), Prefix>,
    /// The longest proper suffix of each prefix that is a prefix too.
    failures: PrimaryMap<Prefix, Prefix>,
}

impl HotPathAutomaton {
    pub fn new<'a>(lanes: impl IntoIterator<Item = &'a Lane>) -> Self {
        let root = Prefix::new(0);
        let mut automaton = Self { trie: FxHashMap::default(), failures: PrimaryMap::new() };
        let mut children: PrimaryMap<Prefix, Vec<(Edge, Prefix)>> = PrimaryMap::new();
        children.push(Vec::new());
        for lane in lanes {
            lane.iter().fold(root, |prefix, &edge| {
                *automaton.trie.entry((prefix, edge)).or_insert_with(|| {
                    let child = children.push(Vec::new());
                    children[prefix].push((edge, child));
                    child
                })
            });
        }
        // Breadth first, since a failure leads to a shorter prefix.
        automaton.failures = children.keys().map(|_| root).collect();
        let mut queue: VecDeque<_> = children[root].iter().map(|child| child.1).collect();
        while let Some(prefix) = queue.pop_front() {
            for &(edge, child) in &children[prefix] {
                automaton.failures[child] = automaton.step(&automaton.failures[prefix], edge);
                queue.push_back(child);
            }
        }
        automaton
    }
}

impl Automaton for HotPathAutomaton {
    type State = Prefix;

    fn start(&self) -> Prefix {
        Prefix::new(0)
    }

    fn step(&self, state: &Prefix, edge: Edge) -> Prefix {
        let mut prefix = *state;
        loop {
            match self.trie.get(&(prefix, edge)) {
                Some(&next) => return next,
                None if prefix == self.start() => return prefix,
                None => prefix = self.failures[prefix],
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn edges(most: usize) -> impl Strategy<Value = Vec<Edge>> {
        prop::collection::vec((0..3usize).prop_map(Edge::new), 0..most)
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]
        #[test]
        fn the_state_is_the_longest_prefix_just_followed(
            lanes in prop::collection::vec(edges(6), 0..5),
            walk in edges(20),
        ) {
            let automaton = HotPathAutomaton::new(&lanes);
            let state = walk.iter().fold(automaton.start(), |q, &edge| automaton.step(&q, edge));
            let longest = (0..=walk.len())
                .map(|skipped| &walk[skipped..])
                .find(|suffix| suffix.is_empty() || lanes.iter().any(|l| l.starts_with(suffix)))
                .unwrap();
            let expected = longest.iter().fold(automaton.start(), |q, &e| automaton.trie[&(q, e)]);
            prop_assert_eq!(state, expected);
        }
    }
}
