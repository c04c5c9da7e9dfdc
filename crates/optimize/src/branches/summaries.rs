//! The interprocedural search (Figure 4): which calls and returns do answers cross?
//!
//! A query that meets a call is raised at the callee's returns, once for each callee and query:
//! that *summary node* holds whether the callee answers it, and the queries that pass through to
//! its entry, which are the paper's TRANS. A query that reaches the entry of its own function goes
//! on at each call of that function. The result only chooses the callees that a caller is planned
//! with. The answers that are acted on come from asking again there.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use laneway_flow::{Block, Digraph};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Conditional;
use super::resolve::{Query, is_passable};
use super::search::MOST_NODES;
use super::term::{Load, Term};
use crate::code::{Body, Cloning, Exit, FunctionId, Op, SplittableCall, Value};
use crate::facts::{Baseline, Facts};
use crate::region::{Chain, DEEPEST_CHAIN, SMALLEST_CLONE};
use crate::round::Round;

/// So many functions are searched on one core, and share the analyses of those that they reach.
const FUNCTIONS_PER_JOB: usize = 64;

type Chains = BTreeMap<FunctionId, BTreeSet<Chain>>;

/// What a query finds between some point of a function and its entry.
#[derive(Clone, Default)]
struct Outcome {
    /// Whether some path answers it.
    answered: bool,
    /// The calls, from this function down, in which answers were found.
    chains: BTreeSet<Chain>,
    /// TRANS: the forms in which it reaches the entry.
    passed: Vec<Query>,
}

/// For each function, the chains of calls from it along which some branch is correlated.
pub(super) fn correlated_calls(round: &Round<'_>) -> Chains {
    let least = round.model.least_runs(SMALLEST_CLONE);
    let is_hot = |&function: &FunctionId| round.profile.of(function).runs() >= least;
    let hot = Vec::from_iter(round.functions.iter().copied().filter(is_hot));
    let search_from = |functions: &[FunctionId]| {
        let baselines =
            &Baselines { round, known: hot.iter().map(|&it| (it, OnceCell::new())).collect() };
        let mut found = Chains::new();
        for (function, baseline) in
            functions.iter().filter_map(|&it| Some((it, baselines.get(it)?)))
        {
            for conditional in Conditional::all(baseline, least) {
                let Some(query) = conditional.query(baseline) else { continue };
                let (home, summaries) = (baseline.body, FxHashMap::default());
                let mut search =
                    Search { baselines, least, home, conditional, summaries, nodes: 0 };
                let outcome = search.backwards(function, vec![(conditional.block, query)], 0);
                search.upwards(function, outcome, &Chain::new(), &mut found);
            }
        }
        found
    };
    let parts: Vec<_> = hot.par_chunks(FUNCTIONS_PER_JOB).map(search_from).collect();
    let mut all = Chains::new();
    for (function, chains) in parts.into_iter().flatten() {
        all.entry(function).or_default().extend(chains);
    }
    all
}

/// The analyses of the functions that may take part, each made when it is first needed.
struct Baselines<'a> {
    round: &'a Round<'a>,
    known: FxHashMap<FunctionId, OnceCell<Baseline<'a>>>,
}

impl<'a> Baselines<'a> {
    fn get(&self, function: FunctionId) -> Option<&Baseline<'a>> {
        let (cell, code) = (self.known.get(&function)?, self.round.program.function(function)?);
        Some(cell.get_or_init(|| Baseline::new(code, self.round.profile.of(function).flow.clone())))
    }

    fn of(&self, function: FunctionId) -> &Baseline<'a> {
        self.get(function).expect("the search enters only functions that take part")
    }

    /// The calls of `callee` that ran `least` times, and can be split.
    fn callers(&self, callee: FunctionId, least: f64) -> Vec<(FunctionId, Block)> {
        let Round { program, profile, .. } = self.round;
        let can_split = |&(caller, block): &(FunctionId, Block)| {
            let call =
                program.function(caller).and_then(|it| it.body().blocks[block].call.as_ref());
            self.known.contains_key(&caller)
                && profile.of(caller).flow.blocks[block] >= least
                && call.is_some_and(|call| call.callee == callee)
        };
        let calls = program.call_graph().calls_to(callee).iter();
        let mut callers =
            Vec::from_iter(calls.map(|call| (call.caller, call.block)).filter(can_split));
        callers.dedup();
        callers
    }
}

