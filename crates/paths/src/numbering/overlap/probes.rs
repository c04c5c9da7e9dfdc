//! The probes for overlapping paths (sections 2.3 and 3.3 of the paper).
//!
//! Two extensions can be under way at once. One began with the present Ball-Larus path, at the
//! entry or after a back edge, and is counted where that path ends. The other began where the last
//! call returned, and is counted there or at the next call.

use laneway_flow::{Block, Digraph, Edge};

use super::regions::Reach;
use super::{Overlap, PAIR};
use crate::numbering::acyclic::Acyclic;
use crate::numbering::mailbox::Mailbox;
use crate::numbering::register::Register;
use crate::numbering::{Scheme, Weights};
use crate::probe::{Action, Local, Mail, Place, Probes, Sum, Variable};
use crate::program::{Callee, Ending, Function, Site};
use crate::{FunctionId, Program};

const MAILBOX: Mailbox = Mailbox(&[Mail::Link, Mail::Addressee]);

/// An exposed function signs its answer with its address plus this. A library leaves no answer.
const SIGNATURE: u64 = 1;

struct Placer<'a> {
    overlap: &'a Overlap,
    program: &'a Program,
    id: FunctionId,
    function: &'a Function,
    paths: &'a Acyclic,
    first_number: u64,
    path: Register<'a>,
    extension: Register<'a>,
    continuation: Register<'a>,
    after_calls: Reach,
    probes: Probes,
}

pub fn place(overlap: &Overlap, program: &Program, id: FunctionId, weights: &Weights) -> Probes {
    let (function, paths) = (&program.functions[id], &overlap.whole.functions[id]);
    let register = |local, reach: &Reach| {
        let edges = reach.edges(&function.graph);
        overlap.whole.register(local, (program, id), weights, |edge| edges.contains(edge))
    };
    let after_calls = overlap.regions[id].reach_from_calls(function, paths);
    let mut placer = Placer {
        overlap,
        program,
        id,
        function,
        paths,
        first_number: overlap.counters().first_number(id),
        path: overlap.whole.register(Local::Path, (program, id), weights, |_| true),
        extension: register(
            Local::Extension,
            &overlap.regions[id].reach_from_starts(function, paths),
        ),
        continuation: register(Local::Continuation, &after_calls),
        after_calls,
        probes: Probes::default(),
    };
    placer.enter();
    for &block in paths.order.nodes() {
        function.sites(block).for_each(|site| placer.call(site));
        function.graph.outgoing(block).iter().for_each(|&edge| placer.edge(edge));
        if function.graph.outgoing(block).is_empty() {
            placer.leave(block);
        }
    }
    overlap.whole.add_probes(program, id, &placer.path, &mut placer.probes);
    placer.probes
}

impl Placer<'_> {
    fn enter(&mut self) {
        let place = Place::Start(self.function.graph.entry());
        self.probes.add(place, MAILBOX.receive(self.function.exposed));
        self.probes.add(place, [Action::set(Local::Previous, Local::Caller)]);
    }

    fn call(&mut self, site: Site) {
        let Site { block, call } = site;
        let number = self.overlap.site_numbers[&(self.id, site)];
        let exposed = match self.function.callee(site) {
            Callee::Direct(callee) => self.program.functions[callee].exposed,
            Callee::Indirect => true,
        };
        if call > 0 || self.is_pending_before(block) {
            self.probes.add(Place::BeforeCall(site), [count_return(self.continuation.read(block))]);
        }
        self.probes
            .add(Place::BeforeCall(site), Mailbox::send(self.path.read(block) + number, exposed));

        let take = Action::set(Local::Returned, Mail::Link);
        let answer = if exposed {
            Action::If {
                left: Mail::Addressee.into(),
                right: Sum::from(Variable::CalleeAddress) + SIGNATURE,
                equal: vec![take],
                different: vec![Action::set(Local::Returned, 0)],
            }
        } else {
            take
        };
        self.probes.add(Place::AfterCall(site), [answer, self.continuation.write(block, number)]);
    }

    fn edge(&mut self, edge: Edge) {
        let graph = &self.function.graph;
        let (place, target) = (Place::Edge(edge), graph.target(edge));
        let pending = self.after_calls.is_pending(graph.source(edge));
        if self.function.unwinding_site(edge).is_some() {
            self.probes.add(place, [Action::set(Local::Returned, 0)]);
        }
        if !self.paths.is_cut(edge) {
            self.probes.add(place, self.extension.advance(edge));
            self.probes.add(place, self.continuation.advance(edge).filter(|_| pending));
            return;
        }
        if pending {
            self.probes.add(place, [count_return(self.continuation.read_across(edge))]);
        }
        let previous = match self.paths.is_back_edge(graph, edge) {
            true => self.path.read_across(edge) + self.first_number,
            false => 0.into(),
        };
        let actions = [
            self.count_extension(self.extension.read_across(edge)),
            Action::Set(Local::Previous, previous),
            self.extension.write(target, self.paths.first_number(target)),
            // Nothing is pending now. Saying so frees two registers until the next call.
            Action::set(Local::Returned, 0),
            Action::set(Local::Continuation, 0),
        ];
        self.probes.add(place, actions);
    }

    fn leave(&mut self, block: Block) {
        self.probes.add(Place::Start(block), [self.count_extension(self.extension.read(block))]);
        if self.after_calls.is_pending(block) {
            self.probes.add(Place::End(block), [count_return(self.continuation.read(block))]);
        }
        let answer = Action::Post(Mail::Link, self.path.read(block) + self.first_number);
        let sign = Action::Post(Mail::Addressee, Sum::from(Variable::OwnAddress) + SIGNATURE);
        let actions = match (self.function.blocks[block].ending, self.function.exposed) {
            (Ending::Return, false) => vec![answer],
            (Ending::Return, true) => {
                vec![Action::if_zero(Local::Caller, MAILBOX.restore(), vec![answer, sign])]
            }
            (Ending::TailCall, _) => MAILBOX.restore(),
            _ => Vec::new(),
        };
        self.probes.add(Place::End(block), actions);
    }

    fn is_pending_before(&self, block: Block) -> bool {
        let graph = &self.function.graph;
        let pending = |edge| self.after_calls.is_pending(graph.source(edge));
        graph.incoming(block).iter().any(|&edge| !self.paths.is_cut(edge) && pending(edge))
    }

    /// There nearly always is a previous path, so this does not test for one.
    fn count_extension(&self, extension: Sum) -> Action {
        Action::CountInTable(Sum::from(Local::Previous) + PAIR, Some(extension + self.first_number))
    }
}

fn count_return(continuation: Sum) -> Action {
    let count = Action::CountInTable(Sum::from(Local::Returned) + PAIR, Some(continuation));
    Action::if_zero(Local::Returned, Vec::new(), vec![count])
}
