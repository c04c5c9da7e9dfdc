use cranelift_entity::{EntityRef, PrimaryMap};
use iced_x86::Register::{self, R8, R9, R10, R11, RAX, RBX};
use laneway_flow::{Block, Order};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::graph::Kind;
use super::*;
use crate::cfg::{Cfg, End};

/// The paper's R0 to R3.
const R: [Register; 4] = [R8, R9, R10, R11];

type Routine = Vec<(Effect, End)>;

struct Solution {
    graphs: Graphs,
    effects: CallEffects,
    live_at_exit: PrimaryMap<FunctionId, RegSet>,
}

fn solve(program: &[Routine], unseen: &[RegSet]) -> Solution {
    let summarize = |routine: &Routine| {
        let cfg = Cfg { ends: routine.iter().map(|(_, end)| end.clone()).collect() };
        SummaryGraph::new(&cfg, &Order::new(&cfg), |block| routine[block.index()].0)
    };
    let graphs: Graphs = program.iter().map(summarize).collect();
    let calls = CallGraph::new(&graphs);
    let effects = CallEffects::solve(&graphs, &calls);
    let unseen = |id: FunctionId| unseen.get(id.index()).copied().unwrap_or_default();
    let live_at_exit = live_at_exits(&graphs, &calls, &effects, unseen);
    Solution { graphs, effects, live_at_exit }
}

fn set(numbers: &[usize]) -> RegSet {
    numbers.iter().fold(RegSet::EMPTY, |set, &number| set | RegSet::of(R[number]))
}

fn effect(uses: &[usize], may_def: &[usize], must_def: &[usize]) -> Effect {
    Effect { uses: set(uses), may_def: set(may_def), must_def: set(must_def) }
}

fn block(uses: &[usize], defines: &[usize], end: End) -> (Effect, End) {
    (effect(uses, defines, defines), end)
}

fn jump(targets: &[usize]) -> End {
    End::Jump(targets.iter().map(|&target| Block::new(target)).collect())
}

fn call(function: usize, next: usize) -> End {
    let callee = Callee::Function(FunctionId::new(function));
    End::Call { callee, next: Some(Block::new(next)), landing_pad: None }
}

/// P1, P2 and P3 of Figures 2, 9 and 11, with the sets that the text gives for them.
#[test]
fn the_three_routines_of_figure_2() {
    let p1 = vec![block(&[], &[0, 1], call(1, 1)), block(&[0], &[], End::Return)];
    let p2 = vec![
        block(&[1], &[2], jump(&[1, 2])),
        block(&[], &[3], jump(&[2])),
        block(&[], &[], End::Return),
    ];
    let p3 = vec![block(&[], &[1], call(1, 1)), block(&[], &[], End::Return)];
    let Solution { effects, live_at_exit, .. } = solve(&[p1, p2, p3], &[]);
    let [p1, p2, p3] = [0, 1, 2].map(FunctionId::new);
    assert_eq!(effects.of_call[p1], effect(&[], &[0, 1, 2, 3], &[0, 1, 2]));
    assert_eq!(effects.of_call[p2], effect(&[1], &[2, 3], &[2]));
    assert_eq!(effects.of_call[p3], effect(&[], &[1, 2, 3], &[1, 2]));
    assert_eq!(live_at_exit[p2], set(&[0]));
    assert_eq!(effects.of_call[p2].live_before(live_at_exit[p2]), set(&[0, 1]));
    // From P3 through P2 to the use of R0 in P1 is not a valid path.
    assert_eq!(effects.of_call[p3].live_before(live_at_exit[p3]), set(&[]));
}

/// Four blocks and a call give three flow-summary edges; the text gives the label of E_A.
#[test]
fn the_graph_of_figure_4() {
    let routine = vec![
        block(&[1], &[2], jump(&[1, 2])),
        block(&[], &[3], jump(&[3])),
        block(&[], &[], call(1, 3)),
        block(&[], &[], End::Return),
    ];
    let Solution { graphs, .. } = solve(&[routine, vec![block(&[], &[], End::Return)]], &[]);
    let graph = &graphs[FunctionId::new(0)];
    assert_eq!(graph.edge_count(), 3 + 1);
    let Kind::Flow { first_edge, edge_count } = graph.nodes[graph.entry] else { unreachable!() };
    let mut edges = graph.edges(first_edge, edge_count).iter();
    let to_exit = edges.find(|edge| matches!(graph.nodes[edge.target], Kind::Exit)).unwrap();
    assert_eq!(to_exit.label, effect(&[1], &[2, 3], &[2, 3]));
}

