//! A program before inlining, with the counts of its edges. LLVM's own profile serves only the functions
//! whose graphs are unchanged, and this serves the others.

use anyhow::{Result, anyhow, ensure};
use laneway_flow::Digraph;
use laneway_llvm::Module;
use laneway_optimize::code::FunctionId;
use laneway_optimize::profile::{Flow, ProfileStore};
use laneway_paths::Program;
use serde::{Deserialize, Serialize};

/// Plans store it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Outline {
    pub program: Program,
    /// For each function, its entries and then its edges' counts. It is empty if it did not run.
    counts: Vec<Vec<u64>>,
}

impl Outline {
    /// `program` describes the module, which has counts.
    pub fn new(module: &Module, program: Program) -> Self {
        let counts = module.functions().into_iter().map(|function| {
            if !function.was_entered() {
                return Vec::new();
            }
            let graph = function.graph();
            let flow = function.estimated_flow(&graph);
            let edges = graph.edges().map(|it| flow.edges[it]);
            std::iter::once(flow.blocks[graph.entry()]).chain(edges).map(|it| it as u64).collect()
        });
        Self { counts: counts.collect(), program }
    }

    pub fn validate(&self) -> Result<()> {
        self.program.validate().map_err(|problem| anyhow!(problem))?;
        let mut functions = self.program.functions.values().zip(&self.counts);
        ensure!(
            self.counts.len() == self.program.functions.len()
                && functions
                    .all(|(it, counts)| [0, it.graph.edge_count() + 1].contains(&counts.len())),
            "a function's counts and edges differ"
        );
        Ok(())
    }

    pub fn counts(&self) -> ProfileStore {
        let mut store = ProfileStore::default();
        for (function, counts) in self.program.functions.values().zip(&self.counts) {
            let (Some((&entries, edges)), graph) = (counts.split_first(), &function.graph) else {
                continue;
            };
            let mut flow = Flow::default();
            flow.blocks[graph.entry()] = entries as f64;
            for (edge, &runs) in graph.edges().zip(edges) {
                flow.edges[edge] = runs as f64;
                flow.blocks[graph.target(edge)] += runs as f64;
            }
            store.estimate_edges(FunctionId::of(&function.name), flow);
        }
        store
    }
}
