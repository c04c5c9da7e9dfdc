//! Express lanes within a function, after Melski and Reps, "The Interprocedural Express-Lane
//! Transformation".
//!
//! A *lane* is a copy of a hot path that can be left anywhere but entered only at its start. With
//! no merges in it, the analysis knows more there.
//!
//! 1. [`Planner::offers`] picks lanes from the path profile, and the budget chooses among them.
//! 2. [`Planner::rewrite`] multiplies the graph by their automaton (section 3.3), analyses the
//!    product (4.1), reduces it (4.2), and folds what is then decided.
//!
//! ```text
//!   if (shared) lock();            if (shared) { lock(); work(); unlock(); }
//!   work();                  =>    else work();
//!   if (shared) unlock();
//! ```

mod automaton;
mod gains;
mod pieces;
mod stress;
#[cfg(test)]
mod tests;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph, Edge, Path};

use self::automaton::HotPathAutomaton;
use crate::Worth;
use crate::code::{Body, Code};
use crate::facts::{Analyzer, Facts, Finding, Solution};
use crate::split::{Copy, Counts, Flaw, Keep, Plan, Rewrite, merge_equivalent, redirect_edges};

/// The paper's share of executed instructions that hot paths cover.
const COVERAGE: f64 = 0.99;

/// A product may have this many copies for each block, which bounds the analysis's time and
/// memory. Beyond it, the function gets the better half of its lanes.
const MOST_COPIES_PER_BLOCK: usize = 8;

/// Small functions may always have this many copies.
const FEW_COPIES: usize = 2_000;

/// The edges that a lane follows.
type Lane = Vec<Edge>;

/// Which lanes are made, and which of their copies survive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strategy {
    /// Only the stretches of paths on which the analysis names a gain that pays for its size.
    Gains,
    /// As in the paper: every path at least this hot (see [`least_hot_work`]), then a reduction.
    Coverage { least_work: u64, reduction: Reduction },
    /// Every lane that fits, for testing.
    Stress(Reduction),
}

/// How the copies that gained nothing are merged (section 4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    None,
    /// Strategy 1: the coarsest partition that keeps decided branches.
    PartitionForBranches,
    /// Strategy 2: the coarsest partition and edge redirection, keeping every finding.
    RedirectForAll,
    /// Strategy 3: the coarsest partition and edge redirection, keeping decided branches.
    RedirectForBranches,
}

/// Lanes that the budget takes or leaves together.
#[derive(Clone, Debug)]
pub struct Offer {
    pub worth: Worth,
    lanes: Vec<Lane>,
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

/// Plans the lanes of one function.
pub struct Planner<'a> {
    analyzer: Analyzer<'a>,
    paths: &'a [Path],
    strategy: Strategy,
    /// What is known without any lane, which no lane gets the credit for.
    unsplit: Solution,
    unsplit_copies: SecondaryMap<Block, Option<Copy>>,
}

impl<'a> Planner<'a> {
    /// `paths` is the function's Ball-Larus profile.
    pub fn new(code: &'a dyn Code, paths: &'a [Path], strategy: Strategy) -> Self {
        let analyzer = Analyzer::new(code);
        let plan = Plan::unsplit(&analyzer.body.graph);
        let mut unsplit_copies = SecondaryMap::new();
        plan.copies().for_each(|copy| unsplit_copies[plan.block(copy)] = Some(copy));
        Self { unsplit: Solution::new(&analyzer, &plan), unsplit_copies, analyzer, paths, strategy }
    }

    /// `price` is the executed instructions that an added one has to save.
    pub fn offers(&self, price: f64) -> Vec<Offer> {
        let body = self.analyzer.body;
        match self.strategy {
            Strategy::Gains => {
                gains::offers(self, &pieces::pieces(&self.analyzer, self.paths), price)
            }
            Strategy::Stress(_) => stress::offers(body, self.paths),
            Strategy::Coverage { least_work, .. } => {
                let mut hot = self.paths.to_vec();
                // A cold path still marks its start as a restart block.
                hot.iter_mut()
                    .filter(|p| path_work(body, p) < least_work)
                    .for_each(|p| p.edges.clear());
                let mut pieces = pieces::pieces(&self.analyzer, &hot);
                pieces.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
                let lanes: Vec<_> = pieces.into_iter().map(|(lane, _)| lane).collect();
                vec![Offer { worth: self.worth(&self.plan(lanes.iter().collect())), lanes }]
            }
        }
    }