/// The nodes and edges of a routine's graph, with branch nodes and without.
fn sizes(routine: Routine) -> [(usize, usize); 2] {
    let Solution { graphs, .. } = solve(&[routine, vec![block(&[], &[], End::Return)]], &[]);
    let graph = &graphs[FunctionId::new(0)];
    [(graph.nodes.len(), graph.edge_count()), size_without_branch_nodes(graph)]
}

/// A three-way branch in a loop, with a call in each case. The loop's head is the branch node.
#[test]
fn the_branch_node_of_figure_12() {
    let mut routine = vec![block(&[], &[], jump(&[1, 2, 3]))];
    routine.extend((0..3).map(|_| block(&[], &[], call(1, 0))));
    let [(nodes, edges), without] = sizes(routine);
    // The figure leaves out the edges from the entry, and those from each call to its return.
    assert_eq!(edges, 6 + 1 + 3);
    assert_eq!(without, (nodes - 1, 9 + 3 + 3));
}

/// Figure 12 unrolled once, so that no loop's head can stand in for the multiway branch.
#[test]
fn a_multiway_branch_gets_a_node_outside_loops_too() {
    for cases in [5, 200] {
        let (second, exit) = (cases + 1, 2 * cases + 2);
        let mut routine = Vec::new();
        for (switch, next) in [(0, second), (second, exit)] {
            routine.push(block(&[], &[], jump(&Vec::from_iter(switch + 1..next))));
            routine.extend((0..cases).map(|_| block(&[], &[], call(1, next))));
        }
        routine.push(block(&[], &[], End::Return));
        let [(nodes, edges), without] = sizes(routine);
        let from_entry_over_calls_and_to_exit = 4 * cases;
        assert_eq!(edges, 2 * cases + from_entry_over_calls_and_to_exit + 1);
        assert_eq!(without, (nodes - 2, cases * cases + from_entry_over_calls_and_to_exit));
    }
}

#[test]
fn a_saved_register_is_neither_defined_nor_killed() {
    let both = RegSet::new(&[RBX, RAX]);
    let routine = vec![(Effect { may_def: both, must_def: both, ..Effect::NONE }, End::Return)];
    let seen = solve(&[routine], &[]).effects.of_call[FunctionId::new(0)];
    assert_eq!((seen.may_def, seen.must_def), (RegSet::of(RAX), RegSet::of(RAX)));
}

/// What one register has been through on one path.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct History {
    maybe_written: bool,
    surely_written: bool,
}

impl History {
    fn then(self, next: Self) -> Self {
        Self {
            maybe_written: self.maybe_written || next.maybe_written,
            surely_written: self.surely_written || next.surely_written,
        }
    }
}

/// The paths from the start of a block: whether one reads the register's value from there, and the
/// histories of those that return.
#[derive(Clone, Default, PartialEq)]
struct Paths {
    reads: bool,
    returning: std::collections::BTreeSet<History>,
}

/// A solver for one register on the whole control-flow graph, with no summary graph and none of the
/// operations on [`Effect`]. A call is matched with its own return, so only valid paths count.
struct PlainSolver<'a> {
    program: &'a [Routine],
    register: RegSet,
    paths: Vec<Vec<Paths>>,
}

impl<'a> PlainSolver<'a> {
    fn new(program: &'a [Routine], register: RegSet) -> Self {
        let paths = program.iter().map(|routine| vec![Paths::default(); routine.len()]).collect();
        let mut solver = Self { program, register, paths };
        loop {
            let routines = (0..program.len()).map(|f| (0..program[f].len()).map(move |b| (f, b)));
            let next = routines.map(|r| r.map(|(f, b)| solver.through(f, b)).collect()).collect();
            if std::mem::replace(&mut solver.paths, next) == solver.paths {
                return solver;
            }
        }
    }

    fn of_effect(&self, effect: Effect) -> Paths {
        let history = History {
            maybe_written: effect.may_def.overlaps(self.register),
            surely_written: effect.must_def.overlaps(self.register),
        };
        Paths { reads: effect.uses.overlaps(self.register), returning: [history].into() }
    }

    fn of_callee(&self, callee: Callee) -> Paths {
        match callee {
            Callee::Function(function) => self.paths[function.index()][0].clone(),
            Callee::Unknown(effect) => self.of_effect(effect),
        }
    }

