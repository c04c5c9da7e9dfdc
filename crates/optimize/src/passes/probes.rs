//! Chooses where the build with probes looks. What it finds prices the passes that follow in cycles.

use laneway_flow::Block;

use crate::code::{Body, Exit, Findings, FunctionId, Op, Routine, Type, Value};
use crate::profile::Flow;
use crate::round::Round;
use crate::split::Flaw;

/// A site must run often enough to pay for this many instructions by saving one each time.
const LEAST_ADDED: u64 = 2;

/// A branch that goes one way more surely than this is well predicted, and tells others little.
const LEAST_MINORITY: f64 = 0.003;

/// Fewer runs of all sites together say too little to be worth a build.
const FEWEST_RUNS: f64 = 200_000.0;

/// The share of a branch's rarer outcomes that are taken to be mispredicted, if it is not probed.
const USUAL_MISSES: f64 = 0.12;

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

/// What is usual at such sites, for a program that cannot be run.
pub fn guesses(round: &Round<'_>, sites: &[Site]) -> Result<Vec<Findings>, Flaw> {
    let guess = |&(function, value): &Site| {
        let (body, flow) = (round.code(function)?.body(), &round.profile.of(function).flow);
        let block = body.values[value].block.expect("a site is an instruction");
        let runs = flow.blocks[block];
        Ok(match body.values[value].traits.routine {
            Some(routine) => Findings(usual_lengths(routine).map(|it| (it * runs / 100.0) as u64)),
            None if value == body.exit_instruction(block) => {
                Findings::of_branch(runs, USUAL_MISSES * (runs - likeliest(body, flow, block)))
            }
            None => Findings::default(),
        })
    };
    sites.iter().map(guess).collect()
}

/// The percentage of calls in each class of lengths, as probes find in parsers and interpreters.
fn usual_lengths(routine: Routine) -> [f64; Findings::WORDS] {
    match routine {
        Routine::Searches => [0.0, 12.0, 16.0, 40.0, 22.0, 6.0, 2.0, 2.0],
        Routine::Compares => [0.0, 50.0, 15.0, 15.0, 14.0, 3.0, 1.0, 2.0],
        Routine::Writes => [0.0, 5.0, 20.0, 40.0, 26.0, 4.0, 3.0, 2.0],
        Routine::UsesState => [97.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 3.0],
    }
}

fn likeliest(body: &Body, flow: &Flow, block: Block) -> f64 {
    body.graph.outgoing(block).iter().map(|&it| flow.edges[it]).fold(0.0, f64::max)
}

fn is_probed(body: &Body, value: Value) -> bool {
    let definition = &body.values[value];
    // A select of flags is a logical operator.
    let selects = matches!(definition.op, Op::Select { .. })
        && !matches!(definition.ty, Type::Other | Type::Integer(1));
    selects || definition.traits.routine.is_some()
}

fn varies(body: &Body, flow: &Flow, block: Block) -> bool {
    matches!(body.blocks[block].exit, Exit::Branch { .. } | Exit::Switch { .. } | Exit::Indirect(_))
        && likeliest(body, flow, block) < flow.blocks[block] * (1.0 - LEAST_MINORITY)
}