struct Search<'a, 'b> {
    baselines: &'a Baselines<'b>,
    /// Only code that ran this often takes part.
    least: f64,
    home: &'a Body,
    conditional: Conditional,
    summaries: FxHashMap<(FunctionId, Block, Query), Rc<Outcome>>,
    /// The pairs of a block and a query examined so far.
    nodes: usize,
}

impl Search<'_, '_> {
    /// Records `outcome`, found in `function` on the way up `chain`, and goes on in the callers.
    fn upwards(
        &mut self,
        function: FunctionId,
        outcome: Outcome,
        chain: &Chain,
        found: &mut Chains,
    ) {
        if outcome.answered {
            found.entry(function).or_default().extend(
                outcome.chains.into_iter().chain([chain.clone()]).filter(|it| !it.is_empty()),
            );
        }
        let body = self.baselines.of(function).body;
        if chain.len() == DEEPEST_CHAIN || body.cloning == Cloning::Forbidden {
            return;
        }
        for (caller, block) in self.baselines.callers(function, self.least) {
            let (mut above, mut starts) = (Outcome::default(), Vec::new());
            for query in &outcome.passed {
                starts.extend(self.before_call(caller, block, body, query, &mut above));
            }
            let mut further = self.backwards(caller, starts, chain.len() + 1);
            further.answered |= above.answered;
            self.upwards(caller, further, &[&[block], &chain[..]].concat(), found);
        }
    }

    /// Follows queries, each at the start of a block, as far as the function's entry.
    fn backwards(
        &mut self,
        function: FunctionId,
        mut pending: Vec<(Block, Query)>,
        depth: usize,
    ) -> Outcome {
        let baseline = self.baselines.of(function);
        let (graph, least) = (&baseline.body.graph, self.least);
        let (mut outcome, mut seen) = (Outcome::default(), FxHashSet::default());
        while let Some((block, query)) = pending.pop() {
            if self.nodes == MOST_NODES || !seen.insert((block, query.clone())) {
                continue;
            }
            self.nodes += 1;
            for &edge in graph.incoming(block).iter().filter(|&&e| baseline.flow.edges[e] >= least)
            {
                let source = graph.source(edge);
                let (Some(query), Some(facts)) =
                    (query.before_edge(baseline, edge), baseline.edge_facts(edge))
                else {
                    continue;
                };
                if self.answers(baseline, &query, facts) {
                    outcome.answered = true;
                } else if let Some(earlier) = query.before_block(baseline, source) {
                    pending.extend(is_passable(baseline, edge).then_some((source, earlier)));
                } else if let Some(call) =
                    baseline.body.call_before(edge).filter(|_| depth < DEEPEST_CHAIN)
                {
                    pending.extend(self.through_call(
                        function,
                        source,
                        call,
                        &query,
                        depth,
                        &mut outcome,
                    ));
                }
            }
            if block == graph.entry() {
                outcome.passed.push(query);
            }
        }
        outcome
    }

    fn answers(&self, baseline: &Baseline<'_>, query: &Query, facts: &Facts) -> bool {
        self.conditional.answer(self.home, &query.ranges(baseline, facts)).is_some()
    }

