//! Writes the patches of code motion into their functions.
//!
//! Phases: make the blocks for guards and insertions; make the carriers, with empty phis; fill the
//! phis; replace the users. The verifier sees the function before and after that last phase.
//!
//! Every method here is unsafe for one reason: the patch must have been made for the live function.
#![allow(unsafe_op_in_unsafe_fn)]

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use laneway_flow::{Block, Edge, Graph};
use laneway_optimize::code::Value;
use laneway_optimize::edit::{Carrier, CarrierId, Formula, Patch, StoreGuard};
use llvm_sys::LLVMIntPredicate;
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use rustc_hash::FxHashMap;

use crate::shim::{
    laneway_accessed_bytes, laneway_check_result, laneway_edge_block, laneway_guard_branch,
    laneway_repeat, laneway_weaken,
};
use crate::{Error, Folding, Function, Module, Verifier};

pub(crate) const NO_NAME: *const std::ffi::c_char = c"".as_ptr();

pub(super) unsafe fn apply(
    module: &Module,
    function: Function<'_>,
    patch: &Patch,
    folding: Folding,
    verifier: &mut Verifier,
) -> Result<(), Error> {
    let values = &function.values_and_constants();
    verifier.trust(patch.quiet_calls.iter().map(|&it| values[it]));
    let before = verifier.read(function);
    let (edges, builder) = (Edges::new(function), Builder::new(module));
    let reused = Patcher { patch, values, edges, builder, carriers: SecondaryMap::new() }.run();
    let carried = verifier.check_carriers(&before, function, &reused)?;
    let replaced = replace_users(&reused);
    verifier.check_replacements(&carried, function)?;
    verifier.trust([]);
    for (user, carrier) in replaced {
        match folding {
            Folding::Remove => LLVMInstructionEraseFromParent(user),
            Folding::Trap => laneway_check_result(user, carrier),
        }
    }
    Ok(())
}

/// A user, and the value that is to replace it.
type Reuse = (LLVMValueRef, LLVMValueRef);

/// Returns each user with the value that took its place. A user may be the carrier of another, and
/// then its own carrier serves both.
unsafe fn replace_users(reused: &[Reuse]) -> Vec<Reuse> {
    let carriers: FxHashMap<_, _> = reused.iter().copied().collect();
    let replace = |&(user, _): &Reuse| {
        let chain = std::iter::successors(Some(user), |it| carriers.get(it).copied());
        let carrier = chain.last().expect("the user itself");
        LLVMReplaceAllUsesWith(user, carrier);
        (user, carrier)
    };
    reused.iter().map(replace).collect()
}

pub(crate) struct Builder(pub LLVMBuilderRef);

impl Builder {
    pub fn new(module: &Module) -> Self {
        // SAFETY: the module is live.
        Self(unsafe { LLVMCreateBuilderInContext(LLVMGetModuleContext(module.raw())) })
    }

    /// An empty phi at the start of `block`.
    pub unsafe fn phi(&self, block: LLVMBasicBlockRef, ty: LLVMTypeRef) -> LLVMValueRef {
        LLVMPositionBuilderBeforeInstrAndDbgRecords(self.0, LLVMGetFirstInstruction(block));
        LLVMBuildPhi(self.0, ty, NO_NAME)
    }

    pub unsafe fn at_end_of(&self, block: LLVMBasicBlockRef) {
        LLVMPositionBuilderBefore(self.0, LLVMGetBasicBlockTerminator(block));
    }
}

impl Drop for Builder {
    fn drop(&mut self) {
        // SAFETY: nothing else has the builder.
        unsafe { LLVMDisposeBuilder(self.0) }
    }
}

/// A function's edges, which stay known while blocks are split.
pub(crate) struct Edges {
    graph: Graph,
    pub starts: PrimaryMap<Block, LLVMBasicBlockRef>,
    exits: PrimaryMap<Block, LLVMValueRef>,
    own_blocks: FxHashMap<Edge, LLVMBasicBlockRef>,
}

