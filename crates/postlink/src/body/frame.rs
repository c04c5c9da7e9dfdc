//! Following the stack pointer, the frame pointer and the saved registers through a function.
//!
//! Places on the stack are named by their *depth* below the stack pointer of the caller: the return
//! address is at depth 8, and arguments at 0 and less. The *height* is the stack pointer's depth.

use cranelift_entity::EntityRef;
use iced_x86::{Code, Instruction, Mnemonic, Register};
use laneway_flow::{Analysis, Block, Order};

use super::blocks::Blocks;
use super::{Line, LineId, Listing};
use crate::abi::{self, CALLEE_SAVED, STACK_POINTER, WORD};
use crate::cfg::End;
use crate::effects::{Effects, is_call, is_thread_local, memory_operand, register_operand};
use crate::elf::unwind::Cfa;
use crate::error::Reason;
use crate::regset::RegSet;

/// A frame pointer points at its own saved value, just below the return address.
pub const FRAME_POINTER_DEPTH: i32 = 2 * WORD;

/// Depths beyond this are not followed, so that sums of them cannot overflow.
const MAX_DEPTH: i64 = 1 << 26;

const FRAME_POINTER: RegSet = RegSet::new(&[Register::RBP]);

/// What one line has to do with the stack.
#[derive(Clone, Copy, Default)]
pub struct Stack {
    pub height: Option<i32>,
    pub height_after: Option<i32>,
    /// The depth of its memory operand, if that is at a fixed place in the frame.
    pub access: Option<i32>,
    pub role: Role,
    pub has_frame_pointer: bool,
    /// The callee-saved registers that hold this function's own values before the line.
    pub borrowed: RegSet,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    Plain,
    /// Stores, or loads again, the caller's value of a callee-saved register.
    Save(Register),
    Restore(Register),
    /// A `push rax` in the prologue: a short way to make room for one word.
    MakesRoom,
    SetsFramePointer,
    /// Computes an address in the frame, or reaches into it at a place that is not fixed.
    Exposes,
}

#[derive(Clone, Copy, Default)]
pub struct Frame {
    /// Some of the frame may be reached in other ways than at fixed places.
    pub is_exposed: bool,
    /// The height is unknown somewhere.
    pub is_dynamic: bool,
    /// It may read or write its caller's frame, where arguments on the stack are.
    pub reaches_caller: bool,
    /// Its own instructions may rely on the alignment of the stack.
    pub needs_alignment: bool,
    /// It restores registers that the ABI lets it overwrite, so it has another convention.
    pub keeps_more: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct State {
    height: Option<i32>,
    has_frame_pointer: bool,
    /// The registers that still, or again, hold what they held at the entry.
    intact: RegSet,
    /// The depth at which each general register is saved, or zero.
    saved_at: [i32; 16],
}

struct Follower<'a> {
    listing: &'a Listing<'a>,
    blocks: &'a Blocks,
    order: &'a Order<Block>,
}

/// Fills in each line's [`Stack`], and checks that every exit finds things as the entry left them.
pub fn follow(
    listing: &mut Listing,
    blocks: &Blocks,
    order: &Order<Block>,
) -> Result<Frame, Reason> {
    let intact = CALLEE_SAVED | RegSet::of(Register::RAX);
    let entry = State { height: Some(WORD), has_frame_pointer: false, intact, saved_at: [0; 16] };
    let states =
        laneway_flow::solve(&Follower { listing, blocks, order }, [(Block::new(0), entry)]);
    let pops_rax = listing.instructions().any(|other| popped(other) == Some(Register::RAX));
    let mut frame = Frame::default();
    for (block, end) in &blocks.cfg.ends {
        let Some(mut state) = states[block] else { continue };
        for line in blocks.lines[block].clone().map(LineId::new) {
            let line = &mut listing.lines[line];
            line.stack = state.step(line);
            frame.note(line, end)?;
            adjust_effect(line, pops_rax);
        }
        // An unwind entry may leave out the epilogues, and so make a tail call look like a `goto`.
        let has_frame = state.has_frame_pointer || state.height > Some(WORD);
        if !has_frame && blocks.gotos.contains(&block) {
            return Err(Reason::UnknownJump);
        }
        if end.leaves_function() && state.height != Some(WORD) {
            let is_computed = blocks.computed_jumps.contains(&block);
            return Err(if is_computed { Reason::UnknownJump } else { Reason::Stack });
        } else if end.leaves_function() && !state.intact.contains(CALLEE_SAVED) {
            return Err(Reason::Convention);
        }
    }
    Ok(frame)
}

