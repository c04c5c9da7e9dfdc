//! Removal of partial redundancy, after Bodík, "Path-Sensitive, Value-Flow Optimizations of
//! Programs".
//!
//! A *user* is a load or a computation. Its value has a symbolic *name*, which changes as it is
//! followed backwards along a *thread*, until a *generator* holds the value or something ends it.
//!
//! 1. `names`, `scan` and `threads` build the Value Name Graph (chapter 3), and `lattice` marks the
//!    paths with reuse (chapter 4). `estimate` and `correlate` weigh them (chapter 5).
//! 2. `restructure` offers to copy the regions that prevent code motion. That happens with the
//!    other passes' copies, across calls too (chapters 6 and 7).
//! 3. [`patch`] moves computations and carries values in registers. That happens once loops have
//!    been vectorized, so that it spoils none.
//!
//! ```text
//!   for (i = 1; i < n; i++)            t = a[0];
//!     if (a[i] < a[min])       =>      for (i = 1; i < n; i++)
//!       min = i;                         if (a[i] < t) { min = i; t = a[i]; }
//! ```

mod correlate;
mod estimate;
mod insertion;
mod lattice;
mod motion;
mod names;
mod patch;
mod pressure;
mod restructure;
mod scan;
mod survey;
#[cfg(test)]
mod tests;
mod threads;
mod vectorizing;

use laneway_flow::Block;

pub use self::estimate::Bounds;
use self::insertion::{Harmless, Insertions};
use self::lattice::Availability;
use self::motion::{Chooser, Scales};
pub use self::patch::{Carrier, CarrierId, Guard, Patch, Recipe};
use self::restructure::Outcome;
pub(crate) use self::restructure::{AvailabilityAutomaton, Separation};
pub use self::scan::Obstacle;
pub use self::survey::{Flag, Survey, SurveyedLoad};
use self::threads::Threads;
pub use self::threads::{PointId, Reach};
use crate::code::{Code, FunctionId, Op, Value};
use crate::lanes::Paths;
use crate::{Flow, PassReport, Worth};

/// An addition or a comparison costs no more than the move and the register that reuse takes.
const LEAST_WORK: u8 = 2;

/// The thesis's algorithms: code motion, restructuring and speculation, and their selective forms
/// in small letters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strategy {
    M,
    R,
    MR,
    Ms,
    Mr,
    Msr,
}

impl Strategy {
    pub fn restructures(self) -> bool {
        !matches!(self, Self::M | Self::Ms)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub strategy: Strategy,
    pub reach: Reach,
}

/// The graph of the users that may pay at `price`. With none, of all loads and computations.
fn threads<'a>(
    code: &'a dyn Code,
    flow: &'a Flow,
    graph: (Reach, bool),
    price: Option<f64>,
) -> Threads<'a> {
    let wanted = |block, value: Value| {
        let definition = &code.body().values[value];
        let work = definition.traits.work;
        price.is_none_or(|price| {
            (matches!(definition.op, Op::Load(_)) || work >= LEAST_WORK)
                && flow.blocks[block] * f64::from(work) > price
        })
    };
    Threads::new(code, flow, graph, wanted)
}

/// The separations worth offering, and the hot regions that have none.
pub(crate) fn separations(
    (code, flow): (&dyn Code, &Flow),
    paths: &Paths<'_>,
    options: Options,
    price: Option<f64>,
) -> Vec<(Block, Outcome)> {
    let threads = &mut threads(code, flow, (options.reach, false), price);
    let verdicts = restructure::verdicts(threads, paths.local, options.strategy, price);
    if paths.crosses_back_edges {
        return verdicts.into_iter().map(|verdict| (verdict.block, verdict.outcome)).collect();
    }
    let across = restructure::across(threads, &verdicts, |edge| paths.boundaries[edge].is_some());
    across.into_iter().map(|(block, worth, separation)| (block, Ok((worth, separation)))).collect()
}

/// The code motion in one function, if any pays at `price`. With none, all that is legal.
pub fn patch(
    (function, code, flow): (FunctionId, &dyn Code, &Flow),
    options: Options,
    price: Option<f64>,
    report: &mut PassReport,
) -> Option<Patch> {
    let guards = matches!(options.strategy, Strategy::Ms | Strategy::Msr);
    let mut threads = threads(code, flow, (options.reach, guards), price);
    report.searches_cut_short += u64::from(threads.cut_short);
    let scales = price.map_or(Scales::Stress, Scales::Real);
    let patch = choose(function, &mut threads, options.strategy, scales);
    tally(&patch, &threads, report);
    Some(patch).filter(|patch| !patch.reused.is_empty())
}

fn choose(
    function: FunctionId,
    threads: &mut Threads<'_>,
    strategy: Strategy,
    scales: Scales,
) -> Patch {
    let harmless = Harmless::new(threads);
    let (available, insertions) = (Availability::new(threads), Insertions::new(threads, &harmless));
    let choice = Chooser::new(threads, &available, &insertions, scales).choose(strategy);
    Patch::new(function, threads, &choice)
}

fn tally(patch: &Patch, threads: &Threads<'_>, report: &mut PassReport) {
    let (body, flow) = (threads.body, threads.flow);
    let mut loads = 0.0;
    for &(user, _) in &patch.reused {
        let definition = &body.values[user];
        if let (Op::Load(_), Some(block)) = (&definition.op, definition.block) {
            report.loads_removed += 1;
            loads += flow.blocks[block];
        } else {
            report.computations_removed += 1;
        }
    }
    for (carrier, _) in patch.carriers.values() {
        if let Carrier::Computed(edge, recipe) = carrier {
            report.bytes_added += Worth { saved: 0.0, added: 1 }.added_bytes();
            loads -= if matches!(recipe, Recipe::Load(..)) { flow.edges[*edge] } else { 0.0 };
        }
    }
    report.executed_loads_removed += loads as u64;
    report.stores_guarded += patch.guards.len() as u64;
}
