use cranelift_entity::{EntityRef, Keys, PrimaryMap, entity_impl};
use serde::{Deserialize, Serialize};

/// A basic block of one function.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Block(u32);
entity_impl!(Block, "b");

/// A pair of blocks that control can pass between.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Edge(u32);
entity_impl!(Edge, "e");

/// What the analyses need of a graph. Nodes are numbered densely from zero.
pub trait Digraph {
    type Node: EntityRef;

    fn node_count(&self) -> usize;
    fn entry(&self) -> Self::Node;
    fn successors(&self, node: Self::Node) -> impl Iterator<Item = Self::Node>;
}

/// A function's control-flow graph.
///
/// Block 0 is the entry. At most one edge leads from one block to another, however many cases of a
/// switch take it. Blocks may be unreachable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Graph {
    blocks: PrimaryMap<Block, Neighbours>,
    edges: PrimaryMap<Edge, (Block, Block)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Neighbours {
    incoming: Vec<Edge>,
    outgoing: Vec<Edge>,
}

impl Graph {
    /// Builds a graph from `(source, target)` block numbers, in order, ignoring repeats.
    pub fn new(block_count: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Self {
        assert!(block_count > 0, "a graph needs an entry block");
        let mut graph = Self {
            blocks: (0..block_count).map(|_| Neighbours::default()).collect(),
            edges: PrimaryMap::new(),
        };
        for (source, target) in edges {
            let (source, target) = (Block::new(source), Block::new(target));
            if graph.edge_between(source, target).is_none() {
                let edge = graph.edges.push((source, target));
                graph.blocks[source].outgoing.push(edge);
                graph.blocks[target].incoming.push(edge);
            }
        }
        graph
    }

    pub fn blocks(&self) -> Keys<Block> {
        self.blocks.keys()
    }

    pub fn edges(&self) -> Keys<Edge> {
        self.edges.keys()
    }

    pub fn edge_count(&self) -> usize {
        self.edges.len()
    }

    pub fn source(&self, edge: Edge) -> Block {
        self.edges[edge].0
    }

    pub fn target(&self, edge: Edge) -> Block {
        self.edges[edge].1
    }

    pub fn incoming(&self, block: Block) -> &[Edge] {
        &self.blocks[block].incoming
    }

    pub fn outgoing(&self, block: Block) -> &[Edge] {
        &self.blocks[block].outgoing
    }

    /// The edge's place among the outgoing edges of its source.
    pub fn slot(&self, edge: Edge) -> usize {
        self.outgoing(self.source(edge)).partition_point(|&other| other < edge)
    }

    pub fn edge_between(&self, source: Block, target: Block) -> Option<Edge> {
        let (outgoing, incoming) = (self.outgoing(source), self.incoming(target));
        let shorter = if outgoing.len() < incoming.len() { outgoing } else { incoming };
        shorter.iter().copied().find(|&edge| self.edges[edge] == (source, target))
    }
}

impl Digraph for Graph {
    type Node = Block;

    fn node_count(&self) -> usize {
        self.blocks.len()
    }

    fn entry(&self) -> Block {
        Block::new(0)
    }

    fn successors(&self, block: Block) -> impl Iterator<Item = Block> {
        self.outgoing(block).iter().map(|&edge| self.target(edge))
    }
}

/// A walk through one function, and how often it ran.
///
/// It executes `start` and then the target of each of `edges`. If it ended because paths are cut
/// at an edge (a back edge, say), `exit` is that edge, and its target starts the next path.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Path {
    pub start: Block,
    pub edges: Vec<Edge>,
    pub exit: Option<Edge>,
    pub count: u64,
}

impl Path {
    /// The blocks that the path executes, in order.
    pub fn blocks(&self, graph: &Graph) -> impl Iterator<Item = Block> {
        std::iter::once(self.start).chain(self.edges.iter().map(|&edge| graph.target(edge)))
    }
}
