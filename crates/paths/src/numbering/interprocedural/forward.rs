//! Numbers one function's paths, those through its linked callees included.
//!
//! This mirrors Ball and Larus: an edge's value is the number of paths that *enter its target* by
//! earlier edges. So at every point the paths so far are numbered densely from zero, which keeps
//! contexts small, and a linked call appends its callee's path as one more digit.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph, Edge, Order};
use rustc_hash::FxHashMap;

use crate::numbering::Ranges;
use crate::program::{Callee, Ending, Function, Site};
use crate::{FunctionId, Program, Step, Transfer};

/// A call is linked only while the paths to its return number at most this. Longer paths than these
/// seldom repeat, and would fill the table.
const LINK_LIMIT: u64 = 1 << 32;

/// A call is linked only if no path through the callee has more steps than this. Nested calls
/// without branches add no numbers, but can make a path exponentially long.
const CALLEE_STEP_LIMIT: u64 = 2048;

pub type Functions = FxHashMap<FunctionId, Forward>;

pub struct Forward {
    pub order: Order<Block>,
    pub links: BTreeMap<Site, Link>,
    pub edges: SecondaryMap<Edge, Crossing>,
    /// How each path enters each block. `None` is by a surrogate edge, or as the entry.
    arrivals: SecondaryMap<Block, Ranges<Option<Edge>>>,
    /// Where each path ends. Those that return come first.
    pub ends: Ranges<(Block, Transfer)>,
    /// The first number of the paths that end in each block without successors.
    pub exits: SecondaryMap<Block, u64>,
    /// How many paths return. Zero if calls to this function cannot be linked.
    returning: u64,
    most_steps: u64,
    /// Whether every path that enters the function returns from it.
    pub runs_through: bool,
    pub overflowing_edges: Vec<Edge>,
    pub overflowing_calls: Vec<Site>,
}

#[derive(Clone, Copy)]
pub struct Link {
    pub callee: FunctionId,
    pub paths_before: u64,
    pub paths_through: u64,
}

/// What an edge does to a path.
#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub enum Crossing {
    /// It adds this to the path's number.
    Continues(u64),
    /// It ends the path, and adds this to its number. The next starts by a surrogate edge.
    Ends(u64),
    /// A linked callee threw, and the path ended there. The next starts by a surrogate edge.
    Unwinds,
    #[default]
    Unreachable,
}

/// The paths to some point.
#[derive(Clone, Copy, Default)]
struct Paths {
    count: u64,
    most_steps: u64,
}

impl Forward {
    /// `callees` has every function that this one calls, unless the call is recursive.
    pub fn new(
        function: &Function,
        callees: &Functions,
        cap: u64,
        may_link: impl Fn(Site) -> bool,
    ) -> Self {
        let order = Order::new(&function.graph);
        let mut this = Self {
            order: order.clone(),
            links: BTreeMap::new(),
            edges: SecondaryMap::new(),
            arrivals: SecondaryMap::with_default(Ranges::starting_at(0)),
            ends: Ranges::starting_at(0),
            exits: SecondaryMap::new(),
            returning: 0,
            most_steps: 0,
            runs_through: false,
            overflowing_edges: Vec::new(),
            overflowing_calls: Vec::new(),
        };
        let mut leaving: SecondaryMap<Block, Paths> = SecondaryMap::new();
        for &block in order.nodes() {
            let mut paths = this.number_arrivals(function, block, &leaving);
            for site in function.sites(block) {
                let room = if may_link(site) { cap.min(LINK_LIMIT) } else { 0 };
                this.link(function, site, callees, room, &mut paths);
            }
            this.classify_edges(function, block, paths.count > cap);
            leaving[block] = paths;
        }
        this.number_ends(function, &leaving);
        this.runs_through = this.returning == this.ends.end
            && !this.edges.values().any(|&crossing| crossing == Crossing::Unwinds)
            && this.links.values().all(|link| callees[&link.callee].runs_through);
        this
    }

    fn number_arrivals(
        &mut self,
        function: &Function,
        block: Block,
        leaving: &SecondaryMap<Block, Paths>,
    ) -> Paths {
        let graph = &function.graph;
        let restarts = |&edge: &Edge| {
            self.order.is_back_edge(graph.source(edge), block)
                || matches!(self.edges[edge], Crossing::Ends(_) | Crossing::Unwinds)
        };
        if block == graph.entry() || graph.incoming(block).iter().any(restarts) {
            self.arrivals[block].push(None, 1);
        }
        let mut most_steps = 0;
        for &edge in graph.incoming(block) {
            if let Crossing::Continues(value) = &mut self.edges[edge] {
                let before = leaving[graph.source(edge)];
                *value = self.arrivals[block].push(Some(edge), before.count);
                most_steps = before.most_steps.max(most_steps);
            }
        }
        Paths { count: self.arrivals[block].end, most_steps: most_steps + 1 }
    }

