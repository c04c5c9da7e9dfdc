//! Runs the lane planner over a whole program.

use anyhow::{Context, Result};
use laneway_optimize::lanes::{Planner, Reduction, Strategy, least_hot_work, path_work};
use laneway_optimize::split::Rewrite;
use laneway_optimize::{Budget, Code, Worth};

use super::passes::{PassOptions, PassReport, Subject};

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum ReductionName {
    /// Keep every copy
    None,
    /// The coarsest partition that keeps decided branches
    #[value(name = "1")]
    First,
    /// The coarsest partition and edge redirection, keeping every fact
    #[value(name = "2")]
    Second,
    /// The coarsest partition and edge redirection, keeping decided branches
    #[value(name = "3")]
    Third,
}

/// One rewrite for each subject.
pub(super) fn plan(
    subjects: &[Subject<'_>],
    options: &PassOptions,
    budget: &mut Budget,
    report: &mut PassReport,
) -> Result<Vec<Rewrite>> {
    let strategy = strategy(subjects, options);
    // Each planner is made twice, so that only one function's facts are in memory at a time.
    let offers: Vec<_> = subjects
        .iter()
        .map(|s| Planner::new(&s.code, s.paths, strategy).offers(budget.price()))
        .collect();
    let worths: Vec<Worth> = offers.iter().flatten().map(|offer| offer.worth).collect();
    let verdicts = budget.spend(&worths);
    report.over_budget = verdicts.iter().filter(|accepted| !**accepted).count() as u64;

    let mut verdicts = verdicts.into_iter();
    let mut rewrites = Vec::new();
    for (subject, mut offers) in subjects.iter().zip(offers) {
        offers.retain(|_| verdicts.next() == Some(true));
        let planner = Planner::new(&subject.code, subject.paths, strategy);
        let rewrite = planner.rewrite(offers).with_context(|| {
            format!("THIS IS A BUG IN LANEWAY: the lanes of {} failed their check", subject.name)
        })?;
        let body = subject.code.body();
        let added = rewrite.plan().size(body).saturating_sub(body.size());
        report.bytes_added += Worth { saved: 0.0, added }.added_bytes();
        report.count(&rewrite);
        rewrites.push(rewrite);
    }
    Ok(rewrites)
}

fn strategy(subjects: &[Subject<'_>], options: &PassOptions) -> Strategy {
    let reduction = options.reduction.map(|name| match name {
        ReductionName::None => Reduction::None,
        ReductionName::First => Reduction::PartitionForBranches,
        ReductionName::Second => Reduction::RedirectForAll,
        ReductionName::Third => Reduction::RedirectForBranches,
    });
    match reduction {
        _ if options.stress => Strategy::Stress(reduction.unwrap_or(Reduction::None)),
        None => Strategy::Gains,
        Some(reduction) => {
            let works = subjects.iter().flat_map(|subject| {
                subject.paths.iter().map(|path| path_work(subject.code.body(), path))
            });
            Strategy::Coverage { least_work: least_hot_work(works.collect()), reduction }
        }
    }
}
