//! Giving the edited instructions their addresses.
//!
//! As little as possible moves. Code that follows a jump or a return goes back to its old address,
//! since the gap before it is never executed. An aligned loop keeps its address too. The gap before
//! that is executed, so it is taken up by the no-ops that were there, and by prefixes without effect
//! on the instructions before it: never by one no-op more.

use cranelift_entity::{EntityRef, SecondaryMap};
use iced_x86::{Encoder, FlowControl, Instruction, Mnemonic, OpKind, Register};

use super::INT3;
use crate::body::{Body, LineId, Part};
use crate::cfg::End;
use crate::code::{Code, Status, Wrap};
use crate::effects::is_filler;
use crate::elf::Address;
use crate::elf::unwind::Cfa;
use crate::error::Reason;

const LOOP_ALIGNMENT: u64 = 16;
/// The least that compilers align a label to.
const LABEL_ALIGNMENT: u64 = 8;
/// The `cs` override, which means nothing in 64-bit mode.
const IDLE_PREFIX: u8 = 0x2e;
/// Some processors decode slowly beyond this many.
const MAX_PREFIXES: u64 = 3;
const MAX_INSTRUCTION_SIZE: u64 = 15;

/// The recommended no-op of each length.
const NOPS: [&[u8]; 11] = [
    &[0x90],
    &[0x66, 0x90],
    &[0x0f, 0x1f, 0x00],
    &[0x0f, 0x1f, 0x40, 0x00],
    &[0x0f, 0x1f, 0x44, 0x00, 0x00],
    &[0x66, 0x0f, 0x1f, 0x44, 0x00, 0x00],
    &[0x0f, 0x1f, 0x80, 0x00, 0x00, 0x00, 0x00],
    &[0x0f, 0x1f, 0x84, 0x00, 0x00, 0x00, 0x00, 0x00],
    &[0x66, 0x0f, 0x1f, 0x84, 0x00, 0x00, 0x00, 0x00, 0x00],
    &[0x66, 0x2e, 0x0f, 0x1f, 0x84, 0x00, 0x00, 0x00, 0x00, 0x00],
    &[0x66, 0x66, 0x2e, 0x0f, 0x1f, 0x84, 0x00, 0x00, 0x00, 0x00, 0x00],
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Style {
    /// Code keeps its address where it can.
    Steady,
    /// For when that takes too much room: only loops are aligned, and jumps are shortened.
    Tight,
}

pub struct Layout<'a> {
    code: &'a Code<'a>,
    pub parts: Vec<PlacedPart>,
}

pub struct PlacedPart {
    start: Address,
    old_end: Address,
    pieces: Vec<Piece>,
}

/// A line that is not filler, or an instruction added to one. A deleted line has no size.
struct Piece {
    instruction: Instruction,
    status: Status,
    size: u64,
    /// Whether execution runs into it from the piece before.
    is_run_into: bool,
    /// How many no-ops came before it.
    nops: u64,
    is_aligned_loop: bool,
    prefixes: u64,
    gap: u64,
    address: Address,
    /// The height of the stack after it, if the old unwind entry cannot tell.
    height: Option<i32>,
}

impl<'a> Layout<'a> {
    pub fn new(code: &'a Code<'a>) -> Result<Self, Reason> {
        Self::in_style(code, Style::Steady).or_else(|_| Self::in_style(code, Style::Tight))
    }

    fn in_style(code: &'a Code<'a>, style: Style) -> Result<Self, Reason> {
        let listing = &code.body.listing;
        let marks = Marks::new(code.body);
        let parts = listing.parts.iter().map(|part| PlacedPart::new(code, part, &marks, style));
        let mut layout = Self { code, parts: parts.collect::<Result<_, _>>()? };
        // Jumps only grow, so this ends. Alignment is judged once they have stopped.
        let is_aligned = loop {
            let unaligned = layout.parts.iter_mut().map(|part| part.place(style)).filter(|ok| !ok);
            let is_aligned = unaligned.count() == 0;
            if !layout.lengthen_jumps()? {
                break is_aligned;
            }
        };
        let fits = |(part, placed): (&Part, &PlacedPart)| {
            placed.start < placed.end() && placed.end() <= part.fragment.limit
        };
        if !listing.parts.iter().zip(&layout.parts).all(fits) {
            Err(Reason::NoRoom)
        } else if is_aligned {
            Ok(layout)
        } else {
            Err(Reason::Alignment)
        }
    }

