//! Taking saves out of a frame, while the stack stays aligned.
//!
//! ```text
//! depth  8   return address          return address
//!       16   saved rbp               saved rbx         <- moves up
//!       24   saved rbx        =>     (unused)
//!       32   locals                  locals            <- stay, or move up by a `shift`
//! ```

use std::collections::BTreeMap;

use iced_x86::{Code as Opcode, Instruction, Mnemonic, Register};

use super::shelters::{Shelters, Site};
use crate::abi::{RED_ZONE, STACK_ALIGNMENT, WORD};
use crate::body::{Body, FRAME_POINTER_DEPTH, LineId, Role, Stack};
use crate::code::{Code, Liveness, Wrap};
use crate::effects::{is_call, is_filler, memory_operand};
use crate::elf::unwind::{Cfa, FrameChange};
use crate::regset::RegSet;

/// The saves of a frame that has them pushed one below the other, under the return address.
#[derive(Clone, Default)]
pub struct Saves(Vec<Register>);

/// The difference between the old frame and the new.
#[derive(Clone, Default)]
pub struct Resize {
    saves: Saves,
    dropped: RegSet,
    /// How far everything below the saves moves up.
    shift: i32,
}

/// A line's replacement, or its deletion.
type Edit = (LineId, Option<Instruction>);

impl Saves {
    /// Returns nothing unless the frame has this shape, and the unwind entries agree with our
    /// reading of it at every line.
    pub fn of(body: &Body) -> Option<Self> {
        let mut words = [None; 6];
        for line in body.reachable_lines().map(|id| &body.listing.lines[id]) {
            if !is_filler(&line.instruction)
                && !agrees_with_unwind(body, &line.instruction, &line.stack)
            {
                return None;
            }
            if let Role::Save(register) | Role::Restore(register) = line.stack.role {
                let depth = match line.instruction.code() {
                    Opcode::Push_r64 | Opcode::Pop_r64 => {
                        line.stack.height.max(line.stack.height_after)?
                    }
                    Opcode::Leaveq => FRAME_POINTER_DEPTH,
                    _ => return None,
                };
                let word =
                    words.get_mut((depth / WORD - 2) as usize).filter(|_| depth % WORD == 0)?;
                if *word.get_or_insert(register) != register {
                    return None;
                }
            }
        }
        let saves = Self(words.into_iter().map_while(|word| word).collect());
        (saves.registers().registers().count() == words.iter().flatten().count()).then_some(saves)
    }

    pub fn registers(&self) -> RegSet {
        RegSet::new(&self.0)
    }

    /// The depth of the last save.
    pub fn end(&self) -> i32 {
        WORD * (1 + self.0.len() as i32)
    }
}

fn agrees_with_unwind(body: &Body, instruction: &Instruction, stack: &Stack) -> bool {
    let part = body.listing.part_at(instruction.ip());
    let Some(entry) = part.and_then(|part| part.fragment.unwind.as_ref()) else { return false };
    let agrees = match entry.cfa_at(instruction.ip()) {
        Cfa::StackPointer(height) => stack.height.map(i64::from) == Some(height),
        Cfa::FramePointer(depth) => stack.has_frame_pointer && depth == FRAME_POINTER_DEPTH.into(),
        Cfa::Other => false,
    };
    agrees && stack.height.is_some() && !entry.pops_arguments
}

impl FrameChange for Resize {
    fn height(&self, height: i32) -> i32 {
        if height > self.saves.end() {
            return height - self.shift;
        }
        let pushed = self.saves.0.iter().take((height / WORD - 1).max(0) as usize);
        height - WORD * pushed.filter(|&&register| self.no_longer_saves(register)).count() as i32
    }

    fn no_longer_saves(&self, register: Register) -> bool {
        self.dropped.overlaps(RegSet::of(register))
    }
}

impl Resize {
    /// Deletes the saves and restores of `dropped`, in the way that leaves the fewest instructions.
    /// Room that nothing uses is given up too.
    pub fn apply(
        code: &mut Code,
        saves: &Saves,
        dropped: RegSet,
        shelters: &Shelters,
    ) -> Option<Self> {
        let freed = WORD * dropped.registers().count() as i32;
        let unused = unused_room(code, saves);
        let shifts = [Some(0), Some(freed), Some(freed - WORD), unused.map(|room| freed + room)];
        let live = code.liveness();
        let options =
            shifts.into_iter().flatten().filter(|&shift| shift >= 0).filter_map(|shift| {
                let resize = Self { saves: saves.clone(), dropped, shift };
                let wraps = resize.wraps(code, &live, shelters)?;
                resize.edits(code, &live).map(|edits| (resize, edits, wraps))
            });
        let (resize, edits, wraps) = options.min_by_key(|(_, edits, wraps)| {
            let deleted = edits.iter().filter(|(_, edit)| edit.is_none()).count();
            let added: usize = wraps.values().map(|it| it.before.len() + it.after.len()).sum();
            (std::cmp::Reverse(deleted), added)
        })?;
        code.wraps = wraps;
        for (line, edit) in edits {
            match edit {
                Some(instruction) => code.replace(line, instruction),
                None => code.delete(line),
            }
        }
        Some(resize)
    }

