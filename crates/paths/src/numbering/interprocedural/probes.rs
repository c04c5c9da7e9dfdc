//! The probes for context and piecewise paths.
//!
//! A linked call sends the callee its context. The callee answers with the number of the path by
//! which it returned and, for piecewise paths, with its context again: zero if it forgot it.

use laneway_flow::{Block, Digraph, Edge};

use super::Interprocedural;
use super::forward::{Crossing, Forward, Link};
use crate::numbering::Weights;
use crate::numbering::mailbox::Mailbox;
use crate::numbering::register::Register;
use crate::probe::{Action, Local, Mail, Place, Probes, Sum};
use crate::program::{Callee, Ending, Function, Site};
use crate::{FunctionId, Program};

const MAILBOX: Mailbox = Mailbox(&[Mail::Link, Mail::Result, Mail::Addressee]);

struct Placer<'a> {
    scheme: &'a Interprocedural,
    program: &'a Program,
    id: FunctionId,
    function: &'a Function,
    paths: &'a Forward,
    path: Register<'a>,
    probes: Probes,
}

pub fn place(
    scheme: &Interprocedural,
    program: &Program,
    id: FunctionId,
    weights: &Weights,
) -> Probes {
    let (function, paths) = (&program.functions[id], &scheme.functions[&id]);
    let continues = |edge| matches!(paths.edges[edge], Crossing::Continues(_));
    let value = |edge| match paths.edges[edge] {
        Crossing::Continues(value) | Crossing::Ends(value) => value,
        Crossing::Unwinds | Crossing::Unreachable => 0,
    };
    let path = Register::new(&function.graph, &paths.order, weights, continues, value);
    let mut placer =
        Placer { scheme, program, id, function, paths, path, probes: Probes::default() };
    placer.enter();
    for &block in paths.order.nodes() {
        for site in function.sites(block) {
            match paths.links.get(&site) {
                Some(&link) => placer.linked_call(site, link),
                None => placer.summary_call(site),
            }
        }
        function.graph.outgoing(block).iter().for_each(|&edge| placer.edge(edge));
        if function.graph.outgoing(block).is_empty() {
            placer.leave(block);
        }
    }
    placer.probes
}

impl Placer<'_> {
    /// Whether a path can begin at the function's entry.
    fn starts_paths(&self, function: FunctionId) -> bool {
        self.program.functions[function].exposed || self.scheme.called_afresh[function]
    }

    /// Whether the function needs to hear from its callers.
    fn listens(&self, function: FunctionId) -> bool {
        self.scheme.linked[function]
            && (self.starts_paths(function) || !self.scheme.functions[&function].runs_through)
    }

    /// Whether the function may be a signal handler that overwrites the mail.
    fn must_restore(&self) -> bool {
        let calls = self.function.blocks.values().any(|body| !body.calls.is_empty());
        self.function.exposed && (calls || self.listens(self.id))
    }

    fn enter(&mut self) {
        let place = Place::Start(self.function.graph.entry());
        if self.listens(self.id) {
            self.probes.add(place, MAILBOX.receive(self.function.exposed));
            let context = Action::set(Local::Context, Local::Caller);
            self.probes.add(place, (!self.paths.runs_through).then_some(context));
        } else if self.must_restore() {
            self.probes.add(place, MAILBOX.save());
        }
    }

    fn linked_call(&mut self, site: Site, link: Link) {
        let so_far = self.path.read(site.block);
        let first_context = self.scheme.contexts.first_numbers.get(&(self.id, site));
        if self.listens(link.callee) {
            // A callee that runs through asks only whether it was linked.
            let context = first_context.map_or(1.into(), |&first| {
                Sum::from(Local::Context) * link.paths_before + so_far.clone() + first
            });
            let exposed = self.program.functions[link.callee].exposed;
            self.probes.add(Place::BeforeCall(site), Mailbox::send(context, exposed));
        }
        if first_context.is_some() && !self.scheme.keeps_context {
            let forget = Action::if_zero(Mail::Link, self.restart(site.block), Vec::new());
            self.probes.add(Place::AfterCall(site), [forget]);
        }
        let append = self.path.write(site.block, so_far * link.paths_through + Mail::Result);
        self.probes.add(Place::AfterCall(site), [append]);
    }

    fn summary_call(&mut self, site: Site) {
        if let Callee::Direct(callee) = self.function.callee(site)
            && self.listens(callee)
            && !self.program.functions[callee].exposed
        {
            self.probes.add(Place::BeforeCall(site), [Action::post(Mail::Link, 0)]);
        }
    }

    fn edge(&mut self, edge: Edge) {
        let place = Place::Edge(edge);
        let crossing = self.paths.edges[edge];
        if let Crossing::Continues(_) = crossing {
            return self.probes.add(place, self.path.advance(edge));
        }
        if let Crossing::Ends(_) = crossing {
            self.probes
                .add(place, [self.scheme.counters.count(self.id, self.path.read_across(edge))]);
        }
        self.probes.add(place, self.restart(self.function.graph.target(edge)));
    }

    fn restart(&self, block: Block) -> Vec<Action> {
        let forget = (!self.scheme.keeps_context).then(|| Action::set(Local::Context, 0));
        [self.path.write(block, 0)].into_iter().chain(forget).collect()
    }

    fn leave(&mut self, block: Block) {
        let ending = self.function.blocks[block].ending;
        let number = self.path.read(block) + self.paths.exits[block];
        let mut finish = vec![self.scheme.counters.count(self.id, number.clone())];
        if ending != Ending::NoReturn && self.must_restore() {
            finish.extend(MAILBOX.restore());
        }
        let mut answer = vec![Action::Post(Mail::Result, number)];
        if !self.scheme.keeps_context && !self.paths.runs_through {
            answer.push(Action::post(Mail::Link, Local::Context));
        }
        let actions = if ending != Ending::Return || !self.scheme.linked[self.id] {
            finish
        } else if self.starts_paths(self.id) {
            vec![Action::if_zero(Local::Caller, finish, answer)]
        } else {
            answer
        };
        self.probes.add(Place::End(block), actions);
    }
}