impl Frame {
    fn note(&mut self, line: &Line, block_end: &End) -> Result<(), Reason> {
        let Line { instruction, stack, .. } = line;
        self.is_dynamic |= stack.height.is_none();
        self.is_exposed |= stack.role == Role::Exposes || self.is_dynamic;
        self.reaches_caller |= self.is_exposed || stack.access.is_some_and(|depth| depth <= WORD);
        let is_word = (1..=WORD as usize).contains(&instruction.memory_size().size());
        self.needs_alignment |= self.is_exposed || stack.access.is_some() && !is_word;
        self.keeps_more |= matches!(block_end, End::Return) && restores_caller_saved(line);
        let replaces_return_address = stack.access == Some(WORD)
            && instruction.mnemonic() != Mnemonic::Or // `lock or [rsp], 0` is a fence.
            && Effects::new().stores(instruction);
        if replaces_return_address || stack.height_after.is_some_and(|height| height < WORD) {
            return Err(Reason::Stack);
        }
        Ok(())
    }
}

fn restores_caller_saved(line: &Line) -> bool {
    use Register::*;
    /// What the Windows convention preserves and ours does not, or enough of it to tell.
    const TELLING: RegSet = RegSet::new(&[RSI, RDI, XMM6, XMM15]);
    let whole_vector = line.stack.access.is_some() && line.instruction.memory_size().size() == 16;
    (whole_vector || popped(&line.instruction).is_some()) && line.effect.must_def.overlaps(TELLING)
}

fn adjust_effect(line: &mut Line, pops_rax: bool) {
    let Line { instruction, effect, stack } = line;
    match stack.role {
        Role::Save(register) => effect.uses = effect.uses - RegSet::of(register),
        Role::MakesRoom if !pops_rax => {
            effect.uses = STACK_POINTER | RegSet::of(Register::RAX).assumed()
        }
        _ => {}
    }
    // Code that reads its return address may be `setjmp`, and code that loads the stack pointer may
    // switch coroutines. Either can come back with other values in the caller-saved registers.
    let loads_stack_pointer = instruction.mnemonic() == Mnemonic::Mov
        && effect.may_def.overlaps(STACK_POINTER)
        && stack.height_after.is_none();
    if stack.access == Some(WORD) || loads_stack_pointer {
        effect.may_def |= abi::CALLER_SAVED;
    }
}

fn popped(instruction: &Instruction) -> Option<Register> {
    (instruction.code() == Code::Pop_r64).then(|| instruction.op0_register())
}

impl State {
    fn step(&mut self, line: &Line) -> Stack {
        let Line { instruction, effect, .. } = line;
        let pointers =
            if self.has_frame_pointer { STACK_POINTER | FRAME_POINTER } else { STACK_POINTER };
        let mut stack = Stack {
            height: self.height,
            height_after: self.height,
            has_frame_pointer: self.has_frame_pointer,
            borrowed: (CALLEE_SAVED - pointers - self.intact) & self.saved(),
            ..Stack::default()
        };
        if is_call(instruction) {
            self.intact = self.intact & CALLEE_SAVED;
        }
        if effect.touched().overlaps(pointers) {
            stack.access = self.depth_of_operand(instruction);
            stack.height_after = self.height_after(line, stack.access);
            stack.role = self.role(instruction, &stack, pointers);
            self.track_saves(line, &stack);
        }
        self.height = stack.height_after;
        self.intact = self.intact - effect.may_def;
        self.has_frame_pointer &= !effect.may_def.overlaps(FRAME_POINTER);
        match stack.role {
            Role::Restore(register) => self.intact |= RegSet::of(register),
            Role::SetsFramePointer => self.has_frame_pointer = true,
            _ => {}
        }
        stack
    }

