//! What the planners know of how a program ran.

use cranelift_entity::{PrimaryMap, SecondaryMap};
use laneway_flow::{Block, Digraph, Edge, Graph, Order, Path};
use laneway_paths::{Kind, Role, Transfer, Walk};

use crate::code::FunctionId;

/// Paths made up from edge counts stop at this many for each block of a function.
const MOST_PATHS_PER_BLOCK: usize = 2;

#[derive(Clone, Debug, Default)]
pub struct Training {
    /// Each function's Ball-Larus paths.
    pub paths: SecondaryMap<FunctionId, Vec<Path>>,
    /// Each function's paths that go on past a back edge, as edges, with their counts.
    pub loops: SecondaryMap<FunctionId, Vec<(Vec<Edge>, u64)>>,
    pub trails: Vec<Trail>,
    /// Whether the trails come from context paths, whose lanes keep a callee to themselves.
    pub has_contexts: bool,
}

/// A gapless path that passes a call or a return.
#[derive(Clone, Debug)]
pub struct Trail {
    pub moves: Vec<Move>,
    pub count: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Move {
    Edge(FunctionId, Edge),
    /// Into the call that ends a block of this function.
    Call(FunctionId, Block),
    /// From a block of the callee, back to the call that ends a block of this function.
    Return {
        from: Block,
        to: (FunctionId, Block),
    },
}

impl Training {
    pub fn new(profile: &laneway_paths::Profile) -> Self {
        let mut training =
            Self { has_contexts: profile.kind() == Kind::Context, ..Self::default() };
        for (function, paths) in profile.acyclic_paths() {
            training.paths[function] = paths;
        }
        for (walk, count) in profile.walks() {
            let moves = moves(&walk);
            let edge =
                |step: &Move| if let Move::Edge(_, edge) = *step { Some(edge) } else { None };
            match moves.iter().map(edge).collect() {
                Some(edges) if walk.role == Role::Loop => {
                    training.loops[walk.steps[0].function].push((edges, count));
                }
                Some(_) => {}
                None => training.trails.push(Trail { moves, count }),
            }
        }
        training
    }

    /// The same under new ids, without all that passes through a function that has none.
    pub fn renumbered(mut self, new: &PrimaryMap<FunctionId, Option<FunctionId>>) -> Self {
        let mut kept = Self { has_contexts: self.has_contexts, ..Self::default() };
        for (old, id) in new.iter().filter_map(|(old, &id)| Some((old, id?))) {
            kept.paths[id] = std::mem::take(&mut self.paths[old]);
            kept.loops[id] = std::mem::take(&mut self.loops[old]);
        }
        let renumber = |step| {
            Some(match step {
                Move::Edge(function, edge) => Move::Edge(new[function]?, edge),
                Move::Call(function, block) => Move::Call(new[function]?, block),
                Move::Return { from, to } => Move::Return { from, to: (new[to.0]?, to.1) },
            })
        };
        kept.trails.extend(self.trails.into_iter().filter_map(|Trail { moves, count }| {
            Some(Trail { moves: moves.into_iter().map(renumber).collect::<Option<_>>()?, count })
        }));
        kept
    }

    /// Replaces what is known of a function that has changed, with paths that agree with its edge
    /// counts: each takes the edge with the most flow left.
    pub fn guess(&mut self, function: FunctionId, graph: &Graph, mut flow: Flow) {
        let order = Order::new(graph);
        let is_cut = |edge| order.is_back_edge(graph.source(edge), graph.target(edge));
        let mut starts = vec![(graph.entry(), flow.blocks[graph.entry()])];
        starts
            .extend(graph.edges().filter(|&e| is_cut(e)).map(|e| (graph.target(e), flow.edges[e])));
        let mut paths = Vec::new();
        while paths.len() < graph.node_count() * MOST_PATHS_PER_BLOCK {
            let (start, left) =
                starts.iter_mut().max_by(|a, b| a.1.total_cmp(&b.1)).expect("the entry");
            let busiest = |block| {
                graph
                    .outgoing(block)
                    .iter()
                    .copied()
                    .max_by(|&a, &b| flow.edges[a].total_cmp(&flow.edges[b]))
            };
            let onwards =
                |&edge: &Edge| if is_cut(edge) { None } else { busiest(graph.target(edge)) };
            let mut edges: Vec<_> = std::iter::successors(busiest(*start), onwards).collect();
            let count = edges.iter().map(|&edge| flow.edges[edge]).fold(*left, f64::min);
            if count < 1.0 {
                break;
            }
            *left -= count;
            edges.iter().for_each(|&edge| flow.edges[edge] -= count);
            let exit = edges.pop_if(|edge| is_cut(*edge));
            paths.push(Path { start: *start, edges, exit, count: count as u64 });
        }
        self.paths[function] = paths;
        self.loops[function].clear();
    }
}

/// The part of a walk that it counts, with nothing skipped.
fn moves(walk: &Walk) -> Vec<Move> {
    let steps = &walk.steps[if walk.role == Role::Whole { walk.boundary } else { 0 }..];
    let mut moves = Vec::new();
    let mut returned = false;
    for (index, step) in steps.iter().enumerate() {
        // The edge to the return site is part of the return.
        let is_return_edge = std::mem::replace(&mut returned, step.next == Transfer::Return);
        match (step.next, steps.get(index + 1)) {
            (Transfer::Edge(edge), _) if !is_return_edge => {
                moves.push(Move::Edge(step.function, edge))
            }
            (Transfer::Call, _) => moves.push(Move::Call(step.function, step.block)),
            (Transfer::Return, Some(next)) => {
                moves.push(Move::Return { from: step.block, to: (next.function, next.block) });
            }
            (Transfer::Surrogate, _) => moves.clear(),
            _ => {}
        }
    }
    moves
}

/// How often each block and edge of a graph ran.
#[derive(Clone, Debug, Default)]
pub struct Flow {
    pub blocks: SecondaryMap<Block, f64>,
    pub edges: SecondaryMap<Edge, f64>,
}

impl Flow {
    pub fn new(graph: &Graph, paths: &[Path]) -> Self {
        let mut flow = Self::default();
        for path in paths {
            let count = path.count as f64;
            path.blocks(graph).for_each(|block| flow.blocks[block] += count);
            path.edges.iter().chain(&path.exit).for_each(|&edge| flow.edges[edge] += count);
        }
        flow
    }
}