    /// Where a jump to the old `address` has to go.
    pub fn target(&self, address: Address) -> Address {
        let inside = self.parts.iter().find(|part| (part.start..part.old_end).contains(&address));
        inside.map_or(address, |part| part.target(address))
    }

    /// Like [`Self::target`], for a table entry, which may also point at the end of a fragment.
    pub fn table_target(&self, address: Address) -> Address {
        match self.parts.iter().find(|part| part.old_end == address) {
            Some(part) if self.code.body.listing.part_at(address).is_none() => part.end(),
            _ => self.target(address),
        }
    }

    /// Lengthens the short jumps that no longer reach, and tells whether there were any.
    fn lengthen_jumps(&mut self) -> Result<bool, Reason> {
        let mut too_short = Vec::new();
        for (part_index, part) in self.parts.iter().enumerate() {
            for (index, piece) in part.pieces.iter().enumerate() {
                let jump = &piece.instruction;
                if jump.is_jmp_short() || jump.is_jcc_short() {
                    let distance = self.target(jump.near_branch64()).wrapping_sub(piece.end());
                    if i8::try_from(distance as i64).is_err() {
                        too_short.push((part_index, index));
                    }
                }
            }
        }
        for &(part, index) in &too_short {
            let piece = &mut self.parts[part].pieces[index];
            piece.instruction.as_near_branch();
            piece.size = encoded_size(&piece.instruction)?;
        }
        Ok(!too_short.is_empty())
    }

    pub fn encode(&self, part: &PlacedPart) -> Result<Vec<u8>, Reason> {
        let mut bytes = Vec::new();
        for piece in &part.pieces {
            let gap = piece.gap as usize;
            if piece.is_run_into {
                let lengths = (0..gap).step_by(NOPS.len()).map(|done| (gap - done).min(NOPS.len()));
                lengths.for_each(|length| bytes.extend_from_slice(NOPS[length - 1]));
            } else {
                bytes.extend(std::iter::repeat_n(INT3, gap));
            }
            bytes.extend(std::iter::repeat_n(IDLE_PREFIX, piece.prefixes as usize));
            let mut instruction = piece.instruction;
            if is_branch(&instruction) {
                instruction.set_near_branch64(self.target(instruction.near_branch64()));
            }
            if piece.is_copied() {
                bytes.extend(
                    self.code
                        .body
                        .listing
                        .image
                        .bytes_in(&(instruction.ip()..instruction.next_ip())),
                );
            } else if piece.status != Status::Deleted {
                bytes.extend(encode(&instruction, piece.address + piece.prefixes)?);
            }
            assert_eq!(
                part.start + bytes.len() as u64,
                piece.end(),
                "{piece_ip:#x} changed size",
                piece_ip = instruction.ip()
            );
        }
        Ok(bytes)
    }
}

/// What the graph says about each line.
struct Marks {
    is_reachable: SecondaryMap<LineId, bool>,
    is_label: SecondaryMap<LineId, bool>,
    is_jumped_back_to: SecondaryMap<LineId, bool>,
    /// Execution does not go on to the next line.
    stops: SecondaryMap<LineId, bool>,
}

impl Marks {
    fn new(body: &Body) -> Self {
        let [is_reachable, is_label, is_jumped_back_to, stops] =
            [(); 4].map(|()| SecondaryMap::new());
        let mut marks = Self { is_reachable, is_label, is_jumped_back_to, stops };
        body.reachable_lines().for_each(|line| marks.is_reachable[line] = true);
        for &block in body.order.nodes() {
            let (last, end) = (body.last_line(block), &body.cfg.ends[block]);
            let instruction = &body.listing.lines[last].instruction;
            marks.stops[last] = matches!(end, End::Return | End::Call { next: None, .. })
                || instruction.is_jmp_short_or_near()
                || instruction.is_jmp_near_indirect()
                || crate::effects::is_trap(instruction);
            for first in end.successors().map(|next| body.first_line(next)) {
                marks.is_label[first] = true;
                marks.is_jumped_back_to[first] |= first <= last && is_branch(instruction);
            }
        }
        marks
    }
}