    fn through(&self, function: usize, block: usize) -> Paths {
        let (effect, end) = &self.program[function][block];
        let from = |block: Option<Block>| {
            block.map(|block| self.paths[function][block.index()].clone()).unwrap_or_default()
        };
        let ways = match *end {
            End::Jump(ref targets) => targets.iter().map(|&target| from(Some(target))).collect(),
            End::Return => vec![self.of_effect(Effect::NONE)],
            End::Call { callee, next, landing_pad } => vec![
                join(&self.of_callee(callee), &from(next)),
                join(&self.of_effect(abi::UNWINDING), &from(landing_pad)),
            ],
            End::TailCall { callee, otherwise } => vec![self.of_callee(callee), from(otherwise)],
        };
        let reads = ways.iter().any(|way| way.reads);
        let returning = ways.into_iter().flat_map(|way| way.returning).collect();
        join(&self.of_effect(*effect), &Paths { reads, returning })
    }

    fn live_at_exits(&self, unseen: &[RegSet]) -> Vec<bool> {
        let mut live: Vec<bool> = unseen.iter().map(|set| set.overlaps(self.register)).collect();
        for _ in self.program {
            for (caller, routine) in self.program.iter().enumerate() {
                let cfg = Cfg { ends: routine.iter().map(|(_, end)| end.clone()).collect() };
                for &block in Order::new(&cfg).nodes() {
                    let (callee, after) = match cfg.ends[block] {
                        End::Call { callee, next: Some(next), .. } => {
                            (callee, self.paths[caller][next.index()].clone())
                        }
                        End::TailCall { callee, .. } => (callee, self.of_effect(Effect::NONE)),
                        _ => continue,
                    };
                    if let Callee::Function(callee) = callee {
                        live[callee.index()] |= after.reads || after.keeps() && live[caller];
                    }
                }
            }
        }
        live
    }
}

impl Paths {
    /// Whether some path returns with the register's value still in it.
    fn keeps(&self) -> bool {
        self.returning.iter().any(|history| !history.surely_written)
    }
}

fn join(first: &Paths, second: &Paths) -> Paths {
    let pairs = first.returning.iter().flat_map(|a| second.returning.iter().map(|b| a.then(*b)));
    Paths { reads: first.reads || first.keeps() && second.reads, returning: pairs.collect() }
}

const FUNCTIONS: usize = 5;
const BLOCKS: usize = 9;

fn any_set() -> impl Strategy<Value = RegSet> {
    prop::collection::vec(0..R.len(), 0..2).prop_map(|numbers| set(&numbers))
}

fn any_effect() -> impl Strategy<Value = Effect> {
    (any_set(), any_set(), any_set()).prop_map(|(uses, maybe, must_def)| Effect {
        uses,
        may_def: maybe | must_def,
        must_def,
    })
}

fn any_end() -> impl Strategy<Value = End> {
    let maybe_block = |share| prop::option::weighted(share, (0..BLOCKS).prop_map(Block::new));
    let callee = || {
        prop_oneof![
            4 => (0..FUNCTIONS).prop_map(|index| Callee::Function(FunctionId::new(index))),
            1 => any_effect().prop_map(Callee::Unknown),
        ]
    };
    prop_oneof![
        4 => prop::collection::vec(0..BLOCKS, 1..4).prop_map(|targets| jump(&targets)),
        1 => prop::collection::vec(0..BLOCKS, 0..BLOCKS).prop_map(|targets| jump(&targets)),
        2 => Just(End::Return),
        4 => (callee(), maybe_block(0.9), maybe_block(0.1))
            .prop_map(|(callee, next, landing_pad)| End::Call { callee, next, landing_pad }),
        1 => (callee(), maybe_block(0.3))
            .prop_map(|(callee, otherwise)| End::TailCall { callee, otherwise }),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn summaries_equal_those_of_a_plain_solver(
        program in prop::collection::vec(
            prop::collection::vec((any_effect(), any_end()), BLOCKS),
            FUNCTIONS,
        ),
        unseen in prop::collection::vec(any_set(), FUNCTIONS),
    ) {
        let solution = solve(&program, &unseen);
        for register in R.map(RegSet::of) {
            let plain = PlainSolver::new(&program, register);
            for (function, live_at_exit) in plain.live_at_exits(&unseen).into_iter().enumerate() {
                let (paths, id) = (&plain.paths[function][0], FunctionId::new(function));
                let effect = solution.effects.of_call[id];
                let killed = paths.returning.iter().any(|history| history.maybe_written);
                prop_assert_eq!(effect.completes(), !paths.returning.is_empty());
                prop_assert_eq!(effect.uses.overlaps(register), paths.reads);
                prop_assert_eq!(effect.may_def.overlaps(register), killed);
                prop_assert_eq!(effect.must_def.overlaps(register), !paths.keeps());
                prop_assert_eq!(solution.live_at_exit[id].overlaps(register), live_at_exit);
                prop_assert_eq!(
                    effect.live_before(solution.live_at_exit[id]).overlaps(register),
                    paths.reads || paths.keeps() && live_at_exit
                );
            }
        }
    }
}
