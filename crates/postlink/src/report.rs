//! The register summaries of an executable, as plain data.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::analysis::{Analysis, GraphSize, Stage, Transfers};
use crate::cfg::FunctionId;
use crate::error::Reason;
use crate::regset::RegSet;
use crate::summary::size_without_branch_nodes;

#[derive(Serialize)]
pub struct Registers {
    /// In the functions that are understood.
    pub instructions: usize,
    pub control_flow_graph: GraphSize,
    pub summary_graph: GraphSize,
    pub summary_graph_without_branch_nodes: GraphSize,
    pub transfers: Transfers,
    /// How many functions are left alone for each reason.
    pub left_alone: BTreeMap<Reason, usize>,
    pub stages: Vec<Stage>,
    /// By address.
    pub functions: Vec<FunctionRegisters>,
}

#[derive(Serialize)]
pub struct FunctionRegisters {
    pub address: u64,
    /// The symbols at its entry. A stripped executable has few.
    pub names: Vec<String>,
    pub left_alone: Option<Reason>,
    pub returns: bool,
    pub call_used: RegSet,
    pub call_defined: RegSet,
    pub call_killed: RegSet,
    pub live_at_entry: RegSet,
    pub live_at_exit: RegSet,
}

impl GraphSize {
    fn plus(self, other: Self) -> Self {
        Self { nodes: self.nodes + other.nodes, edges: self.edges + other.edges }
    }
}

impl Registers {
    pub(crate) fn new(analysis: Analysis) -> Self {
        let ids = analysis.program.functions.keys();
        let mut functions: Vec<_> = ids.map(|id| FunctionRegisters::new(&analysis, id)).collect();
        functions.sort_by_key(|function| function.address);
        let outlines = || analysis.outlines.values().flatten();
        let graphs = analysis.graphs.values();
        let sizes = graphs.map(|g| GraphSize { nodes: g.nodes.len(), edges: g.edge_count() });
        let unbranched = analysis.graphs.values().map(size_without_branch_nodes);
        let unbranched = unbranched.map(|(nodes, edges)| GraphSize { nodes, edges });
        Self {
            instructions: outlines().map(|outline| outline.instructions).sum(),
            control_flow_graph: outlines()
                .map(|o| o.size)
                .fold(GraphSize::default(), GraphSize::plus),
            summary_graph: sizes.fold(GraphSize::default(), GraphSize::plus),
            summary_graph_without_branch_nodes: unbranched
                .fold(GraphSize::default(), GraphSize::plus),
            transfers: Transfers {
                calls: outlines().map(|outline| outline.transfers.calls).sum(),
                branches: outlines().map(|outline| outline.transfers.branches).sum(),
                exits: outlines().map(|outline| outline.transfers.exits).sum(),
            },
            left_alone: tally(functions.iter().filter_map(|function| function.left_alone)),
            stages: analysis.stages,
            functions,
        }
    }
}

impl FunctionRegisters {
    fn new(analysis: &Analysis, id: FunctionId) -> Self {
        let effect = analysis.effects.of_call[id];
        let names = analysis.program.names(id).map(|name| String::from_utf8_lossy(name).into());
        let mut names: Vec<String> = names.collect();
        names.sort_unstable();
        names.dedup();
        let if_returns = |set: RegSet| if effect.completes() { set } else { RegSet::EMPTY };
        Self {
            address: analysis.program.functions[id].entry,
            names,
            left_alone: analysis.obstacle(id),
            returns: effect.completes(),
            call_used: effect.uses.merged(),
            call_defined: if_returns(effect.must_def & RegSet::ALL),
            call_killed: effect.may_def.merged(),
            live_at_entry: analysis.live_at_entry(id).merged(),
            live_at_exit: if_returns(analysis.live_at_exit[id].merged()),
        }
    }
}

pub(crate) fn tally(reasons: impl Iterator<Item = Reason>) -> BTreeMap<Reason, usize> {
    let mut counts = BTreeMap::new();
    reasons.for_each(|reason| *counts.entry(reason).or_default() += 1);
    counts
}
