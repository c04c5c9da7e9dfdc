//! Control-flow graphs with typed ids, and the classic analyses on them.

#![forbid(unsafe_code)]

mod dataflow;
mod dominators;
mod graph;
mod network;
mod order;

pub use dataflow::{Analysis, solve};
pub use dominators::Dominators;
pub use graph::{Block, Digraph, Edge, Graph, Path};
pub use network::{Cut, Network};
pub use order::Order;

#[cfg(test)]
mod tests;
