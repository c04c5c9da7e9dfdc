//! Puts the counts of a function's paths on its branches, and changes no code.

use cranelift_entity::{PrimaryMap, SecondaryMap};

use crate::code::FunctionId;
use crate::edit::Change;
use crate::plan::Plan;
use crate::planner::{Bid, Bids, Planner, Proposal};
use crate::report::Report;
use crate::round::Round;
use crate::split::{Counts, Flaw, Rewrite, Splitting};

pub struct Recount;

impl Planner for Recount {
    type Item = ();
    const EDITS_EVERY_FUNCTION: bool = true;

    fn bids(_: &Round<'_>) -> Result<Bids<()>, Flaw> {
        Ok(Vec::new().into())
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        _: &[&Bid<()>],
    ) -> Result<Option<Proposal>, Flaw> {
        let (graph, profile) = (&round.code(function)?.body().graph, round.profile.of(function));
        let (plan, folds) = (Plan::unsplit(graph), SecondaryMap::new());
        let counts = Counts::replay(&plan, graph, &profile.paths)
            .unwrap_or_else(|| Counts::estimate(&plan, &folds, graph, &profile.flow));
        let root = Rewrite { function, plan, folds, counts };
        let change = Change::Split(Splitting::checked(round.program, root, PrimaryMap::new())?);
        Proposal::new(round, function, change, 0, Report::default()).map(Some)
    }
}
