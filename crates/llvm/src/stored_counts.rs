//! Gives a module counts that were taken elsewhere.

use cranelift_entity::{EntityRef, SecondaryMap};
use laneway_flow::{Block, Digraph, Edge, Graph, Order};
use laneway_optimize::code::FunctionId;
use llvm_sys::core::*;
use llvm_sys::prelude::*;

use crate::function::block_instructions;
use crate::shim::{
    CountedBlock, CountedEdge, CountedTarget, FlowPart, laneway_class_by_counts,
    laneway_infer_flow, laneway_note_targets, laneway_set_counts, laneway_spread_entries,
    laneway_virtual_slot, list,
};
use crate::{Function, Module};

/// Some of a function's counts.
#[derive(Clone, Default)]
pub struct KnownCounts {
    pub blocks: SecondaryMap<Block, Option<u64>>,
    pub edges: SecondaryMap<Edge, Option<u64>>,
}

impl KnownCounts {
    /// A flow that is close to the known counts, by He, Mestre, Pupyrev, Wang and Yu's "Profile Inference
    /// Revisited". Blocks that lead to no exit keep what is known.
    pub fn completed(&self, graph: &Graph, is_unlikely: impl Fn(Block) -> bool) -> Self {
        let (order, mut leaves) = (Order::new(graph), SecondaryMap::<Block, bool>::new());
        let mut pending =
            Vec::from_iter(graph.blocks().filter(|&it| graph.outgoing(it).is_empty()));
        while let Some(block) = pending.pop() {
            if !std::mem::replace(&mut leaves[block], true) {
                pending.extend(graph.incoming(block).iter().map(|&it| graph.source(it)));
            }
        }
        let blocks =
            Vec::from_iter(graph.blocks().filter(|&it| leaves[it] && order.is_reachable(it)));
        let place = |block| blocks.binary_search(&block).ok();
        let ends = |edge| Some((edge, place(graph.source(edge))?, place(graph.target(edge))?));
        let edges = Vec::from_iter(graph.edges().filter_map(ends));
        let part = |count: Option<u64>, source, target, block| FlowPart {
            source,
            target,
            count: count.unwrap_or(0),
            is_known: count.is_some(),
            is_unlikely: count.is_none() && self.blocks[block].is_none() && is_unlikely(block),
        };
        let mut nodes = Vec::from_iter(blocks.iter().map(|&it| part(self.blocks[it], 0, 0, it)));
        let jump =
            |&(edge, source, target)| part(self.edges[edge], source, target, graph.target(edge));
        let (mut jumps, mut all) = (Vec::from_iter(edges.iter().map(jump)), self.clone());
        // An inner loop that ran shows that the function was entered.
        if blocks.len() > 1 && nodes.iter().any(|it| it.count > 0) {
            let entry = &mut nodes[graph.entry().index()];
            entry.count = entry.count.max(1);
            // SAFETY: the lengths are those of the lists, and the edges name only these blocks.
            unsafe {
                laneway_infer_flow(nodes.as_mut_ptr(), nodes.len(), jumps.as_mut_ptr(), jumps.len())
            };
            blocks.iter().zip(nodes).for_each(|(&block, it)| all.blocks[block] = Some(it.count));
            edges.iter().zip(jumps).for_each(|(edge, it)| all.edges[edge.0] = Some(it.count));
        }
        all
    }
}

/// An indirect call can reach only the functions of its class.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct CallClass {
    signature: LLVMTypeRef,
    slot: i64,
}

/// The likeliest comes first.
type CountedTargets = Vec<(FunctionId, u64)>;

/// It is valid until the module's code changes.
pub struct IndirectCall {
    pub function: FunctionId,
    pub block: Block,
    pub class: CallClass,
    instruction: LLVMValueRef,
}