impl Edges {
    pub unsafe fn new(function: Function<'_>) -> Self {
        let starts = function.blocks();
        let exits = starts.values().map(|&block| LLVMGetBasicBlockTerminator(block)).collect();
        Self { graph: function.graph(), starts, exits, own_blocks: FxHashMap::default() }
    }

    /// A block that runs exactly when the edge is taken.
    pub unsafe fn block_on(&mut self, edge: Edge) -> LLVMBasicBlockRef {
        let exit = self.exits[self.graph.source(edge)];
        let target = self.starts[self.graph.target(edge)];
        if LLVMGetNumSuccessors(exit) == 1 {
            return LLVMGetInstructionParent(exit);
        }
        *self.own_blocks.entry(edge).or_insert_with(|| laneway_edge_block(exit, target))
    }

    /// Gives the phi an input for each case of a switch that takes the edge.
    pub unsafe fn add_input(&self, phi: LLVMValueRef, edge: Edge, mut input: LLVMValueRef) {
        let exit = match self.own_blocks.get(&edge) {
            Some(&block) => LLVMGetBasicBlockTerminator(block),
            None => self.exits[self.graph.source(edge)],
        };
        let (mut source, target) = (LLVMGetInstructionParent(exit), LLVMGetInstructionParent(phi));
        for slot in 0..LLVMGetNumSuccessors(exit) {
            if LLVMGetSuccessor(exit, slot) == target {
                LLVMAddIncoming(phi, &mut input, &mut source, 1);
            }
        }
    }
}

struct Patcher<'a> {
    patch: &'a Patch,
    values: &'a PrimaryMap<Value, LLVMValueRef>,
    edges: Edges,
    builder: Builder,
    carriers: SecondaryMap<CarrierId, Option<LLVMValueRef>>,
}

