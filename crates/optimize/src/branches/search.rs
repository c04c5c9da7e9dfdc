//! The demand-driven analysis of one conditional (section 3.1), and the rollback of its answers.

use cranelift_entity::{PrimaryMap, entity_impl};
use laneway_flow::{Block, Edge};
use rustc_hash::FxHashMap;

use super::resolve::{Query, is_passable};
use super::{Answer, Conditional};
use crate::cost::Worth;
use crate::facts::Baseline;

/// The paper's limit on the pairs of a node and a query that one conditional may examine.
pub const MOST_NODES: usize = 1_000;

/// A conditional that runs seldom gets fewer: this many, and so many more for each time that its runs
/// hold the price of an added instruction. What lies further away could not pay for its copies.
const FEWEST_NODES: f64 = 16.0;
const NODES_PER_PRICE: f64 = 4.0;

/// Sweeps of the estimate of how often each answer arrives: enough to settle around loops.
const SWEEPS: usize = 12;

/// A query at the start of a block. Node 0 is the conditional's own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Node(u32);
entity_impl!(Node, "n");

/// Where a node's answer comes from, on one edge into its block.
#[derive(Clone, Debug)]
pub enum Source {
    Resolved(Answer),
    Node(Node),
    Undefined,
}

/// How one conditional depends on the way that led to it.
#[derive(Debug)]
pub struct Correlation {
    pub conditional: Conditional,
    pub nodes: PrimaryMap<Node, (Block, Vec<(Edge, Source)>)>,
    /// Whether some queries were left UNDEF only because the search had to stop.
    pub cut_short: bool,
}

/// The share of a node's executions that each answer has. UNDEF has the rest.
type Shares = Vec<(Answer, f64)>;

impl Correlation {
    /// None if the conditional's own block hides its outcome.
    pub fn search(baseline: &Baseline<'_>, conditional: Conditional, price: f64) -> Option<Self> {
        let affordable = NODES_PER_PRICE * baseline.flow.blocks[conditional.block] / price;
        let most_nodes = (FEWEST_NODES + affordable).min(MOST_NODES as f64) as usize;
        let first = (conditional.block, conditional.query(baseline)?);
        let mut numbers = FxHashMap::from_iter([(first.clone(), Node(0))]);
        let mut queries = vec![first];
        let mut correlation = Self { conditional, nodes: PrimaryMap::new(), cut_short: false };
        while let Some((block, query)) = queries.get(correlation.nodes.len()).cloned() {
            let mut sources = Vec::new();
            let copyable = baseline.body.blocks[block].copyable;
            for &edge in baseline.body.graph.incoming(block).iter().filter(|_| copyable) {
                let source = match step(baseline, conditional, &query, edge) {
                    Step::Resolved(answer) => Source::Resolved(answer),
                    Step::Undefined => Source::Undefined,
                    Step::Open(query) => {
                        let from = baseline.body.graph.source(edge);
                        match query.before_block(baseline, from).map(|query| (from, query)) {
                            None => Source::Undefined,
                            Some(key)
                                if queries.len() < most_nodes || numbers.contains_key(&key) =>
                            {
                                Source::Node(*numbers.entry(key).or_insert_with_key(|key| {
                                    queries.push(key.clone());
                                    Node(queries.len() as u32 - 1)
                                }))
                            }
                            Some(_) => {
                                correlation.cut_short = true;
                                Source::Undefined
                            }
                        }
                    }
                };
                sources.push((edge, source));
            }
            correlation.nodes.push((block, sources));
        }
        Some(correlation)
    }

    /// Leaves UNDEF the answers that arrive along edges colder than `least`, and whatever only
    /// those led to, so that cold code is not copied for them.
    pub fn without_cold_edges(&self, baseline: &Baseline<'_>, least: f64) -> Self {
        let mut nodes = self.nodes.clone();
        for (edge, source) in nodes.values_mut().flat_map(|node| &mut node.1) {
            if baseline.flow.edges[*edge] < least && matches!(source, Source::Node(_)) {
                *source = Source::Undefined;
            }
        }
        let mut needed = vec![false; nodes.len()];
        let mut pending = vec![Node(0)];
        while let Some(node) = pending.pop() {
            if !std::mem::replace(&mut needed[node.0 as usize], true) {
                pending.extend(nodes[node].1.iter().filter_map(|(_, source)| match source {
                    Source::Node(earlier) => Some(*earlier),
                    _ => None,
                }));
            }
        }
        nodes.values_mut().zip(needed).filter(|it| !it.1).for_each(|(node, _)| node.1.clear());
        Self { nodes, ..*self }
    }

