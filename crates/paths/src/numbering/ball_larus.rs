//! Acyclic paths within a function.

use cranelift_entity::PrimaryMap;
use laneway_flow::{Block, Digraph, Edge, Graph};

use super::acyclic::Acyclic;
use super::counters::{Counters, Demand};
use super::register::Register;
use super::{Cut, PathId, Scheme, Weights};
use crate::probe::{Action, Place, Probes, Sum};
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

    /// The register that holds the number of the path so far.
    pub fn register<'a>(
        &self,
        graph: &'a Graph,
        function: FunctionId,
        weights: &Weights,
    ) -> Register<'a> {
        let paths = &self.functions[function];
        Register::new(
            graph,
            &paths.order,
            weights,
            |edge| !paths.is_cut(edge),
            |edge| paths.value(edge),
        )
    }

    /// Adds the probes that number the function's paths, after any that `probes` has. `finish`
    /// makes the actions for a finished path, given its number and the edge that cut it.
    pub fn add_probes(
        &self,
        graph: &Graph,
        function: FunctionId,
        path: &Register<'_>,
        probes: &mut Probes,
        finish: impl Fn(Sum, Option<Edge>) -> Vec<Action>,
    ) {
        let paths = &self.functions[function];
        debug_assert_eq!(paths.first_number(graph.entry()), 0, "locals start as zero");
        for &block in paths.order.nodes() {
            // The path is known as soon as its last block begins, which may never end.
            if graph.outgoing(block).is_empty() {
                probes.add(Place::Start(block), finish(path.read(block), None));
            }
            for &edge in graph.outgoing(block) {
                let (place, target) = (Place::Edge(edge), graph.target(edge));
                if paths.is_cut(edge) {
                    probes.add(place, finish(path.read_across(edge), Some(edge)));
                    probes.add(place, [path.write(target, paths.first_number(target))]);
                } else {
                    probes.add(place, path.advance(edge));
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
        let (graph, mut probes) = (&program.functions[function].graph, Probes::default());
        let count = |number, _| vec![self.counters.count(function, number)];
        self.add_probes(
            graph,
            function,
            &self.register(graph, function, weights),
            &mut probes,
            count,
        );
        probes
    }

    fn walk(&self, program: &Program, id: PathId) -> Option<Walk> {
        let (function, start) = self.start(id.0)?;
        let steps = self.steps(program, function, start).collect();
        Some(Walk { role: Role::Whole, steps, boundary: 0 })
    }
}