impl Patcher<'_> {
    /// Makes the carriers, and leaves the users as they are.
    unsafe fn run(mut self) -> Vec<Reuse> {
        let patch = self.patch;
        patch.weakened.iter().for_each(|&value| laneway_weaken(self.values[value]));
        let branches: Vec<_> = patch
            .guards
            .iter()
            .map(|guard| laneway_guard_branch(self.values[guard.store]))
            .collect();
        for (carrier, _) in patch.carriers.values() {
            if let Carrier::Computed(edge, _) = carrier {
                self.edges.block_on(*edge);
            }
        }
        for (id, (carrier, like)) in &patch.carriers {
            self.carriers[id] = self.make(carrier, LLVMTypeOf(self.values[*like]));
        }
        for (guard, &branch) in patch.guards.iter().zip(&branches) {
            self.test(guard, branch);
        }
        for (guard, &branch) in patch.guards.iter().zip(&branches) {
            guard.carriers.iter().for_each(|&id| self.reload(id, branch));
        }
        for (id, (carrier, _)) in &patch.carriers {
            if let Carrier::Phi(_, inputs) = carrier {
                for &(edge, input) in inputs {
                    self.edges.add_input(self.carrier(id), edge, self.carrier(input));
                }
            }
        }
        patch.reused.iter().map(|&(user, id)| (self.values[user], self.carrier(id))).collect()
    }

    fn carrier(&self, id: CarrierId) -> LLVMValueRef {
        self.carriers[id].expect("a carrier comes after those that it selects from")
    }

    unsafe fn make(&mut self, carrier: &Carrier, ty: LLVMTypeRef) -> Option<LLVMValueRef> {
        Some(match *carrier {
            Carrier::Existing(value) => self.values[value],
            Carrier::Constant(constant) => LLVMConstInt(ty, constant, 0),
            Carrier::Phi(block, _) => self.builder.phi(self.edges.starts[block], ty),
            Carrier::Computed(edge, ref formula) => {
                self.builder.at_end_of(self.edges.block_on(edge));
                self.compute(formula)
            }
            Carrier::Select(select, sides) => {
                let (select, [if_true, if_false]) =
                    (self.values[select], sides.map(|it| self.carrier(it)));
                LLVMPositionBuilderBefore(self.builder.0, select);
                LLVMBuildSelect(
                    self.builder.0,
                    LLVMGetOperand(select, 0),
                    if_true,
                    if_false,
                    NO_NAME,
                )
            }
            Carrier::Guarded(..) => return None,
        })
    }

    /// Sets the condition of the branch to the reloads, and makes the phis after it.
    unsafe fn test(&mut self, guard: &StoreGuard, branch: LLVMValueRef) {
        let (builder, store) = (self.builder.0, self.values[guard.store]);
        LLVMPositionBuilderBefore(builder, branch);
        let word = LLVMInt64TypeInContext(LLVMGetTypeContext(LLVMTypeOf(store)));
        let [written, base] = [LLVMGetOperand(store, 1), self.compute(&guard.base)]
            .map(|pointer| LLVMBuildPtrToInt(builder, pointer, word, NO_NAME));
        // They overlap if the store's last byte lies from the first byte read to so far past the last.
        let last = u64::from(laneway_accessed_bytes(store)).saturating_sub(1);
        let shift = LLVMConstInt(word, guard.offset.cast_unsigned().wrapping_sub(last), 0);
        let first = LLVMBuildAdd(builder, base, shift, NO_NAME);
        let distance = LLVMBuildSub(builder, written, first, NO_NAME);
        let reach = LLVMConstInt(word, guard.bytes + last, 0);
        let overlaps =
            LLVMBuildICmp(builder, LLVMIntPredicate::LLVMIntULT, distance, reach, NO_NAME);
        LLVMSetCondition(branch, LLVMBuildFreeze(builder, overlaps, NO_NAME));
        for &id in &guard.carriers {
            let ty = LLVMTypeOf(self.values[self.patch.carriers[id].1]);
            self.carriers[id] = Some(self.builder.phi(LLVMGetSuccessor(branch, 1), ty));
        }
    }

    unsafe fn reload(&self, id: CarrierId, branch: LLVMValueRef) {
        let Carrier::Guarded(before, ref load) = self.patch.carriers[id].0 else {
            unreachable!("a guard has only guarded carriers")
        };
        let reloading = LLVMGetSuccessor(branch, 0);
        self.builder.at_end_of(reloading);
        let mut inputs = [self.carrier(before), self.compute(load)];
        let mut sources = [LLVMGetInstructionParent(branch), reloading];
        LLVMAddIncoming(self.carrier(id), inputs.as_mut_ptr(), sources.as_mut_ptr(), 2);
    }

    unsafe fn compute(&self, formula: &Formula) -> LLVMValueRef {
        let builder = self.builder.0;
        let context = LLVMGetTypeContext(LLVMTypeOf(self.values[Value::new(0)]));
        let repeat = |like: Value, operands: Vec<LLVMValueRef>| {
            laneway_repeat(builder, self.values[like], operands.as_ptr(), operands.len() as u32)
        };
        match formula {
            Formula::Value(value) => self.values[*value],
            Formula::Sum { bits, constant, parts } => {
                let number =
                    |it| LLVMConstInt(LLVMIntTypeInContext(context, (*bits).into()), it, 0);
                let product = |&(ref part, factor): &(Formula, u64)| match factor {
                    1 => self.compute(part),
                    _ => LLVMBuildMul(builder, self.compute(part), number(factor), NO_NAME),
                };
                let constant = (*constant != 0 || parts.is_empty()).then(|| number(*constant));
                let terms = parts.iter().map(product).chain(constant);
                terms.reduce(|sum, term| LLVMBuildAdd(builder, sum, term, NO_NAME)).expect("a term")
            }
            Formula::Address(parts) => {
                let [base, mut offset] = parts.each_ref().map(|part| self.compute(part));
                LLVMBuildGEP2(
                    builder,
                    LLVMInt8TypeInContext(context),
                    base,
                    &mut offset,
                    1,
                    NO_NAME,
                )
            }
            Formula::Apply(like, operands) => {
                repeat(*like, operands.iter().map(|operand| self.compute(operand)).collect())
            }
            Formula::Load(like, address) => repeat(*like, vec![self.compute(address)]),
        }
    }
}
