//! Describes a module to the path numberings, and adds the probes that they ask for.

mod anchors;
mod barriers;
mod describe;
mod emit;
mod excerpt;
mod instruction;
mod labels;
mod runtime;
mod sources;
mod tail_calls;

use std::ffi::c_void;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Edge, Graph};
use laneway_paths::probe::Probes;
use laneway_paths::{Numbering, Program, Selection, Storage};
use llvm_sys::LLVMBasicBlock;
use llvm_sys::prelude::*;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use self::describe::Targets;
pub use self::excerpt::{Excerpt, Located, Placed};
pub use self::labels::Label;
use self::runtime::Runtime;
pub(crate) use self::runtime::define_bytes;
use crate::shim::laneway_edge_frequencies;
use crate::{Function, Module};

/// How probes reach the hash table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableAccess {
    /// They call the runtime: little code, which compiles quickly.
    Call,
    /// They call it only if a key is not in its own entry.
    Inline,
}

/// What the module becomes, which decides how its probes find their thread's counters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Residence {
    /// They lie behind the GS register, of which a thread has only one.
    Executable,
    /// A thread-local variable points at them. A library that is loaded late may find no room for
    /// static ones.
    Library { has_static_tls: bool },
}

impl Module {
    /// Reshapes a prepared module where probes would otherwise miscount or use up the stack: at
    /// calls like `setjmp` and `fork`, and at cycles of tail calls. Its behaviour stays the same.
    pub fn shape_for_paths(&mut self) {
        self.revise();
        self.keep_tail_call_cycles();
        barriers::split(self);
    }

    /// Makes the calls in each cycle of tail calls stay jumps.
    pub fn keep_tail_call_cycles(&mut self) {
        self.revise();
        tail_calls::keep_cycles(self);
    }

    /// The module as profiles know it, with the functions in the order of [`Self::functions`].
    pub fn describe(&self, name: String, identity: String) -> Program {
        describe::program(self, name, identity)
    }

    /// The loops and calls of this module's [description](Self::describe) that its counts make hot.
    pub fn hot_loops_and_calls(&self, described: &Program) -> Selection {
        let mut runs = SecondaryMap::new();
        for (function, id) in self.functions().iter().zip(described.functions.keys()) {
            runs[id] = function.flow().blocks;
        }
        Selection::hot(described, |id, block| runs[id][block])
    }

    /// Adds the probes of a numbering of this module's [description](Self::describe). The result
    /// must be linked with the runtime, and counts in files whose names start with `file_stem`.
    pub fn instrument(
        &mut self,
        numbering: &Numbering,
        file_stem: &str,
        access: TableAccess,
        residence: Residence,
    ) {
        self.describe_counters(numbering, file_stem, access);
        let probes = ShardProbes::new(numbering, 0, &self.weights());
        self.add_path_probes(numbering.program(), &probes, access, residence);
    }

    /// Defines what the runtime needs to know, in one module of the program.
    pub fn describe_counters(
        &mut self,
        numbering: &Numbering,
        file_stem: &str,
        access: TableAccess,
    ) {
        self.revise();
        Runtime::describe(self, numbering, file_stem, access);
    }

    /// For each of its functions, how often each edge is expected to run.
    pub fn weights(&self) -> Vec<Weights> {
        self.functions().iter().map(|it| edge_frequencies(it, &it.graph())).collect()
    }

    /// `described` is this module's own description.
    pub fn add_path_probes(
        &mut self,
        described: &Program,
        ShardProbes { storage, of_functions }: &ShardProbes,
        access: TableAccess,
        residence: Residence,
    ) {
        self.revise();
        let targets = Targets::new(self);
        let runtime = Runtime::declare(self, *storage, access, residence);
        let described = described.functions.values().zip(of_functions);
        for (function, (described, probes)) in self.functions().iter().zip(described) {
            if described.skipped.is_none() {
                emit::add_probes(&runtime, &targets, function, described, probes);
            }
        }
    }
}

pub type Weights = SecondaryMap<Edge, u64>;

/// One module's share of a numbering.
#[derive(Serialize, Deserialize)]
pub struct ShardProbes {
    storage: Storage,
    of_functions: Vec<Probes>,
}

impl ShardProbes {
    /// The module has the functions from `first` on, one for each of `weights`.
    pub fn new(numbering: &Numbering, first: usize, weights: &[Weights]) -> Self {
        let functions = numbering.program().functions.keys().skip(first).zip(weights);
        let of_functions = functions.map(|(id, weights)| numbering.probes(id, weights)).collect();
        Self { storage: numbering.storage(), of_functions }
    }
}

fn edge_frequencies(function: &Function<'_>, graph: &Graph) -> Weights {
    type Reports = Vec<(LLVMBasicBlockRef, LLVMBasicBlockRef, u64)>;
    extern "C" fn report(
        to: *mut c_void,
        from: *const LLVMBasicBlock,
        target: *const LLVMBasicBlock,
        count: u64,
    ) {
        // SAFETY: `to` is the list below.
        unsafe { &mut *to.cast::<Reports>() }.push((from.cast_mut(), target.cast_mut(), count));
    }
    let mut reports = Reports::new();
    // SAFETY: the function is live, and the list outlives the call.
    unsafe { laneway_edge_frequencies(function.raw(), (&raw mut reports).cast(), Some(report)) };

    let blocks: FxHashMap<_, Block> =
        function.blocks().into_iter().map(|(id, raw)| (raw, id)).collect();
    let mut frequencies = Weights::new();
    for (source, target, count) in reports {
        if let Some(edge) = graph.edge_between(blocks[&source], blocks[&target]) {
            frequencies[edge] = frequencies[edge].saturating_add(count);
        }
    }
    frequencies
}
