//! Chooses where the build with probes looks. What it finds prices the passes that follow in cycles.

use laneway_flow::Block;

use crate::code::{Body, Exit, FunctionId, Op, Type, Value};
use crate::profile::Flow;
use crate::round::Round;
use crate::split::Flaw;

/// A site must run often enough to pay for this many instructions by saving one each time.
const LEAST_ADDED: u64 = 2;

/// A branch that goes one way more surely than this is well predicted, and tells others little.
const LEAST_MINORITY: f64 = 0.003;

/// Fewer runs of all sites together say too little to be worth a build.
const FEWEST_RUNS: f64 = 200_000.0;

pub type Site = (FunctionId, Value);

pub fn sites(round: &Round<'_>) -> Result<Vec<Site>, Flaw> {
    let least_runs = round.model.least_runs(LEAST_ADDED).max(1.0);
    let of_function = |function| {
        let (body, flow) = (round.code(function)?.body(), &round.profile.of(function).flow);
        let mut found = Vec::new();
        for (block, code) in body.blocks.iter().filter(|it| flow.blocks[it.0] >= least_runs) {
            let probed = code.instructions.iter().copied().filter(|&it| is_probed(body, it));
            let exit = varies(body, flow, block).then(|| body.exit_instruction(block));
            found.extend(probed.chain(exit).map(|it| ((function, it), flow.blocks[block])));
        }
        Ok(found)
    };
    let found = round.each_function(of_function)?.concat();
    let is_telling = found.iter().map(|it| it.1).sum::<f64>() >= FEWEST_RUNS;
    Ok(found.into_iter().filter(|_| is_telling).map(|it| it.0).collect())
}

fn is_probed(body: &Body, value: Value) -> bool {
    let definition = &body.values[value];
    // A select of flags is a logical operator.
    let selects = matches!(definition.op, Op::Select { .. })
        && !matches!(definition.ty, Type::Other | Type::Integer(1));
    selects || definition.traits.routine.is_some()
}

fn varies(body: &Body, flow: &Flow, block: Block) -> bool {
    let likeliest = body.graph.outgoing(block).iter().map(|&it| flow.edges[it]).fold(0.0, f64::max);
    matches!(body.blocks[block].exit, Exit::Branch { .. } | Exit::Switch { .. } | Exit::Indirect(_))
        && likeliest < flow.blocks[block] * (1.0 - LEAST_MINORITY)
}
