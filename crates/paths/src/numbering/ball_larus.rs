//! Acyclic paths within a function.

use cranelift_entity::PrimaryMap;
use laneway_flow::{Block, Digraph, Edge};

use super::acyclic::Acyclic;
use super::counters::{Counters, Demand};
use super::register::Register;
use super::{Cut, PathId, Scheme, Weights};
use crate::probe::{Local, Place, Probes};
use crate::program::Ending;
use crate::{FunctionId, Program, Role, Step, Transfer, Walk};

pub struct BallLarus {
    pub functions: PrimaryMap<FunctionId, Acyclic>,
    counters: Counters,
}

impl BallLarus {
    pub fn new(program: &Program, cap: u64) -> Self {
        let functions: PrimaryMap<_, _> =
            program.functions.values().map(|function| Acyclic::new(function, cap)).collect();
        let demand = |paths: &Acyclic| Demand { paths: paths.path_count(), contexts: 1 };
        let counters = Counters::new(functions.values().map(demand));
        Self { functions, counters }
    }

    /// A register that sums the values of the `tracked` edges.
    pub fn register<'a>(
        &self,
        local: Local,
        (program, function): (&'a Program, FunctionId),
        weights: &Weights,
        tracked: impl Fn(Edge) -> bool,
    ) -> Register<'a> {
        let (graph, paths) = (&program.functions[function].graph, &self.functions[function]);
        let value = |edge| if tracked(edge) { paths.value(edge) } else { 0 };
        Register::new(local, (graph, &paths.order), weights, |edge| !paths.is_cut(edge), value)
    }

    /// Adds the probes that number and count the function's paths, after any that `probes` has.
    pub fn add_probes(
        &self,
        program: &Program,
        id: FunctionId,
        path: &Register,
        probes: &mut Probes,
    ) {
        let (graph, paths) = (&program.functions[id].graph, &self.functions[id]);
        debug_assert_eq!(paths.first_number(graph.entry()), 0, "locals start as zero");
        for &block in paths.order.nodes() {
            // The path is known as soon as its last block begins, which may never end.
            if graph.outgoing(block).is_empty() {
                probes.add(Place::Start(block), [self.counters.count(id, path.read(block))]);
            }
            for &edge in graph.outgoing(block) {
                if paths.is_cut(edge) {
                    let target = graph.target(edge);
                    let count = self.counters.count(id, path.read_across(edge));
                    let restart = path.write(target, paths.first_number(target));
                    probes.add(Place::Edge(edge), [count, restart]);
                } else {
                    probes.add(Place::Edge(edge), path.advance(edge));
                }
            }
        }
    }

    /// The steps of the `rest`th path from `start`.
    pub fn steps(
        &self,
        program: &Program,
        function: FunctionId,
        (start, rest): (Block, u64),
    ) -> impl Iterator<Item = Step> {
        let code = &program.functions[function];
        self.functions[function].follow(&code.graph, start, rest).map(move |(block, edge)| {
            let body = &code.blocks[block];
            let next = match edge {
                Some(edge) => Transfer::Edge(edge),
                None if body.ending == Ending::Return => Transfer::Return,
                None => Transfer::End,
            };
            Step { function, block, parts: 0..body.parts.len(), next }
        })
    }

    /// The function and start of the path with this program-wide number.
    pub fn start(&self, number: u64) -> Option<(FunctionId, (Block, u64))> {
        let located = self.counters.locate(PathId(number, 0))?;
        Some((located.function, self.functions[located.function].start(located.path)?))
    }
}

impl Scheme for BallLarus {
    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn cuts(&self, program: &Program) -> Vec<Cut> {
        let mut cuts = Vec::new();
        for (function, paths) in &self.functions {
            let code = &program.functions[function];
            let extra = |&edge: &Edge| paths.is_cut(edge) && !code.always_cuts(&paths.order, edge);
            cuts.extend(code.graph.edges().filter(extra).map(|edge| Cut::Edge(function, edge)));
        }
        cuts
    }

    fn probes(&self, program: &Program, function: FunctionId, weights: &Weights) -> Probes {
        let path = self.register(Local::Path, (program, function), weights, |_| true);
        let mut probes = Probes::default();
        self.add_probes(program, function, &path, &mut probes);
        probes
    }

    fn walk(&self, program: &Program, id: PathId) -> Option<Walk> {
        let (function, start) = self.start(id.0)?;
        let steps = self.steps(program, function, start).collect();
        Some(Walk { role: Role::Whole, steps, boundary: 0 })
    }
}
