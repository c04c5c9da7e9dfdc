//! Keeping a value in a register across calls that do not kill it (Figure 1c).
//!
//! ```text
//! movsd [rsp], xmm1
//! call  f                =>     call  f       ; call-killed: {rax}
//! mulsd xmm0, [rsp]             mulsd xmm0, xmm1
//! ```
//!
//! A *slot* is a place in a frame that no pointer leads into, and that is always written whole.

use std::collections::BTreeMap;

use iced_x86::{Code as Opcode, EncodingKind, Instruction, Mnemonic, OpCodeOperandKind};
use iced_x86::{FlowControl, OpKind, Register};

use super::Surroundings;
use super::webs::{Access, GENERAL_HOMES, Move, Variable, low_part};
use crate::abi::WORD;
use crate::body::{LineId, Role};
use crate::code::{Code, Status};
use crate::effects::{Effects, is_call, is_whole_vector_move, memory_operand};
use crate::regset::RegSet;

/// Each slot costs a pass over its function, so only this many are tried in one.
const MAX_SLOTS: usize = 64;

const VECTOR_HOMES: &[Register] = {
    use Register::*;
    &[
        XMM0, XMM1, XMM2, XMM3, XMM4, XMM5, XMM6, XMM7, XMM8, XMM9, XMM10, XMM11, XMM12, XMM13,
        XMM14, XMM15,
    ]
};

struct Slot<'a> {
    size: usize,
    is_vector: bool,
    accesses: BTreeMap<LineId, Access>,
    /// The calls that may take arguments from the stack.
    readers: &'a [LineId],
}

/// Moves what slots it can into registers. Returns their number, and the registers that they took.
/// `saves_end` is the depth of the last saved register.
pub fn remove_spills(
    code: &mut Code,
    surroundings: &Surroundings,
    saves_end: i32,
) -> (usize, RegSet) {
    let (mut count, mut homes) = (0, RegSet::EMPTY);
    let leaves_some_register = |(_, line): (LineId, &crate::code::Edited)| {
        is_call(&line.instruction) && !line.outside.may_def.contains(RegSet::VECTOR)
    };
    if code.body.frame.is_exposed || !code.remaining().any(leaves_some_register) {
        return (count, homes);
    }
    let readers = surroundings.calls_that_reach_frame(code.body);
    let mut live = code.liveness();
    for lines in separate_places(code, saves_end).into_iter().take(MAX_SLOTS) {
        let plan =
            Slot::new(code, &lines, &readers).and_then(|slot| Move::plan(code, &live, &slot));
        if let Some(plan) = plan.filter(|plan| plan.crosses_call) {
            count += 1;
            homes |= plan.homes;
            plan.apply(code);
            live = code.liveness();
        }
    }
    (count, homes)
}

/// The lines that access each place below the saves, for the places that nothing else overlaps.
fn separate_places(code: &Code, saves_end: i32) -> Vec<Vec<LineId>> {
    let live = code.liveness();
    // Each access as its depth, its size and its line. Pushes and pops cannot be redirected.
    let mut accesses: Vec<(i32, i32, Option<LineId>)> = Vec::new();
    for (id, line) in code.remaining() {
        let stack = code.body.listing.lines[id].stack;
        if let Some(depth) = stack.access {
            match line.instruction.memory_size().size() {
                0 if line.instruction.mnemonic() == Mnemonic::Lea => {}
                0 => return Vec::new(),
                size => accesses.push((depth, size as i32, Some(id))),
            }
        }
        let discards = line.instruction.code() == Opcode::Pop_r64
            && !live[id].merged().overlaps(RegSet::of(line.instruction.op0_register()));
        let pushes_or_pops =
            line.instruction.is_stack_instruction() && stack.height != stack.height_after;
        if pushes_or_pops && stack.role != Role::MakesRoom && !discards {
            accesses.extend(stack.height.max(stack.height_after).map(|depth| (depth, WORD, None)));
        }
    }
    accesses.sort_unstable_by(|a, b| b.cmp(a));
    let places: Vec<_> = accesses.chunk_by(|a, b| a.0 == b.0).collect();
    let mut separate = Vec::new();
    let mut covered_to = i32::MAX;
    for (index, place) in places.iter().enumerate() {
        let (depth, size, _) = place[0];
        let next_depth = places.get(index + 1).map_or(saves_end, |next| next[0].0.max(saves_end));
        if depth <= covered_to && depth - size >= next_depth {
            separate.extend(place.iter().map(|&(.., line)| line).collect::<Option<Vec<_>>>());
        }
        covered_to = covered_to.min(depth - size);
    }
    separate
}