    fn link(
        &mut self,
        function: &Function,
        site: Site,
        callees: &Functions,
        room: u64,
        paths: &mut Paths,
    ) {
        let Callee::Direct(callee) = function.callee(site) else { return };
        let Some(through) = callees.get(&callee).filter(|found| found.returning > 0) else {
            return;
        };
        let count = paths.count.saturating_mul(through.returning);
        if count > room || through.most_steps > CALLEE_STEP_LIMIT {
            self.overflowing_calls.push(site);
            return;
        }
        let link = Link { callee, paths_before: paths.count, paths_through: through.returning };
        self.links.insert(site, link);
        *paths = Paths { count, most_steps: paths.most_steps + through.most_steps + 1 };
    }

    fn classify_edges(&mut self, function: &Function, block: Block, overflows: bool) {
        for &edge in function.graph.outgoing(block) {
            let unwinds =
                function.unwinding_site(edge).is_some_and(|s| self.links.contains_key(&s));
            self.edges[edge] = if unwinds {
                Crossing::Unwinds
            } else if function.always_cuts(&self.order, edge) {
                Crossing::Ends(0)
            } else if overflows {
                self.overflowing_edges.push(edge);
                Crossing::Ends(0)
            } else {
                Crossing::Continues(0)
            };
        }
    }

    fn number_ends(&mut self, function: &Function, leaving: &SecondaryMap<Block, Paths>) {
        let ending_in = |ending| {
            self.order.nodes().iter().copied().filter(move |&b| function.blocks[b].ending == ending)
        };
        for block in ending_in(Ending::Return) {
            self.exits[block] = self.ends.push((block, Transfer::Return), leaving[block].count);
            self.most_steps = self.most_steps.max(leaving[block].most_steps);
        }
        // After a tail call, the caller would find no answer.
        if ending_in(Ending::TailCall).next().is_none() {
            self.returning = self.ends.end;
        }
        for block in ending_in(Ending::TailCall).chain(ending_in(Ending::NoReturn)) {
            self.exits[block] = self.ends.push((block, Transfer::End), leaving[block].count);
        }
        for edge in function.graph.edges() {
            if let Crossing::Ends(value) = &mut self.edges[edge] {
                let source = function.graph.source(edge);
                *value = self.ends.push((source, Transfer::Edge(edge)), leaving[source].count);
            }
        }
    }
}

/// Spells out paths from their ends.
pub struct Tracer<'a> {
    pub program: &'a Program,
    pub functions: &'a Functions,
    pub reversed: Vec<Step>,
}

impl Tracer<'_> {
    pub fn trace_path(&mut self, function: FunctionId, number: u64) -> Option<()> {
        let ((block, next), number) = self.functions[&function].ends.find(number)?;
        let parts = 0..self.program.functions[function].blocks[block].parts.len();
        self.trace_back(Step { function, block, parts, next }, number)
    }

    /// Traces the path with this `number` among those to the end of `step`, back to the entry.
    pub fn trace_back(&mut self, mut step: Step, mut number: u64) -> Option<()> {
        let function = step.function;
        let (code, paths) = (&self.program.functions[function], &self.functions[&function]);
        loop {
            let block = step.block;
            let passed = Site { block, call: 0 }..Site { block, call: step.parts.end - 1 };
            for (site, link) in paths.links.range(passed).rev() {
                self.reversed.push(Step { parts: site.call + 1..step.parts.end, ..step });
                self.trace_path(link.callee, number % link.paths_through)?;
                number /= link.paths_through;
                step = Step { function, block, parts: 0..site.call + 1, next: Transfer::Call };
            }
            self.reversed.push(step);
            let (Some(edge), rest) = paths.arrivals[block].find(number)? else {
                let entry = code.graph.entry();
                let surrogate =
                    Step { function, block: entry, parts: 0..0, next: Transfer::Surrogate };
                self.reversed.extend((block != entry).then_some(surrogate));
                return Some(());
            };
            let block = code.graph.source(edge);
            let parts = 0..code.blocks[block].parts.len();
            (step, number) = (Step { function, block, parts, next: Transfer::Edge(edge) }, rest);
        }
    }
}
