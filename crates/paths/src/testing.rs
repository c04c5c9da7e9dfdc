//! Small programs, and their profiles without compiling anything: the probes are interpreted.

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use laneway_flow::{Block, Edge, Graph};
use rustc_hash::FxHashMap;

use crate::file::Timelines;
use crate::probe::{Action, Local, Mail, Place, Probes, Sum, Variable};
use crate::program::{Body, Callee, Ending, Function, Outcome, Part, Site};
use crate::{FunctionId, Kind, Numbering, PathId, Profile, Program, Selection};

/// An exposed function whose parts have one instruction each, and whose last blocks return.
/// `calls` are `(block, callee)`.
pub fn function(name: &str, graph: Graph, calls: &[(usize, Callee)]) -> Function {
    let body = |block: Block| {
        let here = calls.iter().filter(|call| call.0 == block.index());
        let calls: Vec<Callee> = here.map(|call| call.1).collect();
        let outcomes = match graph.outgoing(block).len() {
            1 => vec![Outcome::Always],
            2 => vec![Outcome::True, Outcome::False],
            cases => (0..cases as i64).map(|case| Outcome::Cases(vec![case])).collect(),
        };
        Body {
            parts: vec![Part { instructions: 1, locations: Vec::new() }; calls.len() + 1],
            calls,
            ending: if outcomes.is_empty() { Ending::Return } else { Ending::Branch },
            is_barrier: false,
            branch: None,
            outcomes,
        }
    };
    let blocks = graph.blocks().map(body).collect();
    Function { name: name.to_owned(), location: None, graph, blocks, exposed: true, skipped: None }
}

pub fn program(functions: impl IntoIterator<Item = Function>) -> Program {
    let functions = functions.into_iter().collect();
    Program {
        name: "test".to_owned(),
        identity: "test".to_owned(),
        functions,
        ..Program::default()
    }
}

/// The full trace of one activation of a function.
#[derive(Clone, Debug)]
pub struct Run {
    pub function: FunctionId,
    pub blocks: Vec<Block>,
    /// What each call did, in order.
    pub calls: Vec<Called>,
}

#[derive(Clone, Debug)]
pub enum Called {
    /// If it throws, the caller takes the edge that catches, or else ends there and throws too.
    Function(Run),
    /// A library function, reached through a pointer, which calls these back and then returns.
    Library(Vec<Run>),
}

impl Run {
    pub fn new(function: usize, blocks: &[usize], callees: impl IntoIterator<Item = Self>) -> Self {
        Self {
            function: FunctionId::new(function),
            blocks: blocks.iter().copied().map(Block::new).collect(),
            calls: callees.into_iter().map(Called::Function).collect(),
        }
    }
}

/// The profile of `runs`, each of which enters an exposed function from outside.
pub fn profile(program: Program, kind: Kind, runs: &[Run]) -> Profile {
    interpret(Numbering::new(program, kind), |_| 0, runs, &mut || None)
}

/// The same with paths that overlap everywhere, and with each list of runs as a period.
pub fn divided_profile(program: Program, kind: Kind, periods: &[Vec<Run>]) -> Profile {
    let selection = Selection::hot(&program, |_, _| 0.0);
    let numbering = Numbering::selective(program, kind, Some(selection));
    let count =
        |(period, runs): (u8, &Vec<Run>)| count(&numbering, |_| 0, runs, period, &mut || None);
    let counts = (1..).zip(periods).flat_map(count).collect();
    let mut profile = Profile::empty(numbering);
    profile.add(counts);
    profile
}

/// Runs the probes. `signal` is asked before every action for a handler to interrupt it with.
pub(crate) fn interpret(
    numbering: Numbering,
    weight: impl Fn(Edge) -> u64,
    runs: &[Run],
    signal: &mut dyn FnMut() -> Option<Run>,
) -> Profile {
    let counts = count(&numbering, weight, runs, 0, signal);
    let mut profile = Profile::empty(numbering);
    profile.add(counts);
    profile
}