impl<'a> Slot<'a> {
    fn new(code: &Code, lines: &[LineId], readers: &'a [LineId]) -> Option<Self> {
        let instructions = || lines.iter().map(|&line| &code.lines[line].instruction);
        let size = instructions().map(|access| access.memory_size().size()).max()?;
        let is_vector = takes_vector_operand(instructions().next()?)?;
        let mut effects = Effects::new();
        let mut accesses = BTreeMap::new();
        for (&line, instruction) in lines.iter().zip(instructions()) {
            let writes = effects.stores(instruction);
            let is_whole = instruction.memory_size().size() == size;
            if takes_vector_operand(instruction)? != is_vector || writes && !is_whole {
                return None;
            }
            let replaces = writes && (is_vector || instruction.mnemonic() == Mnemonic::Mov);
            accesses.insert(line, Access { reads: !replaces, writes, replaces, is_fixed: false });
        }
        Some(Self { size, is_vector, accesses, readers })
    }

    fn redirect_vector(&self, instruction: &Instruction, home: Register) -> Option<Instruction> {
        use Mnemonic::*;
        let [copy, copy_low] = match instruction.encoding() {
            EncodingKind::Legacy => [Opcode::Movaps_xmm_xmmm128, Opcode::Movq_xmm_xmmm64],
            EncodingKind::VEX => [Opcode::VEX_Vmovaps_xmm_xmmm128, Opcode::VEX_Vmovq_xmm_xmmm64],
            _ => return None,
        };
        let is_whole_move = is_whole_vector_move(instruction) && self.size == 16;
        let moves_low = matches!(instruction.mnemonic(), Movsd | Vmovsd | Movq | Vmovq);
        let moves_single = matches!(instruction.mnemonic(), Movss | Vmovss);
        let (first, second) = (instruction.op0_register(), instruction.op1_register());
        match memory_operand(instruction)? {
            0 if is_whole_move || moves_low || moves_single => {
                Instruction::with2(copy, home, second).ok()
            }
            0 => None,
            _ if is_whole_move => Instruction::with2(copy, first, home).ok(),
            // A load of eight bytes clears the upper half, as `movq` does.
            _ if moves_low => Instruction::with2(copy_low, first, home).ok(),
            operand => {
                reads_register_alike(instruction).then(|| with_register(instruction, operand, home))
            }
        }
    }
}

impl Variable for Slot<'_> {
    fn access(&self, code: &Code, line: LineId) -> Access {
        let own = self.accesses.get(&line).filter(|_| code.lines[line].status != Status::Deleted);
        match own {
            Some(&access) => access,
            None if self.readers.binary_search(&line).is_ok() => {
                Access { reads: true, is_fixed: true, ..Access::default() }
            }
            None => Access::default(),
        }
    }

    fn homes(&self) -> &'static [Register] {
        if self.is_vector { VECTOR_HOMES } else { GENERAL_HOMES }
    }

    fn redirect(&self, instruction: &Instruction, home: Register) -> Option<Instruction> {
        if self.is_vector {
            return self.redirect_vector(instruction, home);
        }
        let part = low_part(home, instruction.memory_size().size())?;
        Some(with_register(instruction, memory_operand(instruction)?, part))
    }
}

/// Whether a vector register or a general one could stand for the memory operand, if either.
fn takes_vector_operand(instruction: &Instruction) -> Option<bool> {
    use Mnemonic::*;
    use OpCodeOperandKind::*;
    // With a register as its operand, `bt` takes its index modulo the register's width.
    if instruction.flow_control() != FlowControl::Next
        || instruction.is_stack_instruction()
        || instruction.has_lock_prefix()
        || matches!(instruction.mnemonic(), Bt | Btc | Btr | Bts | Xchg | Cmpxchg)
    {
        return Option::None;
    }
    let is_vector_move = matches!(instruction.mnemonic(), Movsd | Vmovsd | Movss | Vmovss);
    match instruction.op_code().op_kind(memory_operand(instruction)?) {
        r8_or_mem | r16_or_mem | r32_or_mem | r64_or_mem => Some(false),
        xmm_or_mem => Some(true),
        _ => is_vector_move.then_some(true),
    }
}

/// Whether the instruction takes from a vector register just what it takes from memory.
fn reads_register_alike(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    let mnemonic = instruction.mnemonic();
    instruction.memory_size().size() == 16
        || matches!(mnemonic, Addsd | Subsd | Mulsd | Divsd | Minsd | Maxsd | Ucomisd | Comisd)
        || matches!(mnemonic, Addss | Subss | Mulss | Divss | Minss | Maxss | Ucomiss | Comiss)
        || matches!(mnemonic, Vaddsd | Vsubsd | Vmulsd | Vdivsd | Vminsd | Vmaxsd | Vucomisd)
        || matches!(mnemonic, Vaddss | Vsubss | Vmulss | Vdivss | Vminss | Vmaxss | Vucomiss)
        || matches!(mnemonic, Vfmadd132sd | Vfmadd213sd | Vfmadd231sd | Cvttsd2si | Vcvttsd2si)
}

fn with_register(instruction: &Instruction, operand: u32, register: Register) -> Instruction {
    let mut edited = *instruction;
    edited.set_op_kind(operand, OpKind::Register);
    edited.set_op_register(operand, register);
    edited.set_memory_base(Register::None);
    edited.set_memory_displacement64(0);
    edited.set_memory_displ_size(0);
    edited.set_segment_prefix(Register::None);
    edited
}
