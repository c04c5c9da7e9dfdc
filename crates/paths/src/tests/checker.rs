//! Derives each kind's paths from a full trace, by their definitions and without any numbers.
//!
//! Of a numbering it takes only the choices: where it cut for overflow, and which calls it linked.

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph, Edge, Order};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::probe::Place;
use crate::program::{Callee, Ending, Function, Site};
use crate::testing::{Called, Run};
use crate::{Cut, FunctionId, Kind, Numbering, Program, Role, Selection, Step, Transfer, Walk};

pub struct Checker {
    program: Program,
    kind: Kind,
    selection: Option<Selection>,
    cuts: FxHashSet<Cut>,
    links: FxHashSet<(FunctionId, Site)>,
    pub counts: FxHashMap<Walk, u64>,
}

/// How an activation ended.
enum Exit {
    /// With its last Ball-Larus path, or the interprocedural path so far.
    Returned(Vec<Step>),
    TailCalled,
    Threw,
}

impl Checker {
    pub fn new(numbering: &Numbering) -> Self {
        let mut checker = Self {
            program: numbering.program().clone(),
            kind: numbering.kind(),
            selection: numbering.selection().cloned(),
            cuts: numbering.cuts().into_iter().collect(),
            links: FxHashSet::default(),
            counts: FxHashMap::default(),
        };
        if matches!(checker.kind, Kind::Piecewise | Kind::Context) {
            checker.read_links(numbering);
        }
        checker
    }

    fn read_links(&mut self, numbering: &Numbering) {
        for (id, function) in &numbering.program().functions {
            let probes = numbering.probes(id, &SecondaryMap::new());
            for site in Order::new(&function.graph).nodes().iter().flat_map(|&b| function.sites(b))
            {
                if !probes.at(Place::AfterCall(site)).is_empty() {
                    self.links.insert((id, site));
                } else if let Callee::Direct(callee) = function.callee(site) {
                    let excused = self.cuts.contains(&Cut::Call(id, site))
                        || self.can_call(callee, id)
                        || !always_answers(&self.program.functions[callee]);
                    assert!(excused, "{id} passes over {site:?} without a reason");
                }
            }
        }
    }

    fn can_call(&self, from: FunctionId, to: FunctionId) -> bool {
        reaches(from, to, |caller| {
            let calls = self.program.functions[caller].blocks.values().flat_map(|body| &body.calls);
            let direct = |&callee| if let Callee::Direct(id) = callee { Some(id) } else { None };
            calls.filter_map(direct).collect()
        })
    }

    /// Counts the paths of a run that was entered from outside.
    pub fn add(&mut self, run: &Run) {
        self.enter_afresh(run);
    }

    fn enter_afresh(&mut self, run: &Run) -> Exit {
        if !matches!(self.kind, Kind::Piecewise | Kind::Context) {
            return self.within_function(run, Vec::new());
        }
        let exit = self.across_functions(run, Vec::new());
        if let Exit::Returned(path) = &exit {
            self.count_interprocedural(path.clone());
        }
        exit
    }

    fn count(&mut self, role: Role, boundary: usize, steps: Vec<Step>) {
        *self.counts.entry(Walk { role, steps, boundary }).or_default() += 1;
    }

    fn is_back_edge(&self, id: FunctionId, edge: Edge) -> bool {
        let graph = &self.program.functions[id].graph;
        Order::new(graph).is_back_edge(graph.source(edge), graph.target(edge))
    }

    fn is_cut(&self, id: FunctionId, edge: Edge) -> bool {
        let function = &self.program.functions[id];
        function.blocks[function.graph.target(edge)].is_barrier
            || self.is_back_edge(id, edge)
            || self.cuts.contains(&Cut::Edge(id, edge))
    }

