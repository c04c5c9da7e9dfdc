//! Finds, for each place that has probes, the instruction to put them before.
//!
//! All are found before any probe is added, because probes split blocks.

use cranelift_entity::{PrimaryMap, SecondaryMap};
use laneway_flow::{Block, Edge, Graph};
use laneway_paths::probe::{Action, Place, Probes};
use laneway_paths::program::Site;
use llvm_sys::LLVMOpcode;
use llvm_sys::core::*;
use llvm_sys::prelude::*;

use super::describe::Targets;
use super::instruction::Instruction;
use super::runtime::Runtime;
use crate::shim::{laneway_block_start, laneway_split_edge};

/// The place that only the return from `call` leads to.
pub fn just_after(call: Instruction) -> Instruction {
    if call.opcode() != LLVMOpcode::LLVMInvoke {
        return call.next();
    }
    // SAFETY: the invoke is live, and its normal edge can always be split.
    Instruction(unsafe { laneway_split_edge(call.block(), LLVMGetNormalDest(call.0)) })
}

pub struct Anchored<'a> {
    pub actions: &'a [Action],
    pub before: Instruction,
    /// For an edge that cannot be split: the actions run in its target, if these two are equal.
    pub only_if: Option<[LLVMValueRef; 2]>,
    /// The call that the actions surround.
    pub call: Option<Instruction>,
}

/// Where two places share an instruction, the earlier in this order comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    Arriving,
    Within,
    Leaving,
}

pub struct Anchors<'a> {
    runtime: &'a Runtime,
    graph: &'a Graph,
    probes: &'a Probes,
    blocks: PrimaryMap<Block, LLVMBasicBlockRef>,
    starts: PrimaryMap<Block, Instruction>,
    /// For the targets of edges that cannot be split, the phi that tells which edge was taken.
    arrivals: SecondaryMap<Block, Option<LLVMValueRef>>,
    found: Vec<(Turn, Anchored<'a>)>,
}

// SAFETY, for every block below: the function is live, and stays valid.
impl<'a> Anchors<'a> {
    pub fn new(
        runtime: &'a Runtime,
        graph: &'a Graph,
        blocks: PrimaryMap<Block, LLVMBasicBlockRef>,
        probes: &'a Probes,
    ) -> Self {
        let start = |&block| Instruction(unsafe { laneway_block_start(block) });
        let starts = blocks.values().map(start).collect();
        Self {
            runtime,
            graph,
            probes,
            blocks,
            starts,
            arrivals: SecondaryMap::new(),
            found: Vec::new(),
        }
    }

    pub fn start(&self, block: Block) -> Instruction {
        self.starts[block]
    }

    /// The actions, in the order in which to add them.
    pub fn find(mut self, targets: &Targets) -> Vec<Anchored<'a>> {
        let mut invokes = SecondaryMap::new();
        for block in self.graph.blocks() {
            invokes[block] = self.anchor_within(block, targets);
        }
        // A phi needs its block's predecessors as the graph has them, so splitting comes last.
        let (fixed, free): (Vec<_>, _) = self.graph.edges().partition(|&edge| self.is_fixed(edge));
        for edge in fixed.into_iter().chain(free) {
            let source = self.graph.source(edge);
            let returns = self.graph.outgoing(source)[0] == edge;
            self.anchor_on(edge, invokes[source].filter(|_| returns));
        }
        self.found.sort_by_key(|&(turn, _)| turn);
        self.found.into_iter().map(|(_, anchored)| anchored).collect()
    }

    /// Returns the block's last call if it is an invoke: what follows that lies on an edge.
    fn anchor_within(&mut self, block: Block, targets: &Targets) -> Option<Site> {
        let mut add = |place, before, call| {
            let actions = self.probes.at(place);
            if !actions.is_empty() {
                self.found.push((Turn::Within, Anchored { actions, before, only_if: None, call }));
            }
        };
        add(Place::Start(block), self.starts[block], None);
        for (index, (call, _)) in targets.calls(self.blocks[block]).into_iter().enumerate() {
            let site = Site { block, call: index };
            add(Place::BeforeCall(site), call, Some(call));
            if call.opcode() == LLVMOpcode::LLVMInvoke {
                return Some(site);
            }
            add(Place::AfterCall(site), call.next(), Some(call));
        }
        add(Place::End(block), Instruction::last_in(self.blocks[block]), None);
        None
    }

    fn anchor_on(&mut self, edge: Edge, invoke: Option<Site>) {
        let after_call = invoke.map_or(&[][..], |site| self.probes.at(Place::AfterCall(site)));
        let on_edge = self.probes.at(Place::Edge(edge));
        if after_call.is_empty() && on_edge.is_empty() {
            return;
        }
        let (source, target) = (self.graph.source(edge), self.graph.target(edge));
        let branch = Instruction::terminator(self.blocks[source]);
        let is_jump =
            branch.opcode() == LLVMOpcode::LLVMBr && self.graph.outgoing(source).len() == 1;
        let (turn, before, only_if) = if is_jump {
            (Turn::Leaving, branch, None)
        } else if self.graph.incoming(target).len() == 1 {
            (Turn::Arriving, self.starts[target], None)
        } else if self.is_fixed(edge) {
            let taken = [self.arrival(target), self.runtime.word(edge.as_u32().into())];
            (Turn::Arriving, self.starts[target], Some(taken))
        } else {
            let jump = unsafe { laneway_split_edge(self.blocks[source], self.blocks[target]) };
            (Turn::Leaving, Instruction(jump), None)
        };
        for actions in [after_call, on_edge] {
            self.found
                .push((turn, Anchored { actions, before, only_if, call: invoke.map(|_| branch) }));
        }
    }

    /// Whether the edge cannot be split: it is a computed goto, an `asm goto` or an exception's.
    fn is_fixed(&self, edge: Edge) -> bool {
        let source = self.graph.source(edge);
        match Instruction::terminator(self.blocks[source]).opcode() {
            LLVMOpcode::LLVMIndirectBr | LLVMOpcode::LLVMCallBr => true,
            LLVMOpcode::LLVMInvoke => self.graph.outgoing(source)[0] != edge,
            _ => false,
        }
    }

    fn arrival(&mut self, target: Block) -> LLVMValueRef {
        let block = self.blocks[target];
        *self.arrivals[target].get_or_insert_with(|| unsafe {
            LLVMPositionBuilder(self.runtime.builder, block, LLVMGetFirstInstruction(block));
            LLVMSetCurrentDebugLocation2(self.runtime.builder, std::ptr::null_mut());
            let phi = LLVMBuildPhi(self.runtime.builder, self.runtime.word_type, c"".as_ptr());
            for &edge in self.graph.incoming(target) {
                let mut source = self.blocks[self.graph.source(edge)];
                let mut number = self.runtime.word(edge.as_u32().into());
                for _ in Instruction::terminator(source).successors().filter(|&to| to == block) {
                    LLVMAddIncoming(phi, &mut number, &mut source, 1);
                }
            }
            phi
        })
    }
}
