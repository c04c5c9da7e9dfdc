//! Runs the loops that scan bytes a vector at a time, where their trip counts pay for that.
//!
//! A scan costs its iterations and, if its length varies, a misprediction at its end. A vector that
//! holds the end has neither.

use laneway_flow::{Block, Edge};

use crate::code::{Body, Code, FunctionId};
use crate::cost::{Worth, cycles};
use crate::edit::{Change, CountedScan, Matching, Scan};
use crate::planner::{Bid, Bids, Planner, Proposal, all_items};
use crate::profile::Flow;
use crate::report::Counter;
use crate::round::Round;
use crate::split::Flaw;

pub const SCANS_VECTORIZED: Counter = Counter::changes("scans_vectorized");

const VECTOR_BYTES: f64 = 16.0;

const MOST_BLOCKS: usize = 8;

/// From a vector's address, through its load and its mask, to the address of the byte that stops it.
const VECTOR_LATENCY: f64 = 13.0;

/// The rest of a scan's mispredictions are of which byte ends it.
const AVOIDED_SHARE: f64 = 0.8;

pub struct ByteScans;

impl Planner for ByteScans {
    type Item = CountedScan;

    fn bids(round: &Round<'_>) -> Result<Bids<CountedScan>, Flaw> {
        let of_function = |function| {
            let (code, flow) = (round.code(function)?, &round.profile.of(function).flow);
            let mut bids: Vec<Bid<CountedScan>> = Vec::new();
            for (block, _) in &code.body().blocks {
                let Some((worth, item)) = scan_from(code, flow, block) else { continue };
                let is_apart =
                    |it: &Bid<CountedScan>| it.item.scan.is_apart_from(&item.scan, code.body());
                if round.model.pays(worth) && bids.iter().all(is_apart) {
                    bids.push(Bid { pass: round.pass, function, block, worth, item });
                }
            }
            Ok(Bids::from(bids))
        };
        Ok(round.each_function(of_function)?.into_iter().collect())
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<CountedScan>],
    ) -> Result<Option<Proposal>, Flaw> {
        all_items(round, function, accepted, SCANS_VECTORIZED, Change::Scans)
    }
}

/// The likeliest way back to `header`, if it is short.
fn likeliest_cycle(body: &Body, flow: &Flow, header: Block) -> Option<Vec<Edge>> {
    let mut edges: Vec<Edge> = Vec::new();
    while edges.len() < MOST_BLOCKS {
        let ways = body.graph.outgoing(edges.last().map_or(header, |&it| body.graph.target(it)));
        let edge = *ways.iter().max_by(|&&a, &&b| flow.edges[a].total_cmp(&flow.edges[b]))?;
        edges.push(edge);
        if body.graph.target(edge) == header {
            return Some(edges);
        }
    }
    None
}

fn scan_from(code: &dyn Code, flow: &Flow, header: Block) -> Option<(Worth, CountedScan)> {
    let body = code.body();
    let scan = Scan::along(code, &likeliest_cycle(body, flow, header)?)?;
    let blocks = || scan.cycle.iter().map(|&it| body.graph.source(it));
    let share = |&edge: &Edge| flow.edges[edge] / flow.blocks[body.graph.source(edge)].max(1.0);
    let goes_on = scan.cycle.iter().map(share).product::<f64>().min(1.0);
    let iteration: u32 = blocks().map(|it| body.blocks[it].size).sum();
    // The probes' counts are exact, and the flow is an estimate.
    let probed = || blocks().filter_map(|it| body.findings.get(&body.exit_instruction(it)));
    let runs = probed().map(|it| it.runs()).reduce(f64::max).unwrap_or(flow.blocks[header]);
    let misses: f64 = probed().map(|it| it.misses()).sum();

    // Lengths are taken to be geometric.
    let (scans, skipped, overflows) =
        (runs * (1.0 - goes_on), runs * goes_on, goes_on.powf(VECTOR_BYTES));
    let whole =
        if overflows < 1.0 { scans * overflows / (1.0 - overflows) } else { runs / VECTOR_BYTES };
    let size = vector_size(&scan);
    // A taken branch holds an iteration to a cycle, however short it is.
    let scalar = skipped * f64::from(iteration).max(cycles::as_instructions(1.0));
    let avoided = (misses * AVOIDED_SHARE - scans * overflows.min(0.5)).max(0.0);
    let waiting = avoided * cycles::MISPREDICTION - scans * VECTOR_LATENCY;
    let saved = scalar + cycles::as_instructions(waiting) - (scans / 2.0 + whole) * size as f64;
    Some((
        Worth { saved, added: size },
        CountedScan { scan, vectors: [scans as u64, whole as u64] },
    ))
}

fn vector_size(scan: &Scan) -> u64 {
    let tests = scan.tests.iter().map(|test| match &test.matching {
        Matching::Ranges(all) => all.iter().map(|it| if it.len() == 1 { 2 } else { 4 }).sum(),
        _ => 2,
    });
    let others = 4 + 5 * scan.streams.len() + 5 * scan.bounds.len() + 2 * scan.counters.len();
    tests.sum::<u64>() + others as u64
}
