//! The probes for overlapping paths (sections 2.3 and 3.3 of the paper).
//!
//! Two extensions can be under way at once. One began with the present Ball-Larus path, at the
//! entry or after a back edge, and is counted where that path ends. The other began where the last
//! call returned, and is counted there or at the next call.
//!
//! No extension begins at a loop or a call that a selection leaves out.

use cranelift_entity::EntitySet;
use laneway_flow::{Block, Digraph, Edge};

use super::{NO_PATH, Overlap};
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
    /// The blocks that a path can have reached from a call.
    after_calls: EntitySet<Block>,
    probes: Probes,
}

pub fn place(overlap: &Overlap, program: &Program, id: FunctionId, weights: &Weights) -> Probes {
    let (function, paths) = (&program.functions[id], &overlap.whole.functions[id]);
    let graph = &function.graph;
    let mut placer = Placer {
        overlap,
        program,
        id,
        function,
        paths,
        first_number: overlap.counters().first_number(id),
        path: overlap.whole.register(graph, id, weights),
        after_calls: EntitySet::new(),
        probes: Probes::default(),
    };
    placer.enter();
    for &block in paths.order.nodes() {
        function.sites(block).for_each(|site| placer.call(site));
        graph.outgoing(block).iter().for_each(|&edge| placer.edge(edge));
        if graph.outgoing(block).is_empty() {
            placer.leave(block);
        }
    }
    let mut probes = std::mem::take(&mut placer.probes);
    let finish = |number, cut| placer.finish_path(number, cut);
    overlap.whole.add_probes(graph, id, &placer.path, &mut probes, finish);
    probes
}

/// Ball and Larus' probes, and the least that keeps the mail of other functions right.
pub fn place_unpaired(
    overlap: &Overlap,
    program: &Program,
    id: FunctionId,
    weights: &Weights,
) -> Probes {
    let (function, mut probes) =
        (&program.functions[id], overlap.whole.probes(program, id, weights));
    let mut calls = false;
    for &block in overlap.whole.functions[id].order.nodes() {
        for site in function.sites(block) {
            probes.add(
                Place::BeforeCall(site),
                no_first_half(overlap, program, function.callee(site)),
            );
            calls = true;
        }
    }
    // It may be a signal handler, whose callees would overwrite mail that is under way.
    if function.exposed && calls {
        probes.add(Place::Start(function.graph.entry()), MAILBOX.save());
        for (block, body) in &function.blocks {
            if matches!(body.ending, Ending::Return | Ending::TailCall) {
                probes.add(Place::End(block), MAILBOX.restore());
            }
        }
    }
    probes
}

fn forget_return() -> [Action; 2] {
    [Action::set(Local::Returned, 0), Action::set(Local::Rebase, 0)]
}

/// Tells a callee that its first path extends none. An exposed one knows that from having no mail.
fn no_first_half(overlap: &Overlap, program: &Program, callee: Callee) -> Option<Action> {
    let Callee::Direct(id) = callee else { return None };
    (overlap.pairs_in(id) && !program.functions[id].exposed)
        .then(|| Action::post(Mail::Link, NO_PATH))
}

impl Placer<'_> {
    fn enter(&mut self) {
        let place = Place::Start(self.function.graph.entry());
        self.probes.add(place, MAILBOX.receive(self.function.exposed));
        self.probes.add(place, [Action::set(Local::Previous, Local::Caller)]);
        if self.function.exposed {
            let from_outside = vec![Action::set(Local::Previous, NO_PATH)];
            self.probes.add(place, [Action::if_zero(Local::Caller, from_outside, Vec::new())]);
        }
    }

    fn finish_path(&self, number: Sum, cut: Option<Edge>) -> Vec<Action> {
        let number = number + self.first_number;
        let count = Action::CountInTable(Local::Previous.into(), Some(number.clone()));
        let graph = &self.function.graph;
        let extends = |edge| {
            self.paths.is_back_edge(graph, edge)
                && self.overlap.selects(|it| it.loops.contains(&(self.id, graph.target(edge))))
        };
        match cut.map(extends) {
            Some(true) => vec![count, Action::Set(Local::Previous, number)],
            Some(false) => vec![count, Action::set(Local::Previous, NO_PATH)],
            None => vec![count],
        }
    }

    fn pass_over(&mut self, site: Site) {
        let place = Place::BeforeCall(site);
        self.count_return(place, site.block, self.path.read(site.block));
        if self.after_calls.remove(site.block) {
            self.probes.add(place, forget_return());
        }
        self.probes
            .add(place, no_first_half(self.overlap, self.program, self.function.callee(site)));
    }

    fn call(&mut self, site: Site) {
        if !self.overlap.selects(|it| it.calls.contains(&(self.id, site.block))) {
            return self.pass_over(site);
        }
        let number = self.overlap.site_numbers[&(self.id, site)];
        let so_far = self.path.read(site.block);
        let exposed = match self.function.callee(site) {
            Callee::Direct(callee) => self.program.functions[callee].exposed,
            Callee::Indirect => true,
        };
        self.count_return(Place::BeforeCall(site), site.block, so_far.clone());
        self.probes.add(Place::BeforeCall(site), Mailbox::send(so_far.clone() + number, exposed));

        let mut answer = Action::set(Local::Returned, Mail::Link);
        if exposed {
            answer = Action::If {
                left: Mail::Addressee.into(),
                right: Sum::from(Variable::CalleeAddress) + SIGNATURE,
                equal: vec![answer],
                different: vec![Action::set(Local::Returned, 0)],
            };
        }
        let rebase = Action::Set(Local::Rebase, Sum::from(number) - so_far);
        self.probes.add(Place::AfterCall(site), [answer, rebase]);
        self.after_calls.insert(site.block);
    }

    fn edge(&mut self, edge: Edge) {
        let graph = &self.function.graph;
        let (place, source) = (Place::Edge(edge), graph.source(edge));
        if !self.after_calls.contains(source) {
            return;
        }
        if self.function.unwinding_site(edge).is_some() {
            self.probes.add(place, forget_return());
        } else if self.paths.is_cut(edge) {
            self.count_return(place, source, self.path.read_across(edge));
            self.probes.add(place, forget_return());
        } else {
            self.after_calls.insert(graph.target(edge));
        }
    }

    fn leave(&mut self, block: Block) {
        self.count_return(Place::End(block), block, self.path.read(block));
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

    /// Counts the path of Type II that is under way in `block`, if one is.
    fn count_return(&mut self, place: Place, block: Block, so_far: Sum) {
        if self.after_calls.contains(block) {
            let count = Action::CountInTable(Local::Returned.into(), Some(so_far + Local::Rebase));
            self.probes.add(place, [Action::if_zero(Local::Returned, Vec::new(), vec![count])]);
        }
    }
}
