//! A test of the analysis: overwriting every register that it calls dead.
//!
//! The straight part of each block at an entry, an exit or a call moves to a new segment, between
//! two calls to routines that overwrite registers. Calls and labels stay where they are, so no table
//! changes. The moved instructions have no unwind entries.
//!
//! ```text
//! call f                  stub:  (overwrite what is dead after f)
//! jmp  stub                      mov edi, eax
//! back: call g                   (overwrite what is dead before g)
//!                                jmp back
//! ```

use cranelift_entity::EntityRef;
use iced_x86::{Code as Opcode, Encoder, FlowControl, IcedError, Instruction, MemoryOperand};
use iced_x86::{Mnemonic, Register};
use laneway_flow::Block;
use rustc_hash::FxHashMap;

use super::INT3;
use super::layout::encode;
use crate::abi::{self, RED_ZONE};
use crate::analysis::Analysis;
use crate::body::{Body, LineId};
use crate::cfg::End;
use crate::code::Code;
use crate::elf::{Address, Patch};
use crate::error::Error;
use crate::regset::RegSet;

const JUMP_SIZE: u64 = 5;
/// No valid address, and not zero in any byte.
const RUBBISH: u64 = 0xdead_beef_dead_beef;

/// The executable with the overwriting added, and the number of places at which it is done.
pub fn overwrite_dead(analysis: &Analysis) -> Result<(Vec<u8>, usize), Error> {
    let image = &analysis.program.image;
    let mut segment = Segment {
        encoder: Encoder::new(64),
        end: image.free_address(),
        routines: FxHashMap::default(),
    };
    let mut patches: Vec<Patch> = Vec::new();
    for id in analysis.program.functions.keys() {
        let body = Body::new(&analysis.program, id).ok().filter(Body::can_move_within_blocks);
        let Some(body) = body else { continue };
        let code =
            Code::new(&body, |callee| analysis.effects.of(callee), analysis.live_at_exit[id]);
        let live = code.liveness();
        let dead = |line: LineId, live: RegSet| {
            (abi::CALLER_SAVED | body.listing.lines[line].stack.borrowed) - live.merged()
        };
        for block in boundary_blocks(&body) {
            let lines = movable_lines(&body, block);
            let (Some(&first), Some(&last)) = (lines.first(), lines.last()) else { continue };
            let instructions: Vec<_> =
                lines.iter().map(|&line| code.lines[line].instruction).collect();
            let old = code.lines[first].instruction.ip()..code.lines[last].instruction.next_ip();
            if old.end - old.start < JUMP_SIZE {
                continue;
            }
            let before = dead(first, code.lines[first].effect().live_before(live[first]));
            // A restore has just made its register the caller's again.
            let after = dead(last, live[last]) - (code.lines[last].own.may_def & abi::CALLEE_SAVED);
            let too_far = |_| Error::Immovable("it is too large to reach a new segment".to_owned());
            let stub = segment.stub(before, &instructions, after, old.end).map_err(too_far)?;
            let jump = Instruction::with_branch(Opcode::Jmp_rel32_64, stub).map_err(too_far)?;
            let Ok(mut bytes) = encode(&jump, old.start) else { continue };
            bytes.resize((old.end - old.start) as usize, INT3);
            patches.push(image.patch(old.start, bytes));
        }
    }
    let mut bytes = image.with_segment(&segment.encoder.take_buffer())?;
    patches.iter().for_each(|patch| patch.apply(&mut bytes));
    Ok((bytes, 2 * patches.len()))
}

/// The blocks that start at the entry or after a call, or end in a call or at an exit.
fn boundary_blocks(body: &Body) -> Vec<Block> {
    let mut blocks = vec![Block::new(0)];
    for &block in body.order.nodes() {
        match &body.cfg.ends[block] {
            End::Jump(_) => {}
            end @ End::Call { .. } => blocks.extend(end.successors().chain([block])),
            End::Return | End::TailCall { .. } => blocks.push(block),
        }
    }
    blocks.sort_unstable();
    blocks.dedup();
    blocks
}

fn movable_lines(body: &Body, block: Block) -> Vec<LineId> {
    let instruction = |line: &LineId| &body.listing.lines[*line].instruction;
    body.lines_of(block)
        .skip_while(|line| instruction(line).mnemonic() == Mnemonic::Endbr64)
        .take_while(|line| instruction(line).flow_control() == FlowControl::Next)
        .collect()
}

struct Segment {
    encoder: Encoder,
    end: Address,
    /// The routine that overwrites each set.
    routines: FxHashMap<RegSet, Address>,
}

impl Segment {
    fn stub(
        &mut self,
        dead_before: RegSet,
        instructions: &[Instruction],
        dead_after: RegSet,
        back: Address,
    ) -> Result<Address, IcedError> {
        let (before, after) = (self.routine(dead_before)?, self.routine(dead_after)?);
        let start = self.end;
        self.call(before)?;
        instructions.iter().try_for_each(|&instruction| self.push(instruction))?;
        self.call(after)?;
        self.push(Instruction::with_branch(Opcode::Jmp_rel32_64, back)?)?;
        Ok(start)
    }

    /// A call that leaves the red zone and the flags alone.
    fn call(&mut self, routine: Address) -> Result<(), IcedError> {
        let move_stack = |by: i32| {
            let target = MemoryOperand::with_base_displ(Register::RSP, by.into());
            Instruction::with2(Opcode::Lea_r64_m, Register::RSP, target)
        };
        self.push(move_stack(-RED_ZONE)?)?;
        self.push(Instruction::with_branch(Opcode::Call_rel32_64, routine)?)?;
        self.push(move_stack(RED_ZONE)?)
    }

    fn routine(&mut self, dead: RegSet) -> Result<Address, IcedError> {
        if let Some(&known) = self.routines.get(&dead) {
            return Ok(known);
        }
        let start = self.end;
        for register in dead.registers() {
            self.push(match register.is_gpr() {
                true => Instruction::with2(Opcode::Mov_r64_imm64, register, RUBBISH)?,
                false => Instruction::with2(Opcode::Pcmpeqd_xmm_xmmm128, register, register)?,
            })?;
        }
        if dead.contains(RegSet::FLAGS) {
            self.push(Instruction::with2(Opcode::Cmp_rm64_imm8, Register::RSP, -1)?)?;
        }
        self.push(Instruction::with(Opcode::Retnq))?;
        self.routines.insert(dead, start);
        Ok(start)
    }

    fn push(&mut self, instruction: Instruction) -> Result<(), IcedError> {
        self.end += self.encoder.encode(&instruction, self.end)? as u64;
        Ok(())
    }
}