    /// Rolls the answers back to the conditional: all that can reach each node, with none for UNDEF.
    pub fn answers(&self) -> PrimaryMap<Node, Vec<Option<Answer>>> {
        let mut answers: PrimaryMap<_, Vec<_>> = self.nodes.keys().map(|_| Vec::new()).collect();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (node, (_, sources)) in self.nodes.iter().rev() {
                let mut own = std::mem::take(&mut answers[node]);
                let mut add = |answer: &Option<Answer>| {
                    if !own.contains(answer) {
                        own.push(answer.clone());
                        changed = true;
                    }
                };
                for (_, source) in sources {
                    match source {
                        Source::Resolved(answer) => add(&Some(answer.clone())),
                        Source::Node(earlier) => answers[*earlier].iter().for_each(&mut add),
                        Source::Undefined => add(&None),
                    }
                }
                if sources.is_empty() {
                    add(&None);
                }
                answers[node] = own;
            }
        }
        answers
    }

    /// An upper bound on the code that restructuring adds, and an estimate from the edge counts of
    /// what it saves.
    pub fn worth(&self, baseline: &Baseline<'_>) -> Worth {
        let mut copies: FxHashMap<Block, u64> = FxHashMap::default();
        for ((block, _), answers) in self.nodes.values().zip(self.answers().values()) {
            let count = copies.entry(*block).or_insert(1);
            *count = count.saturating_mul(answers.len().max(1) as u64).min(MOST_NODES as u64);
        }
        let added = |(&block, &count): (&Block, &u64)| {
            (count - 1) * u64::from(baseline.body.blocks[block].size)
        };
        let saving =
            |(answer, share): &(Answer, f64)| share * self.conditional.saving(baseline, answer);
        let runs = baseline.flow.blocks[self.conditional.block];
        Worth {
            saved: runs * self.shares(baseline).iter().map(saving).sum::<f64>(),
            added: copies.iter().map(added).sum(),
        }
    }

    fn shares(&self, baseline: &Baseline<'_>) -> Shares {
        let flow = &baseline.flow.edges;
        let mut shares: PrimaryMap<Node, Shares> = self.nodes.keys().map(|_| Vec::new()).collect();
        // Starting a loop from its known answers, not from UNDEF, lets an invariant one fill it.
        let mut reached: PrimaryMap<Node, bool> =
            self.nodes.values().map(|node| node.1.is_empty()).collect();
        for (node, (_, sources)) in (0..SWEEPS).flat_map(|_| self.nodes.iter().rev()) {
            let arrived =
                |source: &Source| !matches!(*source, Source::Node(earlier) if !reached[earlier]);
            let sources = Vec::from_iter(sources.iter().filter(|(_, source)| arrived(source)));
            let total: f64 = sources.iter().map(|(edge, _)| flow[*edge]).sum();
            let mut merged = Shares::new();
            for (edge, source) in sources.iter().filter(|_| total > 0.0) {
                let arriving = match source {
                    Source::Resolved(answer) => &[(answer.clone(), 1.0)][..],
                    Source::Node(earlier) => &shares[*earlier],
                    Source::Undefined => &[],
                };
                for (answer, share) in arriving {
                    let share = share * flow[*edge] / total;
                    match merged.iter_mut().find(|known| known.0 == *answer) {
                        Some(known) => known.1 += share,
                        None => merged.push((answer.clone(), share)),
                    }
                }
            }
            reached[node] |= !sources.is_empty();
            shares[node] = merged;
        }
        std::mem::take(&mut shares[Node(0)])
    }

    /// The edges along which answers travel.
    pub fn edges(&self) -> impl Iterator<Item = Edge> {
        let answers = self.answers();
        let carries = move |source: &Source| match source {
            Source::Resolved(_) => true,
            Source::Node(earlier) => answers[*earlier].iter().any(Option::is_some),
            Source::Undefined => false,
        };
        self.nodes.values().flat_map(|node| &node.1).filter(move |it| carries(&it.1)).map(|it| it.0)
    }
}

pub enum Step {
    Resolved(Answer),
    /// The query, at the end of the edge's source.
    Open(Query),
    Undefined,
}

/// Takes a query from the start of a block back over one edge.
pub fn step(baseline: &Baseline<'_>, conditional: Conditional, query: &Query, edge: Edge) -> Step {
    let (Some(query), Some(facts)) = (query.before_edge(baseline, edge), baseline.edge_facts(edge))
    else {
        return Step::Undefined;
    };
    match conditional.answer(baseline.body, &query.ranges(baseline, facts)) {
        Some(answer) => Step::Resolved(answer),
        None if is_passable(baseline, edge) => Step::Open(query),
        None => Step::Undefined,
    }
}