    fn saved(&self) -> RegSet {
        let saved = CALLEE_SAVED.registers().filter(|r| self.saved_at[r.number()] != 0);
        saved.fold(RegSet::EMPTY, |all, register| all | RegSet::of(register))
    }

    fn depth_of_operand(&self, instruction: &Instruction) -> Option<i32> {
        let base = match instruction.memory_base() {
            Register::RSP => self.height?,
            Register::RBP if self.has_frame_pointer => FRAME_POINTER_DEPTH,
            _ => return None,
        };
        let is_fixed =
            instruction.memory_index() == Register::None && !is_thread_local(instruction);
        offset(base, (instruction.memory_displacement64() as i64).wrapping_neg())
            .filter(|_| is_fixed)
    }

    fn height_after(&self, line: &Line, access: Option<i32>) -> Option<i32> {
        let instruction = &line.instruction;
        if !line.effect.may_def.overlaps(STACK_POINTER) || is_call(instruction) {
            return self.height;
        }
        let frame_pointer = self.has_frame_pointer.then_some(FRAME_POINTER_DEPTH);
        let immediate = || instruction.immediate(1) as i64;
        match instruction.code() {
            Code::Retnq => self.height,
            Code::Leaveq => frame_pointer.map(|depth| depth - WORD),
            Code::Sub_rm64_imm8 | Code::Sub_rm64_imm32 => offset(self.height?, immediate()),
            Code::Add_rm64_imm8 | Code::Add_rm64_imm32 => offset(self.height?, -immediate()),
            Code::Lea_r64_m => access,
            Code::Mov_rm64_r64 | Code::Mov_r64_rm64 => {
                frame_pointer.filter(|_| register_operand(instruction, 1) == Some(Register::RBP))
            }
            Code::Pop_r64 if instruction.op0_register() == Register::RSP => None,
            Code::Pop_r64 | Code::Popfq => offset(self.height?, (-WORD).into()),
            Code::Push_r64
            | Code::Push_rm64
            | Code::Pushq_imm8
            | Code::Pushq_imm32
            | Code::Pushfq => offset(self.height?, WORD.into()),
            _ => None,
        }
    }

    fn role(&self, instruction: &Instruction, stack: &Stack, pointers: RegSet) -> Role {
        let [first, second] = [0, 1].map(|index| register_operand(instruction, index));
        let (stored, loaded) = match instruction.code() {
            Code::Push_r64 => (first.zip(stack.height_after), None),
            Code::Mov_rm64_r64 => (second.zip(stack.access), None),
            Code::Pop_r64 => (None, first.zip(stack.height)),
            Code::Mov_r64_rm64 => (None, first.zip(stack.access)),
            Code::Leaveq if self.has_frame_pointer => {
                (None, Some((Register::RBP, FRAME_POINTER_DEPTH)))
            }
            _ => (None, None),
        };
        if let Some((register, depth)) =
            stored.filter(|&(r, _)| self.intact.overlaps(RegSet::of(r)))
        {
            if register == Register::RAX && instruction.code() == Code::Push_r64 {
                return Role::MakesRoom;
            } else if register != Register::RAX
                && self.saved_at[register.number()] == 0
                && depth > WORD
            {
                return Role::Save(register);
            }
        }
        match loaded {
            Some((register, depth))
                if depth > WORD && self.saved_at[register.number()] == depth =>
            {
                Role::Restore(register)
            }
            _ if instruction.mnemonic() == Mnemonic::Mov
                && (first, second) == (Some(Register::RBP), Some(Register::RSP))
                && self.height == Some(FRAME_POINTER_DEPTH)
                && self.saved_at[Register::RBP.number()] == FRAME_POINTER_DEPTH =>
            {
                Role::SetsFramePointer
            }
            _ if exposes(instruction, stack, pointers) => Role::Exposes,
            _ => Role::Plain,
        }
    }

