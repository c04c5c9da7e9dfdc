//! Reads a module into a [`Program`].

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use laneway_paths::program::{self, Body, Callee, Ending, Outcome, Part};
use laneway_paths::{FunctionId, Program};
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use llvm_sys::{LLVMAttributeFunctionIndex, LLVMLinkage, LLVMOpcode};
use rustc_hash::{FxHashMap, FxHashSet};

use super::barriers;
use super::instruction::Instruction;
use super::sources::SourceReader;
use crate::module::linked_list;
use crate::{Function, Module};

/// Which functions get probes, and so which calls a path can follow.
pub struct Targets {
    profiled: FxHashMap<LLVMValueRef, FunctionId>,
    skipped: FxHashMap<LLVMValueRef, &'static str>,
}

// SAFETY, for every block in this file: the module is live, and is only read.
impl Targets {
    pub fn new(module: &Module) -> Self {
        let early = run_while_loading(module);
        let mut targets = Self { profiled: FxHashMap::default(), skipped: FxHashMap::default() };
        for (index, function) in module.functions().iter().map(Function::raw).enumerate() {
            let reason = if has_attribute(function, "naked") {
                "it is naked"
            } else if has_attribute(function, "noprofile") {
                "its source asks not to be profiled"
            } else if early.contains(&function) {
                "it can run while the program is being loaded"
            } else {
                targets.profiled.insert(function, FunctionId::new(index));
                continue;
            };
            targets.skipped.insert(function, reason);
        }
        targets
    }

    pub fn is_profiled(&self, function: &Function<'_>) -> bool {
        self.profiled.contains_key(&function.raw())
    }

    /// The calls of a block that a path can follow.
    pub fn calls(&self, block: LLVMBasicBlockRef) -> Vec<(Instruction, Callee)> {
        let last = Instruction::last_in(block);
        let follows = |call: &Instruction| {
            (*call != last || call.opcode() == LLVMOpcode::LLVMInvoke) && !call.returns_twice()
        };
        let with_callee = |call: Instruction| Some((call, self.callee(call.callee()?)?));
        Instruction::all_in(block).filter(follows).filter_map(with_callee).collect()
    }

    fn callee(&self, value: LLVMValueRef) -> Option<Callee> {
        if unsafe { LLVMIsAFunction(value) }.is_null() {
            return unsafe { LLVMIsAInlineAsm(value) }.is_null().then_some(Callee::Indirect);
        }
        let id = *self.profiled.get(&value)?;
        // Any other definition may lose to one in a native object.
        let is_final =
            is_local(value) || unsafe { LLVMGetLinkage(value) } == LLVMLinkage::LLVMExternalLinkage;
        Some(if is_final { Callee::Direct(id) } else { Callee::Indirect })
    }
}

pub fn program(module: &Module, name: String, identity: String) -> Program {
    let targets = Targets::new(module);
    let barriers = barriers::blocks(module);
    let mut sources = SourceReader::default();
    let mut followed_calls: SecondaryMap<FunctionId, usize> = SecondaryMap::new();
    let mut functions: PrimaryMap<FunctionId, program::Function> = PrimaryMap::new();
    for function in module.functions() {
        let skipped = targets.skipped.get(&function.raw()).map(|&reason| reason.to_owned());
        let describe = |&block| {
            let calls = if skipped.is_none() { targets.calls(block) } else { Vec::new() };
            body(block, &calls, barriers.contains(&block), &mut sources)
        };
        let blocks: PrimaryMap<_, Body> = function.blocks().values().map(describe).collect();
        for &callee in blocks.values().flat_map(|body| &body.calls) {
            if let Callee::Direct(callee) = callee {
                followed_calls[callee] += 1;
            }
        }
        functions.push(program::Function {
            name: function.name(),
            location: sources.declaration(&function),
            graph: function.graph(),
            exposed: !is_local(function.raw())
                || blocks.values().any(|body| body.ending == Ending::TailCall),
            blocks,
            skipped,
        });
    }
    for (function, (id, described)) in module.functions().iter().zip(&mut functions) {
        let uses = unsafe { linked_list(LLVMGetFirstUse(function.raw()), LLVMGetNextUse) };
        described.exposed |= uses.count() != followed_calls[id];
    }
    Program { name, identity, functions, sources: sources.finish() }
}