impl PlacedPart {
    fn new(code: &Code, part: &Part, marks: &Marks, style: Style) -> Result<Self, Reason> {
        let mut pieces: Vec<Piece> = Vec::new();
        let mut is_run_into = true;
        // A first line stays even if it is filler: a landing pad cannot be at offset zero.
        let is_kept = |id: &LineId| marks.is_reachable[*id] || id.index() == part.lines.start;
        for id in part.lines.clone().map(LineId::new).filter(is_kept) {
            let mut piece = Piece::new(code, id, style)?;
            let address = piece.instruction.ip();
            if marks.is_label[id] && address.is_multiple_of(LABEL_ALIGNMENT) && is_run_into {
                while pieces.len() > 1 && pieces.last().is_some_and(Piece::is_padding) {
                    pieces.pop();
                    piece.nops += 1;
                }
            }
            piece.is_run_into = is_run_into;
            piece.is_aligned_loop = marks.is_jumped_back_to[id]
                && (piece.nops > 0 || address.is_multiple_of(LOOP_ALIGNMENT));
            is_run_into = !marks.stops[id];
            match code.wraps.get(&id) {
                Some(wrap) => {
                    let moves_frame_address =
                        matches!(part.fragment.cfa_at(address), Some(Cfa::StackPointer(_)));
                    pieces.extend(piece.wrapped(wrap, moves_frame_address)?);
                }
                None => pieces.push(piece),
            }
        }
        Ok(Self { start: part.fragment.range.start, old_end: part.fragment.range.end, pieces })
    }

    /// Assigns gaps, prefixes and addresses. Tells whether every loop could be aligned.
    fn place(&mut self, style: Style) -> bool {
        let (mut position, mut is_aligned) = (self.start, true);
        // The pieces from here on can grow without moving any that has been placed on purpose.
        let mut first_free = 0;
        for index in 0..self.pieces.len() {
            let (earlier, [piece, ..]) = self.pieces.split_at_mut(index) else { break };
            (piece.gap, piece.prefixes) = (0, 0);
            if piece.is_aligned_loop || piece.nops > 0 || !piece.is_run_into {
                let gap = piece.make_room(position, &mut earlier[first_free..], style);
                is_aligned &= gap.is_some();
                position += gap.unwrap_or(0);
                first_free = index;
            }
            position += piece.size;
        }
        let mut position = self.start;
        for piece in &mut self.pieces {
            piece.address = position + piece.gap;
            position = piece.end();
        }
        is_aligned
    }

    fn end(&self) -> Address {
        self.pieces.last().map_or(self.start, Piece::end)
    }

    fn target(&self, address: Address) -> Address {
        let index = self.pieces.partition_point(|piece| piece.instruction.ip() < address);
        self.pieces.get(index).map_or(self.end(), |piece| piece.address)
    }

    /// The addresses from which added instructions give the stack another height.
    pub fn heights(&self) -> impl Iterator<Item = (Address, i32)> {
        let heights = self.pieces.iter().filter_map(|piece| Some((piece.end(), piece.height?)));
        heights.filter(|&(address, _)| address < self.end())
    }

    /// The new end of what came before the old `address`. What holds from there holds in a gap too.
    pub fn boundary(&self, address: Address) -> Address {
        let index = self.pieces.partition_point(|piece| piece.instruction.ip() < address);
        self.pieces[..index].last().map_or(self.start, Piece::end)
    }
}

impl Piece {
    fn new(code: &Code, id: LineId, style: Style) -> Result<Self, Reason> {
        let line = &code.lines[id];
        let mut piece = Self {
            instruction: line.instruction,
            status: line.status,
            size: 0,
            is_run_into: true,
            nops: 0,
            is_aligned_loop: false,
            prefixes: 0,
            gap: 0,
            address: 0,
            height: None,
        };
        if style == Style::Tight {
            piece.instruction.as_short_branch();
        }
        if piece.is_copied() {
            piece.size = line.instruction.len() as u64;
        } else if line.status != Status::Deleted {
            piece.size = encoded_size(&piece.instruction)?;
        }
        Ok(piece)
    }