    /// Looks up the callee's summary node, and returns the queries that are still open before the
    /// calling block.
    fn through_call(
        &mut self,
        caller: FunctionId,
        block: Block,
        call: &SplittableCall,
        query: &Query,
        depth: usize,
        outcome: &mut Outcome,
    ) -> Vec<(Block, Query)> {
        let body = self.baselines.of(caller).body;
        let Some(callee) = self.baselines.get(call.callee).map(|baseline| baseline.body) else {
            return Vec::new();
        };
        let mut open = Vec::new();
        for (exit, code) in callee.blocks.iter().filter(|_| callee.cloning != Cloning::Forbidden) {
            let Exit::Return(result) = code.exit else { continue };
            let inside =
                |value| match body.arguments(call).iter().position(|&argument| argument == value) {
                    _ if value == call.result => result,
                    Some(index) => Some(callee.parameters[index]),
                    None => same_symbol(body, value, callee),
                };
            let Some(query) = translated(query, callee, inside) else { continue };
            let summary = self.summary(call.callee, exit, query, depth);
            let mut before = Outcome::default();
            for passed in &summary.passed {
                open.extend(self.before_call(caller, block, callee, passed, &mut before));
            }
            // A transparent callee is part of the correlated path too.
            if summary.answered || before.answered || !open.is_empty() {
                outcome.answered |= summary.answered || before.answered;
                outcome.chains.insert(vec![block]);
                outcome.chains.extend(summary.chains.iter().map(|it| [&[block], &it[..]].concat()));
            }
        }
        open
    }

    fn summary(
        &mut self,
        callee: FunctionId,
        exit: Block,
        query: Query,
        depth: usize,
    ) -> Rc<Outcome> {
        let key = (callee, exit, query);
        if let Some(summary) = self.summaries.get(&key) {
            return summary.clone();
        }
        let (baseline, query) = (self.baselines.of(callee), &key.2);
        let outcome = if baseline
            .exit_facts(exit)
            .is_some_and(|facts| self.answers(baseline, query, facts))
        {
            Outcome { answered: true, ..Outcome::default() }
        } else {
            let start = query.before_block(baseline, exit).map(|query| (exit, query));
            self.backwards(callee, Vec::from_iter(start), depth + 1)
        };
        self.summaries.entry(key).insert_entry(outcome.into()).get().clone()
    }

    /// Takes a query from the entry of `callee` to the start of the block that calls it, unless it
    /// is answered on the way.
    fn before_call(
        &self,
        caller: FunctionId,
        block: Block,
        callee: &Body,
        query: &Query,
        outcome: &mut Outcome,
    ) -> Option<(Block, Query)> {
        let baseline = self.baselines.of(caller);
        let code = &baseline.body.blocks[block];
        let call = code.call.as_ref()?;
        let outside =
            |value| match callee.parameters.iter().position(|&parameter| parameter == value) {
                Some(index) => Some(baseline.body.arguments(call)[index]),
                None => same_symbol(callee, value, baseline.body),
            };
        let query = translated(query, baseline.body, outside)?;
        // The call itself teaches nothing of its arguments, and only makes us forget memory.
        if self.answers(baseline, &query, baseline.exit_facts(block)?) {
            outcome.answered = true;
            return None;
        }
        let before = code.instructions.split(|&value| value == call.result).next()?;
        let query = query.before(baseline, before)?;
        outcome.answered |= self.answers(baseline, &query, &Facts::default());
        Some((block, query))
    }
}

/// The query in the values of another function, if `rename` knows them all.
fn translated(query: &Query, to: &Body, rename: impl Fn(Value) -> Option<Value>) -> Option<Query> {
    let term = query.term.map(&mut |part| match part {
        Term::Value(value) => Some(Term::of(to, rename(value)?)),
        Term::Load(load) => {
            Some(Term::Load(Load { instruction: None, ..Load::clone(&load) }.into()))
        }
        part => Some(part),
    })?;
    Some(Query { term, ..*query })
}

fn same_symbol(from: &Body, value: Value, to: &Body) -> Option<Value> {
    let Op::Symbol(symbol) = from.values[value].op else { return None };
    to.values
        .keys()
        .rev()
        .find(|&it| matches!(to.values[it].op, Op::Symbol(other) if other == symbol))
}
