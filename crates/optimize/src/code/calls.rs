//! Calls, and the call graph.

use laneway_flow::{Block, Edge};
use rustc_hash::FxHashMap;

use super::ids::{FunctionId, Shape, Value};

#[derive(Clone, Debug)]
pub struct Call {
    pub callee: Callee,
    pub arguments: Vec<Value>,
    pub effects: CallEffects,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Callee {
    /// A function of the program or of a library, or an intrinsic.
    Direct(FunctionId),
    Indirect(Value),
    Assembly,
}

/// What a call may do before it returns. [`super::Code`] knows to which bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct CallEffects {
    /// It may wait for another thread, whose writes then show.
    pub synchronizes: bool,
    pub writes: bool,
    /// If it always returns, and only reads memory, what tells it from other calls.
    pub pure: Option<Shape>,
}

impl Call {
    pub(super) fn operands_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        let target =
            if let Callee::Indirect(target) = &mut self.callee { Some(target) } else { None };
        self.arguments.iter_mut().chain(target)
    }
}

/// A direct call that ends its block, and returns to a block with no other way in and no phis.
#[derive(Clone, Debug)]
pub struct SplittableCall {
    pub callee: FunctionId,
    /// The instruction.
    pub result: Value,
    /// The block's other edge, if it has one, is taken by exceptions.
    pub returns: Edge,
    /// Whether the callee's processor features and attributes let its code stand in this function.
    pub suits_caller: bool,
}

/// What callers may do with a function's body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cloning {
    /// It cannot be copied, or another body may replace it at load time.
    Forbidden,
    /// A clone needs a frame of its own.
    Called,
    /// Its author asked for a call, which only split exits are a reason to override.
    InlinedForExits,
    Inlined,
}

/// What is known of every function, however cold.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub blocks: usize,
    /// It may be on the stack more than once.
    pub is_recursive: bool,
    /// It may be reached again through tail calls alone, which must then stay jumps.
    pub is_in_tail_cycle: bool,
}

/// A direct call.
#[derive(Clone, Copy, Debug)]
pub struct CallSite {
    pub caller: FunctionId,
    pub block: Block,
    pub callee: FunctionId,
    /// Whether its result goes to a comparison or a branch, at most converted or merged on the way.
    pub is_result_tested: bool,
}

/// The direct calls of all functions, cold and untouchable ones included.
#[derive(Clone, Debug, Default)]
pub struct CallGraph {
    functions: FxHashMap<FunctionId, (Summary, Vec<CallSite>)>,
    by_callee: FxHashMap<FunctionId, Vec<CallSite>>,
}

impl CallGraph {
    pub fn add(&mut self, function: FunctionId, summary: Summary, calls: Vec<CallSite>) {
        calls.iter().for_each(|&call| self.by_callee.entry(call.callee).or_default().push(call));
        self.functions.insert(function, (summary, calls));
    }

    /// None for a function of a library.
    pub fn summary(&self, function: FunctionId) -> Option<&Summary> {
        Some(&self.functions.get(&function)?.0)
    }

    pub fn calls_from(&self, caller: FunctionId) -> &[CallSite] {
        self.functions.get(&caller).map_or(&[], |function| &function.1)
    }

    /// In the order in which their functions were added.
    pub fn calls_to(&self, callee: FunctionId) -> &[CallSite] {
        self.by_callee.get(&callee).map_or(&[], Vec::as_slice)
    }
}
