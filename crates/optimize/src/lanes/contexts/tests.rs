//! The running example of Melski and Reps, Figures 3 to 9. The drawings are rebuilt from the prose
//! and the captions, which number the states.

use cranelift_entity::EntityRef;
use laneway_flow::{Block, Digraph};

use super::*;
use crate::plan::{CopyId, Lane, Plan};
use crate::split::{Flaw, check_lanes};
use crate::testing::Builder;

/// Figure 3. Each vertex is a letter: `<` and `>` are the entry and exit of `main`, and `(` and `)`
/// those of `foo`, which `d` calls.
const VERTICES: &str = "<abcd(FGHIJ)e>";
const WALKS: [&str; 3] = ["<abd(FGIJ)e>", "acd", "IFHI"];

/// The hot paths of Figure 4. The paper's bullet matches any back edge to F, and there is only one.
const HOT_PATHS: [&str; 3] = ["<abd(FGI", "IFHI", "IFGIJ)e>"];

fn vertex(name: char) -> usize {
    VERTICES.find(name).unwrap()
}

fn ends(walk: &str) -> impl Iterator<Item = (usize, usize)> {
    walk.chars().map(vertex).zip(walk.chars().skip(1).map(vertex))
}

/// The express-lane supergraph.
struct Example {
    supergraph: Builder,
    lanes: Vec<Lane>,
    plan: Plan,
}

impl Example {
    fn new(has_contexts: bool) -> Self {
        let edges = Vec::from_iter(WALKS.into_iter().flat_map(ends));
        let supergraph = Builder::new(VERTICES.len(), &edges);
        let lane = |walk| Lane::from_iter(ends(walk).map(|(from, to)| supergraph.edge(from, to)));
        let (lanes, mut boundaries) = (HOT_PATHS.map(lane).to_vec(), SecondaryMap::new());
        if has_contexts {
            boundaries[lane("d(")[0]] = Boundary::Call;
            boundaries[lane(")e")[0]] = Boundary::Return;
        }
        let automaton = InContext { lanes: HotPathAutomaton::new(&lanes), boundaries: &boundaries };
        let body = &supergraph.0;
        let (plan, _) = Plan::unsplit(&body.graph).times(body, &automaton, 100).unwrap();
        Self { supergraph, lanes, plan }
    }

    /// The copy at which a walk from the entry ends.
    fn after(&self, walk: &str) -> CopyId {
        ends(walk).fold(self.plan.entry(), |copy, (from, to)| {
            self.plan.follow(copy, self.supergraph.edge(from, to), &self.supergraph.0.graph)
        })
    }

    /// Asserts that the plan has one copy for each group of walks, and no other of their vertices.
    fn has_exactly(&self, groups: &[&[&str]]) {
        let mut found = Vec::new();
        for walks in groups {
            let copy = self.after(walks[0]);
            assert!(walks.iter().all(|walk| self.after(walk) == copy), "{walks:?} part");
            assert!(!found.contains(&copy), "{walks:?} have no copy of their own");
            found.push(copy);
        }
        let copies = self.plan.by_block();
        for &copy in &found {
            assert!(copies[self.plan.block(copy)].iter().all(|it| found.contains(it)));
        }
    }

    /// The three properties of section 3.2.
    fn check(&self) -> Result<(), Flaw> {
        let call = self.supergraph.edge(vertex('d'), vertex('('));
        let callee =
            |edge| (edge == call).then(|| Block::new(vertex('('))..Block::new(vertex('e')));
        check_lanes(&self.supergraph.0, &self.plan, self.lanes.iter().map(Vec::as_slice), callee)
    }
}

/// Each comment names a vertex of Figure 8, by its state in Figure 4.
#[test]
fn piecewise_paths_give_the_graph_of_figure_8() {
    let example = Example::new(false);
    example.has_exactly(&[
        &["<abd"],                                   // [d, 3]
        &["<acd"],                                   // [d, 0]
        &["<abd("],                                  // [Entry, 4]
        &["<acd("],                                  // [Entry, 8]
        &["<abd(F"],                                 // [F, 5]
        &["<acd(F"],                                 // [F, 8]
        &["<abd(FGIF", "<abd(FHIF", "<acd(FGIFHIF"], // [F, 9]
        &["<abd(FG"],                                // [G, 6]
        &["<acd(FG"],                                // [G, 8]
        &["<abd(FGIFG", "<acd(FGIFG"],               // [G, 12]
        &["<abd(FH", "<acd(FH"],                     // [H, 8]
        &["<abd(FGIFH", "<acd(FGIFH"],               // [H, 10]
        &["<abd(FGI"],                               // [I, 7]
        &["<abd(FHI", "<acd(FGI"],                   // [I, 8]
        &["<abd(FGIFHI"],                            // [I, 11]
        &["<abd(FGIFGI"],                            // [I, 13]
        &["<abd(FGIJ", "<abd(FGIFHIJ", "<acd(FGIJ"], // [J, 8]
        &["<abd(FGIFGIJ"],                           // [J, 14]
        &["<abd(FGIJ)", "<acd(FGIJ)"],               // [Exit, 8]
        &["<abd(FGIFGIJ)"],                          // [Exit, 15]
        &["<abd(FGIJ)e", "<acd(FGIJ)e"],             // [e, 0]
        &["<abd(FGIFGIJ)e", "<acd(FGIFGIJ)e"],       // [e, 16]
        &["<abd(FGIJ)e>"],                           // [Exit, 0]
        &["<abd(FGIFGIJ)e>"],                        // [Exit, 17]
    ]);
    // The two calls share their cold code, so this graph would not do for context paths.
    assert!(matches!(example.check(), Err(Flaw::OutOfContext(_))));
}

/// Each comment names a vertex of Figure 9, by its state in Figure 5. Unlike the paper's, our lanes
/// around the loop do not name their context, so the cold call is offered them too.
#[test]
fn context_paths_keep_a_call_in_its_own_clone_as_in_figure_9() {
    let example = Example::new(true);
    example.has_exactly(&[
        &["<abd("],                                  // [Entry, 4]
        &["<acd("],                                  // [Entry, 17]
        &["<abd(F"],                                 // [F, 5]
        &["<abd(FGIF", "<abd(FHIF", "<abd(FGIFHIF"], // [F, 8], of Example 1
        &["<acd(F"],                                 // [F, 17]
        &["<acd(FGIF"],                              // Ours alone
        &["<abd(FH"],                                // [H, 4]
        &["<abd(FGIFH", "<abd(FHIFH"],               // [H, 9]
        &["<acd(FH"],                                // [H, 17]
        &["<acd(FGIFH"],                             // Ours alone
        &["<abd(FGIJ)", "<abd(FHIJ)"],               // [Exit, 4]
        &["<abd(FGIFGIJ)"],                          // [Exit, 14]
        &["<acd(FGIJ)"],                             // [Exit, 17]
        &["<acd(FGIFGIJ)"],                          // Ours alone
        &["<abd(FGIJ)e", "<acd(FGIJ)e"],             // [e, 0]
        &["<abd(FGIFGIJ)e"],                         // [e, 15]
    ]);
    assert_eq!(example.check(), Ok(()));
}
