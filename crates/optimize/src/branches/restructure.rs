//! Restructuring (section 3.2): each copy of a block hosts one answer to each of its queries.

use cranelift_entity::SecondaryMap;
use laneway_flow::{Analysis, Digraph, Edge, Graph, Order, solve};

use super::search::{Correlation, Node, Source};
use super::{Answer, Conditional};
use crate::facts::Finding;
use crate::plan::{Automaton, CopyId, Plan};
use crate::split::Folds;

/// A node of one of the correlations.
type Asked = (usize, Node);

/// The known answers to the queries at a block, sorted. The others are UNDEF.
pub type Answers = Vec<(Asked, Answer)>;

/// Carries answers forwards, along the edges by which their queries went back.
pub struct AnswerAutomaton {
    conditionals: Vec<Conditional>,
    sources: SecondaryMap<Edge, Vec<(Asked, Source)>>,
}

impl AnswerAutomaton {
    pub fn new<'a>(correlations: impl IntoIterator<Item = &'a Correlation>) -> Self {
        let mut automaton = Self { conditionals: Vec::new(), sources: SecondaryMap::new() };
        for (index, correlation) in correlations.into_iter().enumerate() {
            automaton.conditionals.push(correlation.conditional);
            for (node, (_, sources)) in &correlation.nodes {
                for (edge, source) in sources {
                    automaton.sources[*edge].push(((index, node), source.clone()));
                }
            }
        }
        automaton
    }

    /// The conditionals of a block that `answers` say something of.
    pub fn answered<'a>(
        &'a self,
        answers: &'a Answers,
    ) -> impl Iterator<Item = (Conditional, &'a Answer)> {
        let own = answers.iter().filter(|((_, node), _)| node.as_u32() == 0);
        own.map(|((index, _), answer)| (self.conditionals[*index], answer))
    }

    /// The answers that hold at each copy of any plan, however it was reduced.
    pub fn over(&self, plan: &Plan, graph: &Graph) -> SecondaryMap<CopyId, Option<Answers>> {
        let order = Order::new(plan);
        solve(&OverPlan { automaton: self, plan, graph, order }, [(plan.entry(), self.start())])
    }

    /// Adds what `answers` show to a copy's folds.
    pub fn fold(&self, answers: &Answers, folds: &mut Folds) {
        for (conditional, answer) in self.answered(answers) {
            match (conditional.select, answer) {
                (Some(select), Answer::Side(side)) => folds.add(Finding::Selected(select, *side)),
                (_, Answer::Edges(edges)) if folds.exits.len() != 1 => folds.exits = edges.to_vec(),
                _ => {}
            }
        }
    }
}

fn find(answers: &Answers, asked: Asked) -> Option<&Answer> {
    answers.binary_search_by_key(&asked, |entry| entry.0).ok().map(|index| &answers[index].1)
}

impl Automaton for AnswerAutomaton {
    type State = Answers;

    fn start(&self) -> Answers {
        Vec::new()
    }

    fn step(&self, answers: &Answers, edge: Edge) -> Answers {
        let answer = |(asked, source): &(Asked, Source)| match source {
            Source::Resolved(answer) => Some((*asked, answer.clone())),
            Source::Node(earlier) => Some((*asked, find(answers, (asked.0, *earlier))?.clone())),
            Source::Undefined => None,
        };
        self.sources[edge].iter().filter_map(answer).collect()
    }
}

struct OverPlan<'a> {
    automaton: &'a AnswerAutomaton,
    plan: &'a Plan,
    graph: &'a Graph,
    order: Order<CopyId>,
}

impl Analysis for OverPlan<'_> {
    type Node = CopyId;
    type State = Answers;

    fn priority(&self, copy: CopyId) -> u32 {
        self.order.rank(copy).unwrap_or(u32::MAX)
    }

    fn transfer(&self, copy: CopyId, answers: &Answers) -> Vec<(CopyId, Answers)> {
        let mut folds = Folds::default();
        self.automaton.fold(answers, &mut folds);
        let edges = self.plan.edges(copy, self.graph).filter(|&(edge, _)| folds.allows(edge));
        edges.map(|(edge, next)| (next, self.automaton.step(answers, edge))).collect()
    }

    fn join(&self, _: CopyId, answers: &mut Answers, incoming: Answers) -> bool {
        let before = answers.len();
        answers.retain(|(asked, answer)| find(&incoming, *asked) == Some(answer));
        answers.len() < before
    }
}
