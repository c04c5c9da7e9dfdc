//! Deleting results that no caller uses, and arguments that no callee uses (Figure 1, a and b).
//!
//! ```text
//! mov eax, ebx                      mov edi, 1
//! ret   ; live at exit: {}          call f   ; call-used: {rsi}
//! ```
//!
//! Only what the summaries make dead is deleted. An instruction that is dead under the ABI alone was
//! put there on purpose: to break a dependency, to wipe a secret, or for a convention of its own.

use cranelift_entity::EntityRef;
use iced_x86::{EncodingKind, Instruction, Mnemonic, Register};

use super::{Changes, Surroundings, wipes};
use crate::abi;
use crate::body::{LineId, Role};
use crate::code::Code;
use crate::effects::{is_thread_local, is_whole_vector_move, memory_operand, register_operand};
use crate::regset::{Effect, RegSet};

/// How many lines after its load the stack protector's value is wiped from its register.
const CANARY_DISTANCE: usize = 3;

pub fn delete_dead(code: &mut Code, surroundings: &Surroundings) -> Changes {
    let mut changes = Changes::default();
    if dead_lines(code, |line| can_go(code, line)).is_empty() {
        return changes;
    }
    let abi_call = |callee| {
        let effect = surroundings.call(callee);
        Effect { uses: effect.uses | abi::ARGUMENTS, ..effect }
    };
    let under_abi = Code::new(code.body, abi_call, surroundings.live_at_exit | abi::RESULTS);
    let live_under_abi = under_abi.liveness();
    let is_candidate = |line| can_go(code, line) && defines(code, line, live_under_abi[line]);

    let with_known_callers = Code::new(code.body, abi_call, surroundings.live_at_exit);
    changes.return_values = dead_lines(&with_known_callers, is_candidate).len();
    let dead = dead_lines(code, is_candidate);
    changes.arguments = dead.len() - changes.return_values;
    dead.into_iter().for_each(|line| code.delete(line));
    changes
}

/// The candidates whose results are used by nothing, or only by each other.
fn dead_lines(code: &Code, is_candidate: impl Fn(LineId) -> bool) -> Vec<LineId> {
    let is_dead = |line, live_after| !defines(code, line, live_after) && is_candidate(line);
    let live = code.solve_backward(|line, after| match is_dead(line, after) {
        true => after,
        false => code.lines[line].effect().live_before(after),
    });
    code.remaining().map(|(line, _)| line).filter(|&line| is_dead(line, live[line])).collect()
}

fn defines(code: &Code, line: LineId, registers: RegSet) -> bool {
    code.lines[line].own.may_def.overlaps(registers)
}

/// Whether the line does nothing but write registers. It must not fault either: a load through a
/// pointer may be a probe, or a volatile access.
fn can_go(code: &Code, id: LineId) -> bool {
    let line = &code.body.listing.lines[id];
    let instruction = &line.instruction;
    let cannot_fault = || {
        memory_operand(instruction).is_none()
            || instruction.mnemonic() == Mnemonic::Lea
            || line.stack.access.is_some()
            || matches!(instruction.memory_base(), Register::RIP | Register::None)
                && instruction.memory_index() == Register::None
                && !is_thread_local(instruction)
                && code.body.listing.image.is_mapped(instruction.memory_displacement64())
    };
    only_computes(instruction)
        && matches!(line.stack.role, Role::Plain | Role::Exposes)
        && !line.effect.may_def.overlaps(abi::STACK_POINTER)
        && cannot_fault()
        && !wipes_canary(code, id)
        && !wipes::may_be_wipe(&code.body.listing, id)
}

/// Floating-point arithmetic is left out: it sets status flags that a program can read.
fn only_computes(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    let mnemonic = instruction.mnemonic();
    if matches!(mnemonic, Cmp | Test | Cdq | Cqo | Cdqe | Cwde) {
        return true;
    }
    let writes_plain_register = register_operand(instruction, 0)
        .is_some_and(|register| RegSet::of(register).overlaps(RegSet::GENERAL | RegSet::VECTOR));
    // Of the instructions that write a register, only `setcc` and `cmovcc` have a condition.
    let is_conditional = instruction.condition_code() != iced_x86::ConditionCode::None;
    writes_plain_register
        && instruction.encoding() != EncodingKind::EVEX
        && (is_conditional && instruction.encoding() == EncodingKind::Legacy
            || is_whole_vector_move(instruction)
            || matches!(mnemonic, Mov | Movzx | Movsx | Movsxd | Lea | Movd | Movq | Movss | Movsd)
            || matches!(mnemonic, Add | Sub | Adc | Sbb | Inc | Dec | Neg | Imul | Bswap)
            || matches!(mnemonic, And | Or | Xor | Not | Shl | Shr | Sar | Rol | Ror)
            || matches!(mnemonic, Pxor | Xorps | Xorpd | Vpxor | Vxorps | Vxorpd)
            || matches!(mnemonic, Vmovd | Vmovq | Vmovss | Vmovsd))
}

fn wipes_canary(code: &Code, id: LineId) -> bool {
    let earlier =
        code.body.listing.slice(&(id.index().saturating_sub(CANARY_DISTANCE)..id.index()));
    let written = code.lines[id].own.may_def & RegSet::GENERAL;
    earlier.iter().any(|l| is_thread_local(&l.instruction) && l.effect.must_def.overlaps(written))
}
