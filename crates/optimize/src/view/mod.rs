//! A program as plain data, which any number of threads can plan at once.
//!
//! LLVM describes each pointer, and what each access and call claims about memory. `points_to` and
//! `summaries` add what the whole program shows. Whether two accesses can meet is then worked out
//! in `function`, from those descriptions alone.

mod addresses;
mod claims;
mod effects;
mod function;
mod origins;
mod parameters;
mod points_to;
mod postorder;
mod provenance;
mod summaries;

use rustc_hash::{FxHashMap, FxHashSet};

pub use self::claims::{Claims, Scope, TypeTag};
pub use self::effects::{Effects, Root};
pub use self::function::{FunctionView, Linkage};
use self::function::{Target, Touch};
pub use self::provenance::{Derivation, Object, ObjectId, Pointer};
use crate::code::{CallGraph, Code, FunctionId, Located, Program, Revision};

/// What a view learns from the whole program. Each takes longer than the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Knowledge {
    /// Nothing: a call is known by what LLVM says of it.
    Local,
    /// Where pointers come from, and what calls read and write.
    Memory,
    /// That, and the ranges that a function's callers pass to it.
    Ranges,
}

pub struct ProgramView {
    revision: Revision,
    call_graph: CallGraph,
    functions: FxHashMap<FunctionId, FunctionView>,
    order: Vec<FunctionId>,
}

impl ProgramView {
    /// Of some functions, whose calls are known only by what LLVM says of them.
    pub fn new(
        revision: Revision,
        call_graph: CallGraph,
        mut functions: Vec<(FunctionId, FunctionView)>,
    ) -> Self {
        functions.iter_mut().for_each(|function| function.1.finish());
        Self::of_finished(revision, call_graph, functions)
    }

    /// Of the `wanted` functions, given every function that has a body.
    pub fn summarized(
        revision: Revision,
        call_graph: CallGraph,
        mut functions: Vec<(FunctionId, FunctionView)>,
        wanted: &FxHashSet<FunctionId>,
        knowledge: Knowledge,
        is_concurrent: bool,
    ) -> Self {
        let retained = points_to::solve(&mut functions);
        summaries::apply(&mut functions, retained, wanted, is_concurrent);
        functions.iter_mut().filter(|it| wanted.contains(&it.0)).for_each(|it| it.1.finish());
        if knowledge == Knowledge::Ranges {
            parameters::narrow(&mut functions, &call_graph, wanted);
        }
        functions.retain(|function| wanted.contains(&function.0));
        Self::of_finished(revision, call_graph, functions)
    }

    fn of_finished(
        revision: Revision,
        call_graph: CallGraph,
        functions: Vec<(FunctionId, FunctionView)>,
    ) -> Self {
        let order = functions.iter().map(|function| function.0).collect();
        Self { revision, call_graph, functions: functions.into_iter().collect(), order }
    }

    /// The functions that it has the code of.
    pub fn ids(&self) -> &[FunctionId] {
        &self.order
    }
}

impl Program for ProgramView {
    fn revision(&self) -> Revision {
        self.revision
    }

    fn call_graph(&self) -> &CallGraph {
        &self.call_graph
    }

    fn function(&self, id: FunctionId) -> Option<&dyn Code> {
        Some(self.functions.get(&id)?)
    }

    /// Only types, globals and origins mean the same in two functions.
    fn may_write(&self, writer: Located, object: Option<Located>, like: Option<Located>) -> bool {
        let find = |(id, value): Located| Some((self.functions.get(&id)?, value));
        let mut target =
            object.and_then(find).map_or(Target::ANY, |it| it.0.seen_from_outside(it.1));
        target.tag = like.and_then(find).and_then(|it| it.0.tag(it.1));
        find(writer).is_none_or(|it| it.0.may_touch(it.1, Touch::Write, target))
    }
}