    /// The call with what goes around it. They share its old address, so a jump finds the first.
    fn wrapped(self, wrap: &Wrap, with_heights: bool) -> Result<Vec<Self>, Reason> {
        let call = Self { is_run_into: true, nops: 0, is_aligned_loop: false, ..self };
        let added = |&(mut instruction, height): &(Instruction, i32)| {
            instruction.set_len(self.instruction.len());
            instruction.set_next_ip(self.instruction.next_ip());
            let (size, height) = (encoded_size(&instruction)?, with_heights.then_some(height));
            Ok(Self { instruction, status: Status::Changed, size, height, ..call })
        };
        // After a call that does not come back, the next instruction belongs to another path.
        let height = (with_heights && wrap.after.is_empty()).then_some(wrap.height);
        let middle = [Ok(Self { height, ..call })];
        let all = wrap.before.iter().map(added).chain(middle).chain(wrap.after.iter().map(added));
        let mut pieces = all.collect::<Result<Vec<_>, _>>()?;
        let Self { is_run_into, nops, is_aligned_loop, .. } = self;
        pieces[0] = Self { is_run_into, nops, is_aligned_loop, ..pieces[0] };
        Ok(pieces)
    }

    /// Whether its bytes mean the same anywhere.
    fn is_copied(&self) -> bool {
        let instruction = &self.instruction;
        self.status == Status::Kept
            && !is_branch(instruction)
            && !instruction.is_ip_rel_memory_operand()
    }

    fn is_padding(&self) -> bool {
        self.instruction.mnemonic() == Mnemonic::Nop
            && self.is_run_into
            && self.nops == 0
            && !self.is_aligned_loop
    }

    fn end(&self) -> Address {
        self.address + self.prefixes + self.size
    }

    /// Moves the piece from `position` to where it should be, and returns by how much. Returns
    /// nothing if it is a loop that cannot be aligned.
    fn make_room(&mut self, position: Address, earlier: &mut [Self], style: Style) -> Option<u64> {
        let old = self.instruction.ip();
        let to_old = old.checked_sub(position).filter(|_| style == Style::Steady);
        let alignment =
            if old.is_multiple_of(LOOP_ALIGNMENT) { LOOP_ALIGNMENT } else { LABEL_ALIGNMENT };
        let to_aligned =
            if self.is_aligned_loop { position.next_multiple_of(alignment) - position } else { 0 };
        let in_gap = if self.is_run_into { self.nops * NOPS.len() as u64 } else { u64::MAX };
        let room = in_gap.saturating_add(earlier.iter().map(Self::prefix_room).sum());
        let distance = to_old.into_iter().chain([to_aligned]).find(|&distance| distance <= room)?;
        self.gap = distance.min(in_gap);
        let mut rest = distance - self.gap;
        for piece in earlier.iter_mut().rev() {
            piece.prefixes = rest.min(piece.prefix_room());
            rest -= piece.prefixes;
        }
        Some(distance)
    }

    fn prefix_room(&self) -> u64 {
        let instruction = &self.instruction;
        let is_plain = self.status != Status::Deleted
            && instruction.flow_control() == FlowControl::Next
            && instruction.segment_prefix() == Register::None
            && instruction.mnemonic() != Mnemonic::Endbr64
            && !instruction.is_string_instruction()
            && !is_filler(instruction);
        if is_plain { MAX_PREFIXES.min(MAX_INSTRUCTION_SIZE - self.size) } else { 0 }
    }
}

fn is_branch(instruction: &Instruction) -> bool {
    instruction.op0_kind() == OpKind::NearBranch64
}

pub fn encode(instruction: &Instruction, address: Address) -> Result<Vec<u8>, Reason> {
    let mut encoder = Encoder::new(64);
    encoder.encode(instruction, address).map_err(|_| Reason::NoRoom)?;
    Ok(encoder.take_buffer())
}

fn encoded_size(instruction: &Instruction) -> Result<u64, Reason> {
    let within_reach =
        if is_branch(instruction) { instruction.near_branch64() } else { instruction.ip() };
    Ok(encode(instruction, within_reach)?.len() as u64)
}
