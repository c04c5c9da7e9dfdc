//! Pairs the blocks of a function that has changed with those of the earlier build.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph, Edge, Order};
use rustc_hash::FxHashMap;

use super::features::{Described, Features, hash};
use super::{Origin, Runs};
use crate::FunctionId;
use crate::program::{Function, Outcome};

/// Neighbours are matched if they are this alike: at first only the sure ones, and then the others.
const SURE: f64 = 1.0;
const LIKELY: f64 = 0.6;

/// What it adds to be reached by the same outcome of a branch.
const SAME_OUTCOME: f64 = 0.1;

/// Of two blocks with more pairs of neighbours than this, only those of one outcome are compared.
const MOST_PAIRS: usize = 64;

/// A branch that was inlined more often than this is sought among its hottest copies.
const MOST_COPIES: usize = 32;

type Key = fn(&Features) -> Option<u64>;

/// The branches that ran, by their source.
pub struct Branches(FxHashMap<u64, Vec<(FunctionId, Block)>>);

impl Branches {
    pub fn new(old: &Described<'_>, ran: &[FunctionId], runs: Runs<'_>) -> Self {
        let mut copies: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for &function in ran {
            for (block, features) in old.all_in(function) {
                if let Some(source) = features.branch.filter(|_| runs(function, block) > 0.0) {
                    copies.entry(source).or_default().push((function, block));
                }
            }
        }
        for all in copies.values_mut() {
            all.sort_by(|a, b| runs(b.0, b.1).total_cmp(&runs(a.0, a.1)));
            all.truncate(MOST_COPIES);
        }
        Self(copies)
    }
}

pub fn pair(
    (new, function): (&Described<'_>, FunctionId),
    (old, counterpart): (&Described<'_>, Option<FunctionId>),
    branches: &Branches,
) -> SecondaryMap<Block, Option<Origin>> {
    let (origins, taken, offers) = Default::default();
    let mut pairing = Pairing { new, old, function, origins, taken, offers };
    if let Some(counterpart) = counterpart {
        pairing.match_within(counterpart);
    }
    pairing.borrow_odds(counterpart, branches);
    pairing.origins
}

struct Pairing<'a> {
    new: &'a Described<'a>,
    old: &'a Described<'a>,
    function: FunctionId,
    origins: SecondaryMap<Block, Option<Origin>>,
    /// The counterpart's blocks that are matched.
    taken: SecondaryMap<Block, bool>,
    /// Neighbours of matched blocks: their likeness in thousandths, the new one and the old one.
    offers: BinaryHeap<(u32, Reverse<(Block, Block)>)>,
}

impl<'a> Pairing<'a> {
    fn match_within(&mut self, counterpart: FunctionId) {
        let same = |block| Origin { function: counterpart, block, is_same: true };
        let entry = self.ours().graph.entry();
        self.join(entry, same(entry));
        let keys: [(Key, f64); 4] = [
            (|it| Some(hash((it.form(), it.place?))), SURE),
            (|it| Some(it.form()), SURE),
            (|it| Some(hash((it.exit, it.place?))), LIKELY),
            // The likely ones have left fewer blocks of each form.
            (|it| Some(it.form()), LIKELY),
        ];
        for (key, least) in keys {
            for (ours, theirs) in self.unmistakable(counterpart, key) {
                self.join(ours, same(theirs));
            }
            self.spread(same(entry), least);
        }
    }

    /// The pairs of unmatched blocks that have a key to themselves.
    fn unmistakable(&self, counterpart: FunctionId, key: Key) -> Vec<(Block, Block)> {
        let mut groups: BTreeMap<u64, [Vec<Block>; 2]> = BTreeMap::new();
        let ours = self.new.all_in(self.function).iter().filter(|it| self.origins[it.0].is_none());
        let theirs = self.old.all_in(counterpart).iter().filter(|it| !self.taken[it.0]);
        for (side, (block, features)) in ours.map(|it| (0, it)).chain(theirs.map(|it| (1, it))) {
            if let Some(key) = key(features) {
                groups.entry(key).or_default()[side].push(block);
            }
        }
        let pairs = groups.into_values().filter(|sides| sides.iter().all(|it| it.len() == 1));
        pairs.map(|[ours, theirs]| (ours[0], theirs[0])).collect()
    }

    /// Looks up the branches that are left by their source, in whatever function they ran.
    fn borrow_odds(&mut self, counterpart: Option<FunctionId>, branches: &Branches) {
        for &block in Order::new(&self.ours().graph).nodes() {
            let features = self.new.at(self.function, block);
            let copies = features.branch.and_then(|it| branches.0.get(&it));
            // In a function that was edited, another branch may now stand on that line.
            let is_edited = |it: FunctionId| Some(it) == counterpart && !features.is_inlined();
            let copies = copies.into_iter().flatten().filter(|it| !is_edited(it.0));
            let fit = |&&(function, block): &&(FunctionId, Block)| {
                let theirs = self.old.at(function, block);
                (theirs.size != features.size, theirs.calls != features.calls)
            };
            if let Some(&(function, theirs)) =
                copies.min_by_key(fit).filter(|_| self.origins[block].is_none())
            {
                let origin = Origin { function, block: theirs, is_same: false };
                self.offers.clear();
                self.join(block, origin);
                self.spread(origin, LIKELY);
            }
        }
    }

    /// Accepts the offers, the best first. They are of the function of `model`.
    fn spread(&mut self, model: Origin, least: f64) {
        while let Some(&(_, Reverse((ours, block)))) =
            self.offers.peek().filter(|it| it.0 >= thousandths(least))
        {
            self.offers.pop();
            if self.origins[ours].is_none() && !(model.is_same && self.taken[block]) {
                self.join(ours, Origin { block, ..model });
            }
        }
    }

    /// Matches two blocks, and offers their neighbours.
    fn join(&mut self, block: Block, origin: Origin) {
        self.origins[block] = Some(origin);
        self.taken[origin.block] |= origin.is_same;
        let (ours, theirs) = (self.ours(), &self.old.program.functions[origin.function]);
        for is_onwards in [true, false] {
            let (new, old) =
                (neighbours(ours, block, is_onwards), neighbours(theirs, origin.block, is_onwards));
            let compares_all = new.len() * old.len() <= MOST_PAIRS;
            for &(new, outcome) in new.iter().filter(|it| self.origins[it.0].is_none()) {
                for &(old, earlier) in &old {
                    let is_same_way = outcome == earlier;
                    if compares_all || is_same_way && is_onwards {
                        let likeness = self
                            .new
                            .at(self.function, new)
                            .likeness(self.old.at(origin.function, old));
                        let bonus = if is_same_way { SAME_OUTCOME } else { 0.0 };
                        self.offers.push((thousandths(likeness + bonus), Reverse((new, old))));
                    }
                }
            }
        }
    }

    fn ours(&self) -> &'a Function {
        &self.new.program.functions[self.function]
    }
}

fn neighbours(function: &Function, block: Block, is_onwards: bool) -> Vec<(Block, &Outcome)> {
    let graph = &function.graph;
    let end = |edge: Edge| if is_onwards { graph.target(edge) } else { graph.source(edge) };
    let edges = if is_onwards { graph.outgoing(block) } else { graph.incoming(block) };
    edges.iter().map(|&edge| (end(edge), function.outcome(edge))).collect()
}

fn thousandths(share: f64) -> u32 {
    (share * 1000.0).round() as u32
}