    fn track_saves(&mut self, line: &Line, stack: &Stack) {
        if let (Some(before), Some(after)) = (stack.height, stack.height_after) {
            let released = after + 1..=before;
            self.saved_at.iter_mut().filter(|at| released.contains(at)).for_each(|at| *at = 0);
        }
        let is_saved_word = stack.access.is_some_and(|d| d != 0 && self.saved_at.contains(&d));
        let is_fence = line.instruction.mnemonic() == Mnemonic::Or;
        if is_saved_word && !is_fence && Effects::new().stores(&line.instruction) {
            self.saved_at.iter_mut().filter(|at| Some(**at) == stack.access).for_each(|at| *at = 0);
        }
        if let Role::Save(register) = stack.role {
            self.saved_at[register.number()] = stack.access.or(stack.height_after).unwrap_or(0);
        }
    }
}

/// Whether the instruction does more with `pointers` than to move the stack pointer by a known
/// amount, or to access a fixed place.
fn exposes(instruction: &Instruction, stack: &Stack, pointers: RegSet) -> bool {
    let is_pointer = |register: Register| RegSet::of(register).overlaps(pointers);
    if register_operand(instruction, 0) == Some(Register::RSP) && stack.height_after != stack.height
    {
        return stack.height_after.is_none() || instruction.mnemonic() == Mnemonic::Push;
    }
    let through_pointer = memory_operand(instruction).is_some()
        && (is_pointer(instruction.memory_base()) || is_pointer(instruction.memory_index()));
    (0..instruction.op_count()).filter_map(|i| register_operand(instruction, i)).any(is_pointer)
        || through_pointer && (stack.access.is_none() || instruction.mnemonic() == Mnemonic::Lea)
}

fn offset(depth: i32, by: i64) -> Option<i32> {
    let sum = i64::from(depth).checked_add(by)?;
    (-MAX_DEPTH..MAX_DEPTH).contains(&sum).then_some(sum as i32)
}

impl Follower<'_> {
    /// The unwinder pops the arguments of the call that threw, so a landing pad may have less.
    fn at_landing_pad(&self, pad: Block, mut state: State) -> State {
        let address = self.listing.slice(&self.blocks.lines[pad])[0].instruction.ip();
        if let Some(Cfa::StackPointer(height)) = self.listing.cfa_at(address) {
            state.height = offset(0, height);
        }
        state
    }
}

impl Analysis for Follower<'_> {
    type Node = Block;
    type State = State;

    fn priority(&self, block: Block) -> u32 {
        self.order.rank(block).unwrap_or(u32::MAX)
    }

    fn transfer(&self, block: Block, state: &State) -> Vec<(Block, State)> {
        let mut state = *state;
        for line in self.listing.slice(&self.blocks.lines[block]) {
            state.step(line);
        }
        let end = &self.blocks.cfg.ends[block];
        let arrival = |next: Block| match *end {
            End::Call { landing_pad: Some(pad), .. } if pad == next => {
                self.at_landing_pad(pad, state)
            }
            _ => state,
        };
        end.successors().map(|next| (next, arrival(next))).collect()
    }

    fn join(&self, _: Block, state: &mut State, incoming: State) -> bool {
        let old = *state;
        if (state.height, state.has_frame_pointer) != (incoming.height, incoming.has_frame_pointer)
        {
            state.height = None;
        }
        state.has_frame_pointer &= incoming.has_frame_pointer;
        state.intact = state.intact & incoming.intact;
        for (depth, other) in state.saved_at.iter_mut().zip(incoming.saved_at) {
            *depth = if *depth == other { other } else { 0 };
        }
        *state != old
    }
}