    /// Ball-Larus and overlapping paths. `previous` is the caller's path to the call.
    fn within_function(&mut self, run: &Run, mut previous: Vec<Step>) -> Exit {
        let function = self.program.functions[run.function].clone();
        let mut calls = run.calls.iter();
        let (mut path, mut returned, mut since_return) = (Vec::new(), Vec::new(), Vec::new());
        for whole in steps_of(run, &function) {
            path.push(whole.clone());
            since_return.push(whole.clone());
            if function.graph.outgoing(whole.block).is_empty() {
                self.end_path(&previous, &path);
            }
            for site in function.sites(whole.block) {
                let last = since_return.last_mut().unwrap();
                (last.parts.end, last.next) = (site.call + 1, Transfer::End);
                self.extend(&std::mem::take(&mut returned), &since_return);
                let mut to_call = path.clone();
                *to_call.last_mut().unwrap() =
                    Step { parts: 0..site.call + 1, next: Transfer::Call, ..whole };
                match self
                    .call(calls.next().unwrap(), |this, run| this.within_function(run, to_call))
                {
                    Some(Exit::Returned(steps)) => returned = steps,
                    Some(Exit::Threw) if !catches(&function, site, &whole) => return Exit::Threw,
                    _ => {}
                }
                since_return = vec![Step { parts: site.call + 1..whole.parts.end, ..whole }];
            }
            match whole.next {
                Transfer::Edge(edge) if !self.is_cut(run.function, edge) => continue,
                Transfer::Edge(edge) => {
                    self.end_path(&previous, &path);
                    previous = std::mem::take(&mut path);
                    previous.retain(|_| self.is_back_edge(run.function, edge));
                }
                _ => {}
            }
            self.extend(&std::mem::take(&mut returned), &since_return);
        }
        exit_of(&function, path)
    }

    fn call(
        &mut self,
        called: &Called,
        follow: impl FnOnce(&mut Self, &Run) -> Exit,
    ) -> Option<Exit> {
        match called {
            Called::Function(run) => Some(follow(self, run)),
            Called::Library(callbacks) => {
                callbacks.iter().for_each(|run| self.add(run));
                None
            }
        }
    }

    fn end_path(&mut self, previous: &[Step], path: &[Step]) {
        self.count(Role::Whole, 0, path.to_vec());
        self.extend(previous, path);
    }

    /// Counts `first`, with as much of `second` as the degree allows.
    fn extend(&mut self, first: &[Step], second: &[Step]) {
        let (Kind::Overlap { degree: Some(degree) }, Some(joint)) = (self.kind, first.last())
        else {
            return;
        };
        let role = match joint.next {
            Transfer::Call => Role::Call,
            Transfer::Return => Role::Return,
            _ => Role::Loop,
        };
        let (id, header) = (second[0].function, second[0].block);
        let is_selected = self.selection.as_ref().is_none_or(|it| {
            let has_call = |step: &Step| it.calls.contains(&(step.function, step.block));
            match role {
                Role::Call => has_call(joint) && it.functions.contains(&id),
                Role::Return => has_call(&second[0]) && it.functions.contains(&joint.function),
                _ => it.loops.contains(&(id, header)),
            }
        });
        if !is_selected {
            return;
        }
        let graph = &self.program.functions[id].graph;
        let stays = |edge: Edge| {
            !self.is_cut(id, edge)
                && (role != Role::Loop || self.in_loop(id, header, graph.target(edge)))
        };
        let mut steps = first.to_vec();
        let mut predicates = 0;
        for step in second {
            let ways = graph.outgoing(step.block);
            predicates += u32::from(ways.len() > 1);
            let is_last = predicates == degree + 1 || !ways.iter().any(|&edge| stays(edge));
            steps.push(Step {
                next: if is_last { Transfer::End } else { step.next },
                ..step.clone()
            });
            if is_last || !matches!(step.next, Transfer::Edge(edge) if stays(edge)) {
                break;
            }
        }
        self.count(role, first.len(), steps);
    }

    fn in_loop(&self, id: FunctionId, header: Block, block: Block) -> bool {
        let graph = &self.program.functions[id].graph;
        let order = Order::new(graph);
        let not_earlier = |&next: &Block| order.rank(next) >= order.rank(header);
        reaches(block, header, |from| graph.successors(from).filter(not_earlier).collect())
    }

