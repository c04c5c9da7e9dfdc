//! Cuts a profile's paths into the halves that meet at back edges, calls and returns.

use laneway_flow::{Block, Digraph, Edge, Order};
use rustc_hash::{FxHashMap, FxHashSet};

use super::table::{Route, Table};
use crate::loops::loop_blocks;
use crate::program::{Callee, Ending, Function, Site};
use crate::{FunctionId, Kind, Profile, Program, Role, Step, Transfer, Walk};

#[derive(Default)]
pub struct Tables {
    pub loops: Table,
    pub calls: Table,
    /// Ball-Larus paths tell which function returned to a caller, but not where a function returned
    /// to. So from them the rows are the second halves.
    pub returns: Table,
}

pub fn tabulate(profile: &Profile) -> Tables {
    let mut cutter = Cutter {
        program: profile.program(),
        has_extensions: profile.kind() != Kind::BallLarus,
        shapes: FxHashMap::default(),
        tables: Tables::default(),
    };
    for (Walk { role, steps, boundary }, count) in profile.walks() {
        let (first, extension) = steps.split_at(boundary);
        match role {
            Role::Whole => cutter.cut_path(&steps, count),
            Role::Loop => {
                let iteration = last_iteration(first, extension[0].block);
                cutter.tables.loops.add_sum(iteration, Route::of(extension), count);
            }
            Role::Call => cutter.tables.calls.add_sum(first, Route::of(extension), count),
            Role::Return => cutter.tables.returns.add_sum(first, Route::of(extension), count),
        }
    }
    cutter.tables
}

struct Cutter<'a> {
    program: &'a Program,
    /// If so, the sums come from overlapping paths, and Ball-Larus paths give only the columns.
    has_extensions: bool,
    shapes: FxHashMap<FunctionId, Shape>,
    tables: Tables,
}

impl Cutter<'_> {
    fn cut_path(&mut self, steps: &[Step], count: u64) {
        let (id, last) = (steps[0].function, &steps[steps.len() - 1]);
        let function = &self.program.functions[id];
        let shape = self.shapes.entry(id).or_insert_with(|| Shape::new(function));
        if steps[0].block == function.graph.entry() {
            self.tables.calls.add_column(steps, count);
        } else if let Some(iteration) = shape.first_iteration(function, steps) {
            self.tables.loops.add_column(&iteration, count);
        }
        match last.next {
            _ if self.has_extensions => {}
            Transfer::Edge(edge) if shape.is_back_edge(function, edge) => {
                let header = function.graph.target(edge);
                let next = Route::starting_at(id, header);
                self.tables.loops.add_sum(last_iteration(steps, header), next, count);
            }
            Transfer::Return => self.tables.returns.add_column(steps, count),
            _ => {}
        }
        for (place, step) in steps.iter().enumerate() {
            for site in function.sites(step.block).filter(|&site| returned(function, step, site)) {
                self.cut_at_call(steps, place, site, count);
            }
        }
    }

    fn cut_at_call(&mut self, steps: &[Step], place: usize, site: Site, count: u64) {
        let function = &self.program.functions[steps[0].function];
        let after = continuation(&steps[place..], site);
        if self.has_extensions {
            return self.tables.returns.add_column(&after, count);
        }
        let Callee::Direct(id) = function.callee(site) else { return };
        // A path is counted as its last block begins, and this one may end at any of its calls.
        if function.blocks[site.block].ending == Ending::NoReturn {
            return;
        }
        let callee = &self.program.functions[id];
        let mut before = steps[..=place].to_vec();
        (before[place].parts.end, before[place].next) = (site.call + 1, Transfer::Call);
        self.tables.calls.add_sum(&before, Route::starting_at(id, callee.graph.entry()), count);
        if !self.shapes.entry(id).or_insert_with(|| Shape::new(callee)).has_tail_calls {
            self.tables.returns.add_sum(&after, Route::anywhere_in(id), count);
        }
    }
}

/// What is worth working out once for all of a function's paths.
struct Shape {
    order: Order<Block>,
    loops: FxHashMap<Block, Option<FxHashSet<Block>>>,
    /// If so, another function may return in its stead.
    has_tail_calls: bool,
}

impl Shape {
    fn new(function: &Function) -> Self {
        Self {
            order: Order::new(&function.graph),
            loops: FxHashMap::default(),
            has_tail_calls: function.blocks.values().any(|body| body.ending == Ending::TailCall),
        }
    }

    fn is_back_edge(&self, function: &Function, edge: Edge) -> bool {
        self.order.is_back_edge(function.graph.source(edge), function.graph.target(edge))
    }

    /// As much of a path as lies in the loop at whose header it starts, if it starts at one. As in
    /// the paper, whether the loop goes round again after its last block makes no difference.
    fn first_iteration(&mut self, function: &Function, steps: &[Step]) -> Option<Vec<Step>> {
        let (graph, order, header) = (&function.graph, &self.order, steps[0].block);
        let blocks = self.loops.entry(header).or_insert_with(|| loop_blocks(graph, order, header));
        let blocks = blocks.as_ref()?;
        let inside = steps.iter().take_while(|step| blocks.contains(&step.block));
        let mut iteration: Vec<Step> = inside.cloned().collect();
        let last = iteration.last_mut()?;
        let goes_on = |next| blocks.contains(&next) && !order.is_back_edge(last.block, next);
        if !graph.successors(last.block).any(goes_on) {
            last.next = Transfer::End;
        }
        Some(iteration)
    }
}

/// A path that ends at a back edge to `header`, without the way into the loop.
fn last_iteration(steps: &[Step], header: Block) -> &[Step] {
    &steps[steps.iter().position(|step| step.block == header).unwrap_or(0)..]
}

/// Whether the call at `site`, in `step`, came back rather than threw.
fn returned(function: &Function, step: &Step, site: Site) -> bool {
    !matches!(step.next, Transfer::Edge(edge) if function.unwinding_site(edge) == Some(site))
}

/// What follows the call at `site`, in the first of `steps`, up to the next call.
fn continuation(steps: &[Step], site: Site) -> Vec<Step> {
    let mut after = Vec::new();
    for step in steps {
        let start = if after.is_empty() { site.call + 1 } else { 0 };
        let calls = start + 1 < step.parts.end;
        let next = if calls { Transfer::End } else { step.next };
        after.push(Step { parts: start..start + 1, next, ..*step });
        if calls {
            break;
        }
    }
    after
}
