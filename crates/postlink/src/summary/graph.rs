//! One function's part of the program summary graph (sections 3.1 and 3.6).

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};
use laneway_flow::{Block, Digraph, Order};
use smallvec::{SmallVec, smallvec};

use crate::abi;
use crate::cfg::{Callee, Cfg, End, FunctionId};
use crate::regset::Effect;

/// A block that leads to more nodes than this gets a branch node. That bounds the edges for each
/// block, so the graph grows linearly whether the fan-out is a switch or a chain of tests.
const MAX_FAN_OUT: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Node(u32);
entity_impl!(Node, "n");

/// A flow-summary edge.
#[derive(Clone, Copy)]
pub struct Edge {
    pub target: Node,
    pub label: Effect,
}

pub enum Kind {
    Exit,
    /// The call-return edge leads to `returns_to`, and takes its label from the callee.
    Call {
        callee: Callee,
        returns_to: Node,
    },
    /// An entry, return or branch node, with the range of its edges. A node without edges is where
    /// execution stops.
    Flow {
        first_edge: u32,
        edge_count: u32,
    },
}

/// Apart from the heads of loops, a node comes after those that it leads to.
pub struct SummaryGraph {
    pub nodes: PrimaryMap<Node, Kind>,
    pub entry: Node,
    pub has_loops: bool,
    edges: Vec<Edge>,
}

type Edges = SmallVec<[Edge; 2]>;

const EXIT: Node = Node(0);
const STOP: Node = Node(1);
const NO_EDGES: Kind = Kind::Flow { first_edge: 0, edge_count: 0 };

impl SummaryGraph {
    /// Summarizes `cfg` in one backward pass, in which each block collects its edges to the nearest
    /// nodes. The head of a loop is a branch node, so no label needs a fixed point of its own.
    pub fn new(cfg: &Cfg, order: &Order<Block>, effect: impl Fn(Block) -> Effect) -> Self {
        let nodes = [Kind::Exit, NO_EDGES].into_iter().collect();
        let mut graph = Self { nodes, entry: EXIT, has_loops: false, edges: Vec::new() };
        let mut reach: SecondaryMap<Block, Edges> = SecondaryMap::with_capacity(cfg.node_count());
        let mut loop_heads: SecondaryMap<Block, Option<Node>> = SecondaryMap::new();
        for &block in order.nodes().iter().rev() {
            for head in cfg.successors(block).filter(|&next| order.is_back_edge(block, next)) {
                let node = *loop_heads[head].get_or_insert_with(|| graph.nodes.push(NO_EDGES));
                reach[head] = straight_to(node);
                graph.has_loops = true;
            }
            let mut edges = graph.leaving(&cfg.ends[block], &reach);
            let effect = effect(block);
            edges.iter_mut().for_each(|edge| edge.label = effect.then(edge.label));
            match loop_heads[block] {
                Some(node) => graph.nodes[node] = graph.flow(&edges),
                None if edges.len() > MAX_FAN_OUT => reach[block] = straight_to(graph.add(&edges)),
                None => reach[block] = edges,
            }
        }
        graph.entry = graph.add(&reach[Block::new(0)]);
        graph.edges.shrink_to_fit();
        graph
    }

    /// A function of which only the overall effect is known.
    pub fn with_effect(label: Effect) -> Self {
        let nodes = [Kind::Exit, Kind::Flow { first_edge: 0, edge_count: 1 }].into_iter().collect();
        Self { nodes, entry: Node(1), has_loops: false, edges: vec![Edge { target: EXIT, label }] }
    }

    pub fn edges(&self, first_edge: u32, edge_count: u32) -> &[Edge] {
        &self.edges[first_edge as usize..][..edge_count as usize]
    }

    /// Flow-summary edges and call-return edges together.
    pub fn edge_count(&self) -> usize {
        let calls = self.nodes.values().filter(|kind| matches!(kind, Kind::Call { .. }));
        self.edges.len() + calls.count()
    }

    /// Each call to a function of the program, with its return node.
    pub fn calls(&self) -> impl Iterator<Item = (FunctionId, Node)> {
        self.nodes.values().filter_map(|kind| match *kind {
            Kind::Call { callee: Callee::Function(id), returns_to } => Some((id, returns_to)),
            _ => None,
        })
    }

    /// The edges from the end of a block.
    fn leaving(&mut self, end: &End, reach: &SecondaryMap<Block, Edges>) -> Edges {
        let mut edges = Edges::new();
        let mut follow = |label: Effect, block: Block| {
            for edge in &reach[block] {
                merge(&mut edges, Edge { label: label.then(edge.label), ..*edge });
            }
        };
        let target = match *end {
            End::Jump(ref targets) if targets.is_empty() => STOP,
            End::Jump(ref targets) => {
                targets.iter().for_each(|&target| follow(Effect::NONE, target));
                return edges;
            }
            End::Return => EXIT,
            End::Call { callee, next, landing_pad } => {
                landing_pad.into_iter().for_each(|pad| follow(abi::UNWINDING, pad));
                let returns_to = next.map_or(STOP, |next| self.add(&reach[next]));
                self.nodes.push(Kind::Call { callee, returns_to })
            }
            End::TailCall { callee, otherwise } => {
                otherwise.into_iter().for_each(|next| follow(Effect::NONE, next));
                self.nodes.push(Kind::Call { callee, returns_to: EXIT })
            }
        };
        edges.push(Edge { target, label: Effect::NONE });
        edges
    }

    fn flow(&mut self, edges: &[Edge]) -> Kind {
        let first_edge = self.edges.len() as u32;
        self.edges.extend_from_slice(edges);
        Kind::Flow { first_edge, edge_count: edges.len() as u32 }
    }

    fn add(&mut self, edges: &[Edge]) -> Node {
        let kind = self.flow(edges);
        self.nodes.push(kind)
    }
}

fn straight_to(target: Node) -> Edges {
    smallvec![Edge { target, label: Effect::NONE }]
}

/// Parallel edges do no harm, so only the latest few are searched for one to merge with.
fn merge(edges: &mut Edges, new: Edge) {
    match edges.iter_mut().rev().take(2 * MAX_FAN_OUT).find(|edge| edge.target == new.target) {
        Some(edge) => edge.label = edge.label.or(new.label),
        None => edges.push(new),
    }
}
