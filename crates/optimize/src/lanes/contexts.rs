//! The hot-path automaton across calls (section 3.3).

use cranelift_entity::SecondaryMap;
use laneway_flow::Edge;

use crate::plan::{Automaton, HotPathAutomaton, Prefix};
use crate::region::Boundary;

/// The automaton for context paths. It also remembers the state in which each pending call was
/// entered, the paper's *LastEntry*: code that leaves a lane stays in that lane's clone.
///
/// With no calls and returns marked, it is the automaton for piecewise paths.
pub struct InContext<'a> {
    pub lanes: HotPathAutomaton,
    pub boundaries: &'a SecondaryMap<Edge, Boundary>,
}

impl Automaton for InContext<'_> {
    type State = (Prefix, Vec<Prefix>);

    fn start(&self) -> Self::State {
        (self.lanes.start(), Vec::new())
    }

    fn step(&self, (prefix, entries): &Self::State, edge: Edge) -> Self::State {
        let (prefix, mut entries) = (self.lanes.step(prefix, edge), entries.clone());
        match self.boundaries[edge] {
            Boundary::Call => entries.push(prefix),
            Boundary::Return => drop(entries.pop()),
            Boundary::None => {}
        }
        (prefix, entries)
    }
}

#[cfg(test)]
mod tests;
