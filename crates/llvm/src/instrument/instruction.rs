//! Safe questions about instructions. An `Instruction` never outlives the pass over its function,
//! and instrumenting removes none of the function's own.

use llvm_sys::LLVMOpcode;
use llvm_sys::core::*;
use llvm_sys::prelude::*;

use crate::module::linked_list;
use crate::shim::{laneway_must_stay_tail_call, laneway_returns_twice};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Instruction(pub LLVMValueRef);

// SAFETY, for every block below: the instruction is live, and is asked only what suits its opcode.
impl Instruction {
    pub fn all_in(block: LLVMBasicBlockRef) -> impl Iterator<Item = Self> {
        unsafe { linked_list(LLVMGetFirstInstruction(block), LLVMGetNextInstruction) }.map(Self)
    }

    pub fn terminator(block: LLVMBasicBlockRef) -> Self {
        Self(unsafe { LLVMGetBasicBlockTerminator(block) })
    }

    pub fn opcode(self) -> LLVMOpcode {
        unsafe { LLVMGetInstructionOpcode(self.0) }
    }

    /// The instruction after one that is no terminator.
    pub fn next(self) -> Self {
        Self(unsafe { LLVMGetNextInstruction(self.0) })
    }

    /// A terminator's targets, with repeats.
    pub fn successors(self) -> impl Iterator<Item = LLVMBasicBlockRef> {
        let count = unsafe { LLVMGetNumSuccessors(self.0) };
        (0..count).map(move |slot| unsafe { LLVMGetSuccessor(self.0, slot) })
    }

    pub fn users(self) -> impl Iterator<Item = Self> {
        let uses = unsafe { linked_list(LLVMGetFirstUse(self.0), LLVMGetNextUse) };
        uses.map(|it| Self(unsafe { LLVMGetUser(it) }))
    }

    /// What a call or an invoke calls.
    pub fn callee(self) -> Option<LLVMValueRef> {
        let calls = matches!(self.opcode(), LLVMOpcode::LLVMCall | LLVMOpcode::LLVMInvoke);
        calls.then(|| unsafe { LLVMGetCalledValue(self.0) })
    }

    pub fn returns_twice(self) -> bool {
        self.callee().is_some() && unsafe { laneway_returns_twice(self.0) }
    }

    pub fn must_stay_tail_call(self) -> bool {
        unsafe { laneway_must_stay_tail_call(self.0) }
    }

    /// Whether it stands for work at run time, unlike a phi or a hint to the optimizer.
    pub fn does_work(self) -> bool {
        const HINTS: [&str; 4] =
            ["llvm.lifetime.", "llvm.assume", "llvm.experimental.noalias.", "llvm.invariant."];
        let is_hint = |callee| HINTS.iter().any(|hint| name(callee).starts_with(hint.as_bytes()));
        !matches!(self.opcode(), LLVMOpcode::LLVMPHI | LLVMOpcode::LLVMAlloca)
            && !self.callee().is_some_and(is_hint)
    }

    /// In a block without successors, the instruction at which control leaves for good: a tail
    /// call, a call that does not return, or else the terminator.
    pub fn last_in(block: LLVMBasicBlockRef) -> Self {
        let terminator = Self::terminator(block);
        let last_call =
            Self::all_in(block).filter(|i| i.callee().is_some() && i.does_work()).last();
        let never_returns = terminator.opcode() == LLVMOpcode::LLVMUnreachable;
        last_call.filter(|call| never_returns || call.must_stay_tail_call()).unwrap_or(terminator)
    }

    /// Whether it calls one of the C library's functions that copy or replace the process.
    pub fn forks_or_execs(self) -> bool {
        const NAMES: [&str; 12] = [
            "fork", "forkpty", "daemon", "execl", "execle", "execlp", "execv", "execve",
            "execveat", "execvp", "execvpe", "fexecve",
        ];
        let is_known = |callee| NAMES.iter().any(|known| name(callee) == known.as_bytes());
        self.callee().is_some_and(is_known) || self.is_raw_fork()
    }

    pub fn block(self) -> LLVMBasicBlockRef {
        unsafe { LLVMGetInstructionParent(self.0) }
    }

    pub fn function(self) -> LLVMValueRef {
        unsafe { LLVMGetBasicBlockParent(self.block()) }
    }

    /// Whether it is a call that makes a process without running the handlers of `fork`.
    pub fn is_raw_fork(self) -> bool {
        const SYS_FORK: u64 = 57;
        const SYS_CLONE: u64 = 56;
        const CLONE_VM: u64 = 0x100;
        let argument = |index| unsafe {
            let value =
                (index < LLVMGetNumArgOperands(self.0)).then(|| LLVMGetOperand(self.0, index))?;
            (!LLVMIsAConstantInt(value).is_null()).then(|| LLVMConstIntGetZExtValue(value))
        };
        match self.callee().filter(|_| self.opcode() == LLVMOpcode::LLVMCall).map(name) {
            Some(b"_Fork") => true,
            Some(b"syscall") => match argument(0) {
                Some(SYS_CLONE) => argument(1).is_some_and(|flags| flags & CLONE_VM == 0),
                number => number == Some(SYS_FORK),
            },
            _ => false,
        }
    }
}

fn name<'a>(value: LLVMValueRef) -> &'a [u8] {
    let mut length = 0;
    // SAFETY: the value is live, and callers only compare the name.
    unsafe {
        let start = LLVMGetValueName2(value, &mut length);
        if length == 0 { &[] } else { std::slice::from_raw_parts(start.cast(), length) }
    }
}
