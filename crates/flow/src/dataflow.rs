use std::collections::BTreeSet;

use cranelift_entity::{EntityRef, SecondaryMap};

/// A dataflow problem. Its direction is whichever way `transfer` sends states.
pub trait Analysis {
    type Node: EntityRef;
    type State: Clone;

    /// Nodes with a lower priority are visited first: reverse postorder suits a forward problem.
    fn priority(&self, node: Self::Node) -> u32;

    /// The states that `node` passes on, given its own. An edge that cannot be taken gets none.
    fn transfer(&self, node: Self::Node, state: &Self::State) -> Vec<(Self::Node, Self::State)>;

    /// Merges `incoming` into the state of `node`, and tells whether that changed. It may change
    /// only a finite number of times, so a lattice of great height has to widen here.
    fn join(&self, node: Self::Node, state: &mut Self::State, incoming: Self::State) -> bool;
}

/// Propagates the `seeds` to a fixed point. Nodes that no state reaches map to `None`.
pub fn solve<A: Analysis>(
    analysis: &A,
    seeds: impl IntoIterator<Item = (A::Node, A::State)>,
) -> SecondaryMap<A::Node, Option<A::State>> {
    let mut states: SecondaryMap<A::Node, Option<A::State>> = SecondaryMap::new();
    let mut pending = BTreeSet::new();
    let mut position = (0, 0);
    let mut arrivals: Vec<_> = seeds.into_iter().collect();
    loop {
        for (node, incoming) in arrivals {
            let changed = match &mut states[node] {
                Some(state) => analysis.join(node, state, incoming),
                unreached => {
                    *unreached = Some(incoming);
                    true
                }
            };
            if changed {
                pending.insert((analysis.priority(node), node.index()));
            }
        }
        // Finishing a sweep before starting the next visits a loop once for all its back edges.
        let Some(&next) = pending.range(position..).next().or(pending.first()) else {
            return states;
        };
        pending.remove(&next);
        position = next;
        let node = A::Node::new(next.1);
        let state = states[node].as_ref().expect("a pending node has a state");
        arrivals = analysis.transfer(node, state);
    }
}
