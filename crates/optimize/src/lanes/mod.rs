//! Express lanes, after Melski and Reps, "The Interprocedural Express-Lane Transformation".
//!
//! A *lane* is a copy of a hot path that can be left anywhere but entered only at its start. With
//! no merges in it, the analysis knows more there. This module picks the lanes, and builds their
//! automaton (section 3.3). The code that they run through may be one function, or a function
//! with some of its callees.
//!
//! ```text
//!   if (shared) lock();            if (shared) { lock(); work(); unlock(); }
//!   work();                  =>    else work();
//!   if (shared) unlock();
//! ```

mod contexts;
mod gains;
mod pieces;
mod stress;
#[cfg(test)]
mod tests;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Edge, Path};

use self::contexts::InContext;
use self::pieces::Pieces;
use crate::code::Body;
use crate::cost::Worth;
use crate::options::{LaneSelection, Options, Reduction};
use crate::plan::{HotPathAutomaton, Lane};
use crate::round::{Offer, Offers, Product, Splitter, Subject, Windfall};
use crate::split::{Flaw, check_lanes};

/// The paper's share of executed instructions that hot paths cover.
const COVERAGE: f64 = 0.99;

pub struct Lanes;

impl Splitter for Lanes {
    fn name(&self) -> &'static str {
        "lanes"
    }

    fn offers(&self, subject: &Subject<'_>) -> Result<Offers, Flaw> {
        let Subject { round, baseline, ref paths, is_survey, .. } = *subject;
        let groups = match round.options.lanes {
            // Whole hot paths have no worth of their own before they are reduced.
            LaneSelection::Coverage { least_work, .. } if !is_survey => {
                let made = Vec::from_iter(hot_paths(subject, least_work)?);
                return Ok(Offers { made, ..Offers::default() });
            }
            LaneSelection::Gains | LaneSelection::Coverage { .. } => {
                gains::offers(baseline, paths, round.model.price())
            }
            LaneSelection::Exhaustive(_) => {
                let local = paths.local.iter().map(|path| (path.edges.clone(), path.count));
                let crossing = paths.crossing.iter().map(|it| (it.0.clone(), it.1.total as u64));
                stress::offers(baseline.body, &Vec::from_iter(local.chain(crossing)))
            }
        };
        let made =
            groups.into_iter().filter_map(|(worth, lanes)| offer(baseline.body, worth, lanes));
        Ok(Offers { made: made.collect(), ..Offers::default() })
    }

    fn split(
        &self,
        subject: &Subject<'_>,
        offers: &[&Offer],
        product: Product,
    ) -> Result<Option<Product>, Flaw> {
        let (body, unmarked) = (subject.baseline.body, SecondaryMap::new());
        let lanes = offers.iter().flat_map(|offer| offer.change::<Vec<Lane>>());
        let boundaries =
            if subject.contexts.is_some() { subject.paths.boundaries } else { &unmarked };
        let automaton = InContext { lanes: HotPathAutomaton::new(lanes.clone()), boundaries };
        // A reduction keeps copies apart by what they gain, and not by their lanes.
        let stay_apart = subject.round.options.lanes.reduction() == Reduction::None;
        let product = product.times(body, &automaton, |state| stay_apart.then_some(state));
        if let Some(product) = &product {
            let context = |edge| subject.contexts?.entered_by(edge);
            check_lanes(body, &product.plan, lanes.map(Vec::as_slice), context)?;
        }
        Ok(product)
    }

    fn crosses_calls(&self, options: &Options) -> bool {
        options.paths_cross_calls
    }

    fn claims(&self, windfall: Windfall) -> bool {
        windfall == Windfall::SavedCall
    }
}

/// None if no lane has an edge.
fn offer(body: &Body, worth: Worth, lanes: Vec<Lane>) -> Option<Offer> {
    let edges = lanes.concat();
    let block = body.graph.target(*edges.first()?);
    Some(Offer {
        splitter: &Lanes,
        worth,
        block,
        edges,
        carries_value: false,
        change: Box::new(lanes),
    })
}

/// One offer of all the paths with this much work, or of the hottest that fit.
fn hot_paths(subject: &Subject<'_>, least_work: u64) -> Result<Option<Offer>, Flaw> {
    let body = subject.baseline.body;
    let Pieces { local, crossing } = Pieces::new(subject.baseline, &subject.paths);
    // The paper's paths never pass a back edge.
    let mut hot = if subject.paths.crosses_back_edges { local } else { crossing };
    hot.retain(|(lane, count)| lane_work(body, lane, count.total.ceil() as u64) >= least_work);
    hot.sort_by(|a, b| b.1.total.total_cmp(&a.1.total));
    while let Some(whole) =
        offer(body, Worth::default(), hot.iter().map(|it| it.0.clone()).collect())
    {
        match subject.appraise(&whole)? {
            Some(worth) => return Ok(Some(Offer { worth, ..whole })),
            None => hot.truncate(hot.len() / 2),
        }
    }
    Ok(None)
}

fn lane_work(body: &Body, edges: &[Edge], count: u64) -> u64 {
    let start = edges.first().map(|&edge| body.graph.source(edge));
    let blocks = start.into_iter().chain(edges.iter().map(|&edge| body.graph.target(edge)));
    blocks.map(|block| u64::from(body.blocks[block].size)).sum::<u64>().saturating_mul(count)
}

/// The instructions that all executions of `path` took.
pub fn path_work(body: &Body, path: &Path) -> u64 {
    let size: u64 = path.blocks(&body.graph).map(|block| u64::from(body.blocks[block].size)).sum();
    size.saturating_mul(path.count)
}

/// Given the work of each of a program's paths, the work of the coldest that counts as hot.
pub fn least_hot_work(mut works: Vec<u64>) -> u64 {
    works.sort_unstable_by(|a, b| b.cmp(a));
    let mut uncovered = works.iter().map(|&work| work as f64).sum::<f64>() * COVERAGE;
    let completes = |work: &u64| {
        uncovered -= *work as f64;
        uncovered <= 0.0
    };
    works.into_iter().find(completes).unwrap_or(0)
}