// SAFETY, for every block below: the module is live, and the lists outlive the calls.
impl Function<'_> {
    pub fn call_class(&self) -> CallClass {
        unsafe {
            CallClass {
                signature: LLVMGlobalGetValueType(self.raw()),
                slot: laneway_virtual_slot(self.raw()),
            }
        }
    }

    /// Those whose targets no profile has named yet.
    pub fn indirect_calls(&self) -> Vec<IndirectCall> {
        let describe = |block, instruction| unsafe {
            let is_call = !LLVMIsACallInst(instruction).is_null()
                || !LLVMIsAInvokeInst(instruction).is_null();
            let callee = is_call.then(|| LLVMGetCalledValue(instruction))?;
            let context = LLVMGetTypeContext(LLVMTypeOf(instruction));
            let counts = LLVMGetMetadata(
                instruction,
                LLVMGetMDKindIDInContext(context, c"prof".as_ptr(), 4),
            );
            let is_open = LLVMIsAConstant(callee).is_null()
                && LLVMIsAInlineAsm(callee).is_null()
                && counts.is_null();
            is_open.then(|| {
                let (signature, slot) =
                    (LLVMGetCalledFunctionType(instruction), laneway_virtual_slot(instruction));
                IndirectCall {
                    function: self.id(),
                    block,
                    class: CallClass { signature, slot },
                    instruction,
                }
            })
        };
        let in_block = |(block, code)| {
            unsafe { block_instructions(code) }.filter_map(move |it| describe(block, it))
        };
        self.blocks().into_iter().flat_map(in_block).collect()
    }
}

impl Module {
    /// A branch gets weights if any of its edges has a count. A function without a count for its entry
    /// did not run.
    pub fn set_counts(&mut self, all: &[(FunctionId, KnownCounts)]) {
        self.revise();
        let functions = self.functions_by_id();
        for (function, counts) in all.iter().filter_map(|it| Some((functions.get(&it.0)?, &it.1))) {
            let (graph, code) = (function.graph(), function.blocks());
            let block = |it| Some(CountedBlock { block: code[it], count: counts.blocks[it]? });
            let edge = |it| {
                let (source, target) = (code[graph.source(it)], code[graph.target(it)]);
                Some(CountedEdge { source, target, count: counts.edges[it]? })
            };
            let blocks = Vec::from_iter(graph.blocks().filter_map(block));
            let edges = Vec::from_iter(graph.edges().filter_map(edge));
            // A path that never ends is not counted, and may be the only one from the entry.
            let least = blocks.iter().any(|it| it.count > 0).into();
            let entries = counts.blocks[graph.entry()].unwrap_or(0).max(least);
            unsafe { laneway_set_counts(function.raw(), entries, list(&blocks), list(&edges)) }
        }
    }

    /// Raises the entries of the functions that are called far more often than they are entered.
    pub fn mend_entries(&mut self) {
        self.revise();
        unsafe { laneway_spread_entries(self.raw_mut(), true) }
    }

    /// Gives the functions that have no counts those of their calls.
    pub fn spread_entries(&mut self) {
        self.revise();
        unsafe { laneway_spread_entries(self.raw_mut(), false) }
    }

    /// Tells the inliner which functions are hot and cold. The counts must have been summarized.
    pub fn class_by_counts(&mut self) {
        self.revise();
        unsafe { laneway_class_by_counts(self.raw_mut()) }
    }

    /// Each call comes with its runs and its targets.
    pub fn note_targets(&mut self, calls: &[(&IndirectCall, u64, CountedTargets)]) {
        self.revise();
        let functions = self.functions_by_id();
        for (call, runs, targets) in calls.iter().filter(|it| !it.2.is_empty()) {
            let target =
                |&(id, count)| Some(CountedTarget { callee: functions.get(&id)?.raw(), count });
            let targets = Vec::from_iter(targets.iter().filter_map(target));
            unsafe { laneway_note_targets(call.instruction, *runs, list(&targets)) }
        }
    }
}