    /// Makes the lanes of the accepted offers.
    pub fn rewrite(&self, mut accepted: Vec<Offer>) -> Result<Rewrite, Flaw> {
        let body = self.analyzer.body;
        accepted.sort_by(|a, b| b.worth.saved.total_cmp(&a.worth.saved));
        let plan = self.plan(accepted.iter().flat_map(|offer| &offer.lanes).collect());
        let folds = Solution::new(&self.analyzer, &plan).folds();
        let counts = Counts::replay(&plan, &body.graph, self.paths);
        Rewrite::checked(body, plan, folds, counts)
    }

    /// The reduced product for `lanes`, which are ordered best first.
    fn plan(&self, mut lanes: Vec<&Lane>) -> Plan {
        let body = self.analyzer.body;
        let most_copies = FEW_COPIES.max(body.graph.node_count() * MOST_COPIES_PER_BLOCK);
        loop {
            match Plan::product(body, &HotPathAutomaton::new(lanes.iter().copied()), most_copies) {
                Some(product) => return self.reduce(product),
                None => lanes.truncate(lanes.len() / 2),
            }
        }
    }

    fn reduce(&self, product: Plan) -> Plan {
        let body = self.analyzer.body;
        let reduction = match self.strategy {
            Strategy::Gains => Reduction::RedirectForAll,
            Strategy::Coverage { reduction, .. } | Strategy::Stress(reduction) => reduction,
        };
        let valued = |block, finding| match reduction {
            _ if self.strategy == Strategy::Gains => gains::saving(body, block, finding) > 0.0,
            Reduction::RedirectForAll => true,
            _ => matches!(finding, Finding::Decided(_)),
        };
        let analyse = |plan: &Plan| {
            let solution = Solution::new(&self.analyzer, plan);
            let mut keep = Keep::new();
            for copy in plan.copies() {
                let block = plan.block(copy);
                let gained = self.gained(block, &solution.findings[copy]);
                keep[copy] = gained.filter(|&finding| valued(block, finding)).collect();
            }
            (solution, keep)
        };
        let partition = |plan: &Plan| {
            let (_, keep) = analyse(plan);
            merge_equivalent(plan, |copy| &keep[copy])
        };
        match reduction {
            Reduction::None => product,
            Reduction::PartitionForBranches => partition(&product),
            Reduction::RedirectForAll | Reduction::RedirectForBranches => {
                let plan = partition(&product);
                let (solution, keep) = analyse(&plan);
                partition(&redirect_edges(&self.analyzer, &plan, solution, &keep))
            }
        }
    }

    fn worth(&self, plan: &Plan) -> Worth {
        let body = self.analyzer.body;
        let findings = Solution::new(&self.analyzer, plan).findings;
        let counts = Counts::replay(plan, &body.graph, self.paths);
        let saved =
            |copy| self.saving(plan.block(copy), &findings[copy]) * counts.copies[copy] as f64;
        Worth {
            saved: plan.copies().map(saved).sum(),
            added: plan.size(body).saturating_sub(body.size()),
        }
    }

    /// The findings that the block does not have without lanes.
    fn gained(&self, block: Block, findings: &[Finding]) -> impl Iterator<Item = Finding> {
        let known = self.unsplit_copies[block].map_or(&[][..], |copy| &self.unsplit.findings[copy]);
        findings.iter().copied().filter(|finding| known.binary_search(finding).is_err())
    }

    /// The instructions that one execution of a copy with these findings saves.
    fn saving(&self, block: Block, findings: &[Finding]) -> f64 {
        let saving = |finding| gains::saving(self.analyzer.body, block, finding);
        self.gained(block, findings).map(saving).sum()
    }

    fn unsplit_exit_facts(&self, block: Block) -> Facts {
        let known = self.unsplit_copies[block].and_then(|copy| self.unsplit.facts[copy].clone());
        let mut facts = known.unwrap_or_default();
        self.analyzer.run_block(block, &mut facts);
        facts
    }
}
