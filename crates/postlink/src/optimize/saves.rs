//! Moving values out of callee-saved registers, so that these need no saving (Figure 1d).
//!
//! ```text
//! push rbx
//! mov  rbx, rsi          mov  r8, rsi
//! call f          =>     call f        ; call-killed: {rax}
//! add  rax, rbx          add  rax, r8
//! pop  rbx
//! ```
//!
//! A cold call may kill the new home, which is then saved around that call alone.

use iced_x86::{Instruction, Register};

use super::cold::ColdCalls;
use super::webs::{Access, GENERAL_HOMES, Move, Variable, low_part};
use crate::abi;
use crate::body::{LineId, Role};
use crate::code::{Code, Liveness, Status};
use crate::effects::{Effects, register_operand};
use crate::regset::RegSet;

struct CalleeSaved<'a> {
    register: Register,
    cold: &'a ColdCalls,
    may_shelter: bool,
}

/// The saved registers that may be worth trying to vacate.
pub fn candidates(code: &Code, saved: RegSet, live: &Liveness, cold: &ColdCalls) -> RegSet {
    let (mut written, mut needed) = (RegSet::EMPTY, RegSet::EMPTY);
    for id in code.body.reachable_lines() {
        let line = &code.body.listing.lines[id];
        match line.stack.role {
            Role::Restore(_) => {}
            Role::SetsFramePointer => needed |= RegSet::of(Register::RBP),
            _ => written |= line.effect.may_def,
        }
        let kills_all = code.lines[id].outside.may_def.contains(RegSet::GENERAL - abi::PRESERVED);
        if kills_all && !cold.contains_key(&id) {
            needed |= live[id] & line.stack.borrowed;
        }
    }
    // A function that saves more than it writes means to: a garbage collector may scan its stack.
    if saved == abi::CALLEE_SAVED && !(written | needed).contains(saved) {
        return RegSet::EMPTY;
    }
    (saved & written) - needed
}

pub fn plan_vacating(
    code: &Code,
    live: &Liveness,
    register: Register,
    cold: &ColdCalls,
) -> Option<Move> {
    // A table's address is not followed through memory, so its jump would no longer be understood.
    let may_shelter = !code.body.table_holders.contains(RegSet::of(register));
    Move::plan(code, live, &CalleeSaved { register, cold, may_shelter })
}

impl Variable for CalleeSaved<'_> {
    fn access(&self, code: &Code, id: LineId) -> Access {
        let line = &code.lines[id];
        let has_it = |set: RegSet| set.merged().overlaps(RegSet::of(self.register));
        let stack = code.body.listing.lines[id].stack;
        // After a restore, and at the exits, the register holds the caller's value.
        let callee_reads = has_it(line.outside.uses) && has_it(stack.borrowed);
        Access {
            reads: has_it(line.own.uses) || callee_reads,
            writes: has_it(line.own.may_def),
            replaces: has_it(line.own.must_def),
            is_fixed: callee_reads
                || stack.role == Role::Restore(self.register) && line.status != Status::Deleted,
        }
    }

    fn may_shelter_at(&self, call: LineId) -> bool {
        self.may_shelter && self.cold.contains_key(&call)
    }

    fn homes(&self) -> &'static [Register] {
        GENERAL_HOMES
    }

    fn redirect(&self, instruction: &Instruction, home: Register) -> Option<Instruction> {
        let rename = |register: Register| match register {
            Register::BH if self.register == Register::RBX => None,
            _ if register.full_register() == self.register => low_part(home, register.size()),
            _ => Some(register),
        };
        let mut renamed = *instruction;
        for operand in 0..instruction.op_count() {
            if let Some(register) = register_operand(instruction, operand) {
                renamed.set_op_register(operand, rename(register)?);
            }
        }
        renamed.set_memory_base(rename(instruction.memory_base())?);
        renamed.set_memory_index(rename(instruction.memory_index())?);
        if renamed.memory_displ_size() == 1 && renamed.memory_displacement64() == 0 {
            renamed.set_memory_displ_size(0);
        }
        // Some instructions, such as `cpuid`, name the register only implicitly.
        let is_gone = !Effects::new().of(&renamed).touched().overlaps(RegSet::of(self.register));
        is_gone.then_some(renamed)
    }
}
