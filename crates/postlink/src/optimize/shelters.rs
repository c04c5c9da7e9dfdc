//! Keeping caller-saved registers, and the stack's alignment, across a cold call.
//!
//! ```text
//! pushes:  push r8          slots:  mov  [rsp + 24], r8     ; a word that held a save
//!          call grow                call grow
//!          pop  r8                  mov  r8, [rsp + 24]
//! ```
//!
//! Pushes need no frame on the hot path, but they part a call from its arguments on the stack and
//! from its landing pad, and they lengthen the unwind entry. Slots do none of that.

use iced_x86::{Code as Opcode, Instruction, MemoryOperand, Register};

use super::Surroundings;
use super::cold::{ColdCall, ColdCalls};
use crate::abi::{STACK_ALIGNMENT, WORD};
use crate::body::{LineId, Role};
use crate::code::{Code, Wrap};
use crate::effects::{is_call, memory_operand};
use crate::regset::RegSet;

pub struct Shelters<'a> {
    cold: &'a ColdCalls,
    /// The calls that may read or write arguments on the stack, in ascending order.
    readers: Vec<LineId>,
    /// The calls at which the stack has to be aligned, likewise.
    aligned: Vec<LineId>,
    may_push: bool,
    /// The function puts nothing in its frame but saves.
    frame_is_bare: bool,
}

/// The new frame at one call.
pub struct Site {
    pub line: LineId,
    pub height: i32,
    /// How far the stack pointer has moved up.
    pub moved: i32,
    /// What the old frame had below its saves, and whether the new one has less.
    pub room: i32,
    pub loses_room: bool,
    /// The depths that lie unused between the saves and the rest.
    pub slots: Vec<i32>,
    pub live_after: RegSet,
}

impl<'a> Shelters<'a> {
    pub fn new(
        code: &Code,
        cold: &'a ColdCalls,
        surroundings: &Surroundings,
        may_push: bool,
    ) -> Self {
        let frame_is_bare = !code.body.frame.is_exposed
            && code.remaining().all(|(id, line)| {
                let (stack, instruction) = (code.body.listing.lines[id].stack, &line.instruction);
                let pushes = instruction.stack_pointer_increment() < 0 && !is_call(instruction);
                let reaches_in = memory_operand(instruction).is_some() && stack.access > Some(WORD);
                matches!(stack.role, Role::Save(_) | Role::MakesRoom) || !pushes && !reaches_in
            });
        let readers = surroundings.calls_that_reach_frame(code.body);
        let aligned = surroundings.calls_that_need_alignment(code.body);
        Self { cold, readers, aligned, may_push, frame_is_bare }
    }

    /// What has to go around the call, or `Some(None)` if nothing does.
    pub fn wrap(&self, code: &Code, site: &Site) -> Option<Option<Wrap>> {
        let registers: Vec<Register> = code.lines[site.line].sheltered.registers().collect();
        let reads_stack = self.readers.binary_search(&site.line).is_ok();
        let is_aligned =
            site.moved % STACK_ALIGNMENT == 0 || self.aligned.binary_search(&site.line).is_err();
        let stack_is_right = is_aligned && !(reads_stack && site.loses_room);
        if registers.is_empty() && stack_is_right {
            return Some(None);
        }
        let cold = self.cold.get(&site.line)?;
        let can_push = self.may_push
            && !cold.has_landing_pad
            && code.lines[site.line].instruction.memory_base() != Register::RSP
            && (!reads_stack || self.frame_is_bare && site.room <= WORD);
        // One word of room may be an undefined argument, which the callee is free to overwrite.
        let pushed = || pushes(site, *cold, &registers, reads_stack && site.room > 0);
        let stored = || slots(site, &registers).filter(|_| stack_is_right);
        can_push.then(pushed).flatten().or_else(stored).map(Some)
    }
}

fn pushes(site: &Site, call: ColdCall, registers: &[Register], keeps_word: bool) -> Option<Wrap> {
    let saved = WORD * registers.len() as i32;
    let least = if keeps_word { WORD } else { 0 };
    let padding = least + (site.moved - saved - least).rem_euclid(STACK_ALIGNMENT);
    let mut wrap = Wrap { height: site.height, before: Vec::new(), after: Vec::new() };
    let mut height = site.height;
    let filler = std::iter::repeat_n(&Register::RAX, (padding / WORD) as usize);
    for &register in registers.iter().chain(filler) {
        height += WORD;
        wrap.before.push((Instruction::with1(Opcode::Push_r64, register).ok()?, height));
    }
    if !call.comes_back {
        return Some(wrap);
    } else if padding > 0 && site.live_after.overlaps(RegSet::FLAGS) {
        return None;
    } else if padding > 0 {
        height -= padding;
        let release = Instruction::with2(Opcode::Add_rm64_imm8, Register::RSP, padding).ok()?;
        wrap.after.push((release, height));
    }
    for &register in registers.iter().rev() {
        height -= WORD;
        wrap.after.push((Instruction::with1(Opcode::Pop_r64, register).ok()?, height));
    }
    Some(wrap)
}

fn slots(site: &Site, registers: &[Register]) -> Option<Wrap> {
    let height = site.height;
    let mut wrap = Wrap { height, before: Vec::new(), after: Vec::new() };
    for (&register, depth) in registers.iter().zip(site.slots.get(..registers.len())?) {
        let slot = MemoryOperand::with_base_displ(Register::RSP, (height - depth).into());
        wrap.before.push((Instruction::with2(Opcode::Mov_rm64_r64, slot, register).ok()?, height));
        wrap.after.push((Instruction::with2(Opcode::Mov_r64_rm64, register, slot).ok()?, height));
    }
    Some(wrap)
}