pub fn body(
    block: LLVMBasicBlockRef,
    calls: &[(Instruction, Callee)],
    is_barrier: bool,
    sources: &mut SourceReader,
) -> Body {
    let mut parts = vec![Part::default(); calls.len() + 1];
    let mut calls_passed = 0;
    for instruction in Instruction::all_in(block).filter(|instruction| instruction.does_work()) {
        let part = &mut parts[calls_passed];
        part.instructions += 1;
        let line = sources.line(instruction);
        part.locations.extend(line.filter(|line| part.locations.last() != Some(line)));
        calls_passed += usize::from(calls.get(calls_passed).is_some_and(|c| c.0 == instruction));
    }
    let terminator = Instruction::terminator(block);
    let outcomes = outcomes(terminator);
    let ending = match terminator.opcode() {
        LLVMOpcode::LLVMRet if Instruction::last_in(block) != terminator => Ending::TailCall,
        LLVMOpcode::LLVMRet => Ending::Return,
        _ if outcomes.is_empty() => Ending::NoReturn,
        _ if calls.last().is_some_and(|call| call.0 == terminator) => Ending::Invoke,
        _ => Ending::Branch,
    };
    let calls = calls.iter().map(|call| call.1).collect();
    Body { parts, calls, ending, is_barrier, branch: sources.line(terminator), outcomes }
}

/// One outcome for each distinct successor, in order of first mention, as the graph has its edges.
fn outcomes(terminator: Instruction) -> Vec<Outcome> {
    let mut outcomes = Vec::new();
    let mut places = FxHashMap::default();
    for (slot, target) in (0..).zip(terminator.successors()) {
        let outcome = match (terminator.opcode(), slot) {
            (LLVMOpcode::LLVMBr, 0) => Outcome::True,
            (LLVMOpcode::LLVMBr, _) => Outcome::False,
            (LLVMOpcode::LLVMSwitch, 0) => Outcome::Default,
            (LLVMOpcode::LLVMSwitch, _) => Outcome::Cases(Vec::from_iter(case(terminator, slot))),
            (LLVMOpcode::LLVMInvoke | LLVMOpcode::LLVMCallBr, 0) => Outcome::Always,
            (LLVMOpcode::LLVMInvoke, _) => Outcome::Unwind,
            _ => Outcome::Computed,
        };
        let place = *places.entry(target).or_insert(outcomes.len());
        match (outcomes.get_mut(place), outcome) {
            (None, outcome) => outcomes.push(outcome),
            (Some(Outcome::Cases(cases)), Outcome::Cases(more)) => cases.extend(more),
            (Some(_), _) => {}
        }
    }
    if outcomes.len() == 1 { vec![Outcome::Always] } else { outcomes }
}

/// The value that sends a switch to the successor in `slot`, if it fits in 64 bits.
fn case(switch: Instruction, slot: u32) -> Option<i64> {
    unsafe {
        let value = LLVMGetSwitchCaseValue(switch.0, slot);
        (LLVMGetIntTypeWidth(LLVMTypeOf(value)) <= 64).then(|| LLVMConstIntGetSExtValue(value))
    }
}

/// The resolvers of indirect functions, and all that they call. They run before threads have
/// storage and before the C library can be called.
fn run_while_loading(module: &Module) -> FxHashSet<LLVMValueRef> {
    let indirect =
        unsafe { linked_list(LLVMGetFirstGlobalIFunc(module.raw()), LLVMGetNextGlobalIFunc) };
    let mut pending: Vec<_> = indirect.map(|f| unsafe { LLVMGetGlobalIFuncResolver(f) }).collect();
    let mut found = FxHashSet::default();
    while let Some(function) = pending.pop() {
        if !unsafe { LLVMIsAFunction(function) }.is_null() && found.insert(function) {
            let blocks =
                unsafe { linked_list(LLVMGetFirstBasicBlock(function), LLVMGetNextBasicBlock) };
            pending.extend(blocks.flat_map(Instruction::all_in).filter_map(Instruction::callee));
        }
    }
    found
}

fn is_local(function: LLVMValueRef) -> bool {
    let linkage = unsafe { LLVMGetLinkage(function) };
    matches!(linkage, LLVMLinkage::LLVMInternalLinkage | LLVMLinkage::LLVMPrivateLinkage)
}

fn has_attribute(function: LLVMValueRef, name: &str) -> bool {
    unsafe {
        let kind = LLVMGetEnumAttributeKindForName(name.as_ptr().cast(), name.len());
        !LLVMGetEnumAttributeAtIndex(function, LLVMAttributeFunctionIndex, kind).is_null()
    }
}