    /// What the calls need in the new frame. Returns nothing if one of them cannot have it.
    fn wraps(
        &self,
        code: &Code,
        live: &Liveness,
        shelters: &Shelters,
    ) -> Option<BTreeMap<LineId, Wrap>> {
        let freed = WORD * self.dropped.registers().count() as i32;
        let end = self.saves.end();
        let mut wraps = BTreeMap::new();
        for (line, _) in code.remaining().filter(|(_, line)| is_call(&line.instruction)) {
            let old = code.body.listing.lines[line].stack.height?;
            let slots = (end - freed + WORD..=end - self.shift).step_by(WORD as usize);
            let site = Site {
                line,
                height: self.height(old),
                moved: old - self.height(old),
                room: old - end,
                loses_room: self.shift > freed,
                slots: slots.filter(|_| old > end).collect(),
                live_after: live[line].merged(),
            };
            wraps.extend(shelters.wrap(code, &site)?.map(|wrap| (line, wrap)));
        }
        Some(wraps)
    }

    fn edits(&self, code: &Code, live: &Liveness) -> Option<Vec<Edit>> {
        // A pointer into the frame may be biased, so we cannot tell what it is meant to move with.
        if code.body.frame.is_exposed && self.shift != 0 {
            return None;
        }
        let mut edits = Vec::new();
        for (id, line) in code.remaining() {
            let stack = &code.body.listing.lines[id].stack;
            let edited = self.edit(&line.instruction, stack, live[id].merged())?;
            if edited == Some(line.instruction) {
                continue;
            }
            // The value that such a push stores may matter after all, if anything can read it.
            if stack.role == Role::MakesRoom
                && (code.body.frame.is_exposed
                    || accessed_depths(code).any(|depth| Some(depth) > stack.height))
            {
                return None;
            }
            edits.push((id, edited));
        }
        Some(edits)
    }

    /// The instruction for the new frame, or `Some(None)` if none is needed.
    fn edit(
        &self,
        instruction: &Instruction,
        stack: &Stack,
        live: RegSet,
    ) -> Option<Option<Instruction>> {
        let (before, after) = (stack.height?, stack.height_after?);
        if stack.role == Role::Exposes && self.height(before) != before {
            return None;
        }
        let growth = self.height(after) - self.height(before);
        let adjusts = |mnemonic| instruction.mnemonic() == mnemonic && before != after;
        match stack.role {
            Role::Save(saved) | Role::Restore(saved) if self.no_longer_saves(saved) => Some(None),
            // These set the stack pointer from the frame pointer, which stays where it is.
            _ if instruction.code() == Opcode::Leaveq || adjusts(Mnemonic::Mov) => {
                Some(Some(*instruction))
            }
            _ if adjusts(Mnemonic::Lea) => {
                self.pointing_at(instruction, before, self.height(after)).map(Some)
            }
            _ if growth == after - before => self.redirected(instruction, stack).map(Some),
            _ => {
                let discards = instruction.code() == Opcode::Pop_r64
                    && stack.role == Role::Plain
                    && !live.overlaps(RegSet::of(instruction.op0_register()));
                let only_moves_pointer = adjusts(Mnemonic::Add) || adjusts(Mnemonic::Sub);
                let can_change = only_moves_pointer || discards || stack.role == Role::MakesRoom;
                (can_change && !live.overlaps(RegSet::FLAGS)).then(|| adjustment(growth))
            }
        }
    }

    /// The instruction, with its operand in the frame (if it has one) following the data.
    fn redirected(&self, instruction: &Instruction, stack: &Stack) -> Option<Instruction> {
        let Some(depth) = stack.access.filter(|_| memory_operand(instruction).is_some()) else {
            return Some(*instruction);
        };
        let size = instruction.memory_size().size() as i32;
        let new_depth = if stack.role == Role::Exposes || depth <= FRAME_POINTER_DEPTH - WORD {
            depth
        } else if depth - size >= self.saves.end() && self.shift % STACK_ALIGNMENT == 0 {
            depth - self.shift
        } else {
            return None;
        };
        let height = stack.height?;
        (new_depth - self.height(height) <= RED_ZONE)
            .then(|| self.pointing_at(instruction, height, new_depth))?
    }

    /// The instruction with its memory operand at `depth` in the new frame.
    fn pointing_at(
        &self,
        instruction: &Instruction,
        old_height: i32,
        depth: i32,
    ) -> Option<Instruction> {
        let base = match instruction.memory_base() {
            Register::RSP => self.height(old_height),
            Register::RBP => FRAME_POINTER_DEPTH,
            _ => return None,
        };
        let displacement = i64::from(base - depth) as u64;
        let mut edited = *instruction;
        if displacement != instruction.memory_displacement64() {
            edited.set_memory_displacement64(displacement);
            // The encoder widens this as needed.
            edited.set_memory_displ_size(1);
        }
        Some(edited)
    }
}

/// The room that the prologue makes below the saves, if no line uses the frame there.
fn unused_room(code: &Code, saves: &Saves) -> Option<i32> {
    let heights = code.remaining().filter_map(|(id, _)| code.body.listing.lines[id].stack.height);
    let least = heights.filter(|&height| height > saves.end()).min()?;
    accessed_depths(code).all(|depth| depth <= saves.end()).then_some(least - saves.end())
}

fn accessed_depths(code: &Code) -> impl Iterator<Item = i32> {
    let accesses = code.remaining().filter(|(_, line)| memory_operand(&line.instruction).is_some());
    accesses.filter_map(|(id, _)| code.body.listing.lines[id].stack.access)
}

/// The instruction that lowers the stack pointer by `growth`, unless that is zero.
fn adjustment(growth: i32) -> Option<Instruction> {
    let opcode = match growth {
        0 => return None,
        1..=127 => Opcode::Sub_rm64_imm8,
        128.. => Opcode::Sub_rm64_imm32,
        -127..0 => Opcode::Add_rm64_imm8,
        _ => Opcode::Add_rm64_imm32,
    };
    Some(Instruction::with2(opcode, Register::RSP, growth.abs()).expect("the immediate fits"))
}