    /// Context paths, of which piecewise paths are the active suffixes.
    fn across_functions(&mut self, run: &Run, context: Vec<Step>) -> Exit {
        let function = self.program.functions[run.function].clone();
        let entry = function.graph.entry();
        let surrogate =
            Step { function: run.function, block: entry, parts: 0..0, next: Transfer::Surrogate };
        let restart = || [&context[..], std::slice::from_ref(&surrogate)].concat();
        let (mut calls, mut path) = (run.calls.iter(), context.clone());
        'blocks: for mut rest in steps_of(run, &function) {
            for site in function.sites(rest.block) {
                let linked = self.links.contains(&(run.function, site));
                let to_call =
                    Step { parts: rest.parts.start..site.call + 1, next: Transfer::Call, ..rest };
                let exit = self.call(calls.next().unwrap(), |this, callee| match linked {
                    true => this.across_functions(callee, [&path[..], &[to_call]].concat()),
                    false => this.enter_afresh(callee),
                });
                match exit {
                    Some(Exit::Threw) if !catches(&function, site, &rest) => return Exit::Threw,
                    Some(Exit::Threw) if linked => {
                        path = restart();
                        continue 'blocks;
                    }
                    Some(Exit::Returned(steps)) if linked => {
                        (path, rest.parts.start) = (steps, site.call + 1)
                    }
                    _ => {}
                }
            }
            path.push(rest.clone());
            match rest.next {
                Transfer::Edge(edge) if self.is_cut(run.function, edge) => {
                    self.count_interprocedural(std::mem::replace(&mut path, restart()));
                }
                Transfer::End => self.count_interprocedural(path.clone()),
                _ => {}
            }
        }
        exit_of(&function, path)
    }

    fn count_interprocedural(&mut self, mut steps: Vec<Step>) {
        let surrogate = steps.iter().rposition(|step| step.next == Transfer::Surrogate);
        let active = surrogate.map_or(0, |place| place + 1);
        match self.kind {
            Kind::Context => self.count(Role::Whole, active, steps),
            _ => self.count(Role::Whole, 0, steps.split_off(active)),
        }
    }
}

/// A step for each block of the run.
fn steps_of(run: &Run, function: &Function) -> Vec<Step> {
    let step = |(place, &block): (usize, &Block)| {
        let body = &function.blocks[block];
        let next = match run.blocks.get(place + 1) {
            Some(&next) => Transfer::Edge(function.graph.edge_between(block, next).unwrap()),
            None if body.ending == Ending::Return => Transfer::Return,
            None => Transfer::End,
        };
        Step { function: run.function, block, parts: 0..body.parts.len(), next }
    };
    run.blocks.iter().enumerate().map(step).collect()
}

fn catches(function: &Function, site: Site, step: &Step) -> bool {
    matches!(step.next, Transfer::Edge(edge) if function.unwinding_site(edge) == Some(site))
}

fn exit_of(function: &Function, path: Vec<Step>) -> Exit {
    match function.blocks[path.last().unwrap().block].ending {
        Ending::Return => Exit::Returned(path),
        Ending::TailCall => Exit::TailCalled,
        _ => Exit::Threw,
    }
}

/// Whether the function can return, and only by a return of its own.
fn always_answers(function: &Function) -> bool {
    let order = Order::new(&function.graph);
    let has = |ending| order.nodes().iter().any(|&block| function.blocks[block].ending == ending);
    has(Ending::Return) && !has(Ending::TailCall)
}

fn reaches<T: Copy + PartialEq>(from: T, to: T, next: impl Fn(T) -> Vec<T>) -> bool {
    let mut found = vec![from];
    let mut done = 0;
    while let Some(&node) = found.get(done) {
        let new: Vec<T> = next(node).into_iter().filter(|node| !found.contains(node)).collect();
        found.extend(new);
        done += 1;
    }
    found.contains(&to)
}
