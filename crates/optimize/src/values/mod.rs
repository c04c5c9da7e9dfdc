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
//! 3. `motion` moves computations and carries values in registers. That happens once loops have
//!    been vectorized, so that it spoils none.
//!
//! ```text
//!   for (i = 1; i < n; i++)            t = a[0];
//!     if (a[i] < a[min])       =>      for (i = 1; i < n; i++)
//!       min = i;                         if (a[i] < t) { min = i; t = a[i]; }
//! ```

mod correlate;
mod estimate;
mod guards;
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

use laneway_flow::Edge;

pub use self::estimate::Bounds;
use self::insertion::{Harmless, Insertions};
use self::lattice::Availability;
use self::motion::Chooser;
use self::restructure::{AvailabilityAutomaton, Separation};
pub use self::scan::Obstacle;
pub use self::survey::{Flag, Survey, SurveyedLoad};
pub use self::threads::PointId;
use self::threads::Threads;
use crate::code::{Code, Op, Value};
use crate::cost::{CostModel, Worth};
use crate::edit::Patch;
use crate::options::{Options, PreStrategy, Reach};
use crate::plan::HotPathAutomaton;
use crate::profile::Flow;
use crate::round::{Offer, Offers, Product, Splitter, Subject};
use crate::split::{Flaw, check_lanes};

/// An addition or a comparison costs no more than the move and the register that reuse takes.
const LEAST_WORK: u8 = 2;

/// Restructuring: it separates the paths that have a value from those that lack it.
pub struct Values;

impl Splitter for Values {
    fn name(&self) -> &'static str {
        "values"
    }

    fn offers(&self, subject: &Subject<'_>) -> Result<Offers, Flaw> {
        let Subject { round, baseline, paths, .. } = subject;
        let (Options { pre, reach, .. }, mut offers) = (round.options, Offers::default());
        if !pre.restructures() {
            return Ok(offers);
        }
        let threads =
            &mut threads(baseline.analyzer.code, &baseline.flow, reach, false, round.model);
        let verdicts = restructure::verdicts(threads, paths.local, pre, round.model);
        let outcomes = if paths.crosses_back_edges {
            Vec::from_iter(verdicts.into_iter().map(|verdict| (verdict.block, verdict.outcome)))
        } else {
            let crosses = |edge: Edge| paths.boundaries[edge].is_some();
            let across = restructure::across(threads, &verdicts, crosses).into_iter();
            across.map(|(block, worth, separation)| (block, Ok((worth, separation)))).collect()
        };
        for (block, outcome) in outcomes {
            match outcome {
                Ok((worth, separation)) => {
                    let (edges, change) = (separation.edges.clone(), Box::new(separation));
                    offers.made.push(Offer {
                        splitter: &Self,
                        worth,
                        block,
                        edges,
                        carries_value: true,
                        change,
                    });
                }
                Err(reason) => offers.declined.push((block, reason)),
            }
        }
        Ok(offers)
    }

    fn split(
        &self,
        subject: &Subject<'_>,
        offers: &[&Offer],
        product: Product,
    ) -> Result<Option<Product>, Flaw> {
        let body = subject.baseline.body;
        let separations = offers.iter().map(|offer| offer.change::<Separation>());
        let peeled = separations.clone().flat_map(|separation| &separation.peeled);
        let Some(product) =
            product.times(body, &HotPathAutomaton::new(peeled.clone()), |state| state)
        else {
            return Ok(None);
        };
        check_lanes(body, &product.plan, peeled.map(Vec::as_slice), |_| None)?;
        Ok(product.times(body, &AvailabilityAutomaton::new(separations), |state| state))
    }

    fn crosses_calls(&self, options: &Options) -> bool {
        options.pre.restructures()
    }
}

/// The graph of the users that may pay. With `guards`, loads pass the stores that may alias them.
fn threads<'a>(
    code: &'a dyn Code,
    flow: &'a Flow,
    reach: Reach,
    guards: bool,
    model: &dyn CostModel,
) -> Threads<'a> {
    let wanted = |block, value: Value| {
        let definition = &code.body().values[value];
        let work = definition.traits.work;
        let counts = matches!(definition.op, Op::Load(_)) || work >= LEAST_WORK;
        let saved = if counts { flow.blocks[block] * f64::from(work) } else { 0.0 };
        model.pays(Worth { saved, added: 1 })
    };
    Threads::new(code, flow, reach, guards, wanted)
}

/// The code motion that pays in one function, and whether its analysis was cut short.
pub(crate) fn patch(
    code: &dyn Code,
    flow: &Flow,
    options: Options,
    model: &dyn CostModel,
) -> (Patch, bool) {
    let mut threads = threads(code, flow, options.reach, options.pre.speculates(), model);
    (choose(&mut threads, options.pre, model), threads.cut_short)
}

fn choose(threads: &mut Threads<'_>, strategy: PreStrategy, model: &dyn CostModel) -> Patch {
    let harmless = Harmless::new(threads);
    let (available, insertions) = (Availability::new(threads), Insertions::new(threads, &harmless));
    let choice = Chooser::new(threads, &available, &insertions, model).choose(strategy);
    patch::write(threads, &choice)
}
