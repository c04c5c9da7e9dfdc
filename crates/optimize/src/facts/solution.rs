//! The fixed point of the analysis over a whole plan.

use std::rc::Rc;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Analysis, Digraph, solve};

use super::{Analyzer, Facts, Finding};
use crate::plan::{CopyId, Plan};

/// The facts and findings at every copy of a plan.
pub struct Solution {
    /// At the start of each copy; none in dead code.
    pub facts: SecondaryMap<CopyId, Option<Facts>>,
    pub findings: SecondaryMap<CopyId, Vec<Finding>>,
}

impl Solution {
    pub fn new(analyzer: &Analyzer<'_>, plan: &Plan) -> Self {
        let entry = Arrival { from: plan.entry(), facts: Rc::default(), grown: false };
        let arrivals = solve(&OverPlan { analyzer, plan }, [(plan.entry(), vec![entry])]);
        let mut solution = Self { facts: SecondaryMap::new(), findings: SecondaryMap::new() };
        for (copy, arrivals) in arrivals.iter() {
            if let Some(arrivals) = arrivals {
                let facts = merged(arrivals);
                solution.findings[copy] = analyzer.run_block(plan.block(copy), &mut facts.clone());
                solution.facts[copy] = Some(facts);
            }
        }
        solution
    }
}

/// The facts that one predecessor sends.
///
/// Each predecessor has its own entry, because a later visit may pick other leaders: joining its
/// facts with those of the earlier visit would lose both.
#[derive(Clone)]
struct Arrival {
    from: CopyId,
    facts: Rc<Facts>,
    /// On a back edge, whether its ranges have had their one chance to grow without widening.
    grown: bool,
}

fn merged(arrivals: &[Arrival]) -> Facts {
    let mut facts = Facts::clone(&arrivals[0].facts);
    arrivals[1..].iter().for_each(|arrival| facts.join(&arrival.facts));
    facts
}

struct OverPlan<'a> {
    analyzer: &'a Analyzer<'a>,
    plan: &'a Plan,
}

impl Analysis for OverPlan<'_> {
    type Node = CopyId;
    type State = Vec<Arrival>;

    fn priority(&self, copy: CopyId) -> u32 {
        self.analyzer.order.rank(self.plan.block(copy)).unwrap_or(u32::MAX)
    }

    fn transfer(&self, copy: CopyId, arrivals: &Self::State) -> Vec<(CopyId, Self::State)> {
        let mut facts = merged(arrivals);
        self.analyzer.run_block(self.plan.block(copy), &mut facts);
        let send = |(edge, next)| {
            let facts = Rc::new(self.analyzer.follow_edge(edge, &facts)?);
            Some((next, vec![Arrival { from: copy, facts, grown: false }]))
        };
        self.plan.edges(copy, &self.analyzer.body.graph).filter_map(send).collect()
    }

    fn join(&self, copy: CopyId, arrivals: &mut Self::State, mut incoming: Self::State) -> bool {
        let mut new = incoming.pop().expect("one arrival at a time");
        let Some(old) = arrivals.iter_mut().find(|old| old.from == new.from) else {
            arrivals.push(new);
            return true;
        };
        if self.analyzer.order.is_back_edge(self.plan.block(new.from), self.plan.block(copy)) {
            let mut facts = Facts::clone(&old.facts);
            if old.grown {
                facts.widen(&new.facts)
            } else {
                facts.join(&new.facts)
            }
            new = Arrival { from: new.from, facts: Rc::new(facts), grown: true };
        }
        let changed = new.facts != old.facts;
        if changed {
            *old = new;
        }
        changed
    }
}