fn count(
    numbering: &Numbering,
    weight: impl Fn(Edge) -> u64,
    runs: &[Run],
    period: u8,
    signal: &mut dyn FnMut() -> Option<Run>,
) -> Timelines {
    let place = |(id, function): (FunctionId, &Function)| {
        let weights: SecondaryMap<_, _> = function.graph.edges().map(|e| (e, weight(e))).collect();
        numbering.probes(id, &weights)
    };
    let probes = &numbering.program().functions.iter().map(place).collect();
    let mut machine =
        Machine { numbering, probes, signal, mail: FxHashMap::default(), counts: Vec::new() };
    for run in runs {
        machine.run(run);
    }
    let counts = numbering.identify(machine.counts).expect("probes count only paths that exist");
    counts.into_iter().map(|(id, count)| (id, vec![(period, count)])).collect()
}

const LIBRARY_ADDRESS: u64 = 8;

fn address(function: FunctionId) -> u64 {
    (function.index() as u64 + 1) * 16
}

struct Machine<'a> {
    numbering: &'a Numbering,
    probes: &'a PrimaryMap<FunctionId, Probes>,
    signal: &'a mut dyn FnMut() -> Option<Run>,
    mail: FxHashMap<Mail, u64>,
    counts: Vec<(PathId, u64)>,
}

struct Frame {
    function: FunctionId,
    locals: FxHashMap<Local, u64>,
    callee_address: u64,
}

impl Machine<'_> {
    /// Tells whether the function returned, rather than threw.
    fn run(&mut self, run: &Run) -> bool {
        let function = &self.numbering.program().functions[run.function];
        let frame =
            &mut Frame { function: run.function, locals: FxHashMap::default(), callee_address: 0 };
        let mut calls = run.calls.iter();
        for (place, &block) in run.blocks.iter().enumerate() {
            let next = run.blocks.get(place + 1);
            let edge = next.and_then(|&next| function.graph.edge_between(block, next));
            self.reach(Place::Start(block), frame);
            for site in function.sites(block) {
                let returned =
                    self.call(site, calls.next().expect("the run has every call"), frame);
                if !returned && edge.and_then(|edge| function.unwinding_site(edge)) != Some(site) {
                    return false;
                }
            }
            self.reach(edge.map_or(Place::End(block), Place::Edge), frame);
        }
        run.blocks.last().is_some_and(|&last| function.blocks[last].ending != Ending::NoReturn)
    }

    fn call(&mut self, site: Site, called: &Called, frame: &mut Frame) -> bool {
        frame.callee_address = match called {
            Called::Function(run) => address(run.function),
            Called::Library(_) => LIBRARY_ADDRESS,
        };
        self.reach(Place::BeforeCall(site), frame);
        match called {
            Called::Function(run) if !self.run(run) => return false,
            Called::Function(_) => {}
            Called::Library(callbacks) => callbacks.iter().for_each(|run| _ = self.run(run)),
        }
        self.reach(Place::AfterCall(site), frame);
        true
    }

    fn reach(&mut self, place: Place, frame: &mut Frame) {
        self.perform(self.probes[frame.function].at(place), frame);
    }

    fn perform(&mut self, actions: &[Action], frame: &mut Frame) {
        for action in actions {
            if let Some(handler) = (self.signal)() {
                self.run(&handler);
            }
            let value = |sum: &Sum| self.evaluate(sum, frame);
            match action {
                Action::Set(local, sum) => _ = frame.locals.insert(*local, value(sum)),
                Action::Post(mail, sum) => _ = self.mail.insert(*mail, value(sum)),
                Action::CountInArray(index) => {
                    let key = self.numbering.array_key(value(index));
                    self.counts.push((key.expect("probes stay within the array"), 1));
                }
                Action::CountInTable(first, second) => {
                    let (first, second) = (value(first), second.as_ref().map(value));
                    assert!(first != 0 && second != Some(0), "zero marks a free entry");
                    self.counts.push((PathId(first, second.unwrap_or(0)), 1));
                }
                Action::If { left, right, equal, different } => {
                    self.perform(
                        if value(left) == value(right) { equal } else { different },
                        frame,
                    );
                }
            }
        }
    }

    fn evaluate(&self, sum: &Sum, frame: &Frame) -> u64 {
        sum.terms.iter().fold(sum.constant, |total, &(variable, factor)| {
            let value = match variable {
                Variable::Local(local) => frame.locals.get(&local).copied().unwrap_or(0),
                Variable::Mail(mail) => self.mail.get(&mail).copied().unwrap_or(0),
                Variable::OwnAddress => address(frame.function),
                Variable::CalleeAddress => frame.callee_address,
            };
            total.wrapping_add(value.wrapping_mul(factor))
        })
    }
}
