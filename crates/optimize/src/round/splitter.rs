//! A *splitter* says which paths are worth telling apart. Tail duplication and function cloning then
//! make the copies that all splitters together ask for.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hash;

use cranelift_entity::{EntityRef, SecondaryMap};
use laneway_flow::{Block, Edge, Path};
use rustc_hash::FxHashMap;

use super::Round;
use crate::code::{Body, FunctionId};
use crate::cost::Worth;
use crate::facts::Baseline;
use crate::options::Options;
use crate::plan::{Automaton, CopyId, Lane, Plan};
use crate::region::{Boundary, Chain, Region};
use crate::report::Decline;
use crate::runs::Runs;
use crate::split::{Flaw, Folds};

pub trait Splitter: Sync {
    /// Its row in the table of passes.
    fn name(&self) -> &'static str;

    fn offers(&self, subject: &Subject<'_>) -> Result<Offers, Flaw>;

    /// Tells apart, in `product`, the paths that these offers of its own need. None if that takes
    /// too many copies.
    fn split(
        &self,
        subject: &Subject<'_>,
        offers: &[&Offer],
        product: Product,
    ) -> Result<Option<Product>, Flaw>;

    /// The branches and selects that the offers decide in each copy of any plan, if the range
    /// analysis may not find them by itself.
    fn decisions(&self, _: &Subject<'_>, _: &[&Offer], _: &Plan) -> SecondaryMap<CopyId, Folds> {
        SecondaryMap::new()
    }

    /// Whether it makes offers across calls with these options.
    fn crosses_calls(&self, _: &Options) -> bool {
        true
    }

    fn calls_of_interest(&self, _: &Round<'_>) -> CallsOfInterest {
        CallsOfInterest::AllHot
    }

    /// Whether this gain, which needs no offer, is among its aims.
    fn claims(&self, _: Windfall) -> bool {
        false
    }
}

/// The callees that a splitter wants planned together with their callers.
pub enum CallsOfInterest {
    AllHot,
    /// For each function, the chains of calls from it.
    Chains(BTreeMap<FunctionId, BTreeSet<Chain>>),
}

/// A gain that comes from the copying itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Windfall {
    /// A small clone is inlined.
    SavedCall,
    /// A branch is decided on every path, as by a caller's arguments.
    KnownBranch,
}

/// What is being split: one function, or one with some of its callees.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub round: &'a Round<'a>,
    pub baseline: &'a Baseline<'a>,
    pub paths: ProfiledPaths<'a>,
    /// The callees, if lanes are to keep those that they enter to themselves.
    pub contexts: Option<&'a Region<'a>>,
    /// Whether the offers only serve to choose calls, and will be asked for again.
    pub is_survey: bool,
}

#[derive(Clone, Copy)]
pub struct ProfiledPaths<'a> {
    pub local: &'a [Path],
    /// When each of `local` ran, if that is known.
    pub local_runs: &'a [Runs],
    /// Paths across back edges if `crosses_back_edges`, and otherwise across calls and returns.
    pub crossing: &'a [(Lane, Runs)],
    pub crosses_back_edges: bool,
    pub boundaries: &'a SecondaryMap<Edge, Boundary>,
}

#[derive(Default)]
pub struct Offers {
    pub made: Vec<Offer>,
    pub declined: Vec<(Block, Decline)>,
    pub searches_cut_short: u64,
}

/// A change that is taken or left whole.
pub struct Offer {
    pub splitter: &'static dyn Splitter,
    pub worth: Worth,
    /// Where it begins, or what it decides.
    pub block: Block,
    /// The edges along which it carries what it knows.
    pub edges: Vec<Edge>,
    /// It is there to keep a value in a register. So it crosses a call only if the clone is inlined,
    /// and may give no loop a second entry, which would stop code motion.
    pub carries_value: bool,
    /// Only its splitter knows the type.
    pub change: Box<dyn Any + Send + Sync>,
}

impl Offer {
    pub fn change<T: Any>(&self) -> &T {
        self.change.downcast_ref().expect("a splitter gets only its own offers")
    }
}

/// The graph, multiplied by the automata of some splitters.
pub struct Product {
    pub plan: Plan,
    /// Copies of a block with different labels must stay apart.
    labels: Vec<usize>,
    most_copies: usize,
}

impl Product {
    pub(crate) fn new(body: &Body, most_copies: usize) -> Self {
        let plan = Plan::unsplit(&body.graph);
        Self { labels: vec![0; plan.copies().len()], plan, most_copies }
    }

    /// `label` gives the part of a state that matters. Copies that differ in no such part, and lead
    /// to none that do, are merged again.
    pub fn times<A: Automaton, Label: Eq + Hash>(
        self,
        body: &Body,
        automaton: &A,
        label: impl Fn(A::State) -> Label,
    ) -> Option<Self> {
        let (plan, sources) = self.plan.times(body, automaton, self.most_copies)?;
        let mut numbers = FxHashMap::default();
        let number = |(copy, state): (CopyId, A::State)| {
            let fresh = numbers.len();
            *numbers.entry((self.label(copy), label(state))).or_insert(fresh)
        };
        Some(Self { plan, labels: sources.into_iter().map(number).collect(), ..self })
    }

    pub(crate) fn label(&self, copy: CopyId) -> usize {
        self.labels[copy.index()]
    }
}
