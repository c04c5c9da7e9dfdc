//! A first, light pass over a fragment: where it sends control, and which addresses it mentions.

use iced_x86::{Decoder, DecoderOptions, FlowControl, Instruction, Mnemonic};

use super::fragments::Fragment;
use super::imports::{Imports, Target};
use super::tables::TableKind;
use crate::effects::{addresses_in, is_call, is_filler, is_trap};
use crate::elf::{Address, Image};
use crate::error::Reason;

#[derive(Default)]
pub struct Scan {
    /// In ascending order.
    pub transfers: Vec<Transfer>,
    pub references: Vec<Reference>,
    pub obstacle: Option<Reason>,
    /// Where code that may be out of step with the decoder could be calling or jumping to.
    pub possible_targets: Vec<Address>,
}

#[derive(Clone, Copy)]
pub struct Transfer {
    pub at: Address,
    pub kind: TransferKind,
    pub target: Target,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TransferKind {
    Call,
    Jump,
    Branch,
    Return,
    Trap,
}

#[derive(Clone, Copy)]
pub struct Reference {
    pub address: Address,
    /// The kind of jump table that is referred to in this way.
    pub table: Option<TableKind>,
}

impl Scan {
    pub fn new(image: &Image, imports: &Imports, fragment: &Fragment) -> Self {
        let mut scan = Self { obstacle: fragment.obstacle, ..Self::default() };
        let (start, bytes) = (fragment.range.start, image.bytes_in(&fragment.range));
        let mut decoder = Decoder::with_ip(64, bytes, start, DecoderOptions::NONE);
        let mut instruction = Instruction::default();
        let mut runs_on = true;
        while decoder.can_decode() {
            decoder.decode_out(&mut instruction);
            if is_unusual(&instruction) {
                scan.obstacle.get_or_insert(Reason::Instruction);
            }
            let kind = transfer_kind(&instruction);
            if let Some(kind) = kind {
                let target = imports.target(image, &instruction);
                scan.transfers.push(Transfer { at: instruction.ip(), kind, target });
            }
            if !is_filler(&instruction) {
                // A call at the very end is one that the compiler knew not to return.
                runs_on = matches!(kind, None | Some(TransferKind::Branch));
                scan.note_references(image, &instruction);
            }
        }
        if scan.obstacle.is_some() {
            scan.possible_targets = branch_targets_at_any_offset(start, bytes).collect();
        }
        if runs_on {
            scan.obstacle.get_or_insert(Reason::FallsThrough);
            scan.possible_targets.push(fragment.limit);
        }
        scan
    }

    pub fn has_computed_jump(&self) -> bool {
        self.transfers.iter().any(|t| t.kind == TransferKind::Jump && t.target == Target::Computed)
    }

    /// The transfers to code of the program, with their targets.
    pub fn direct(&self) -> impl Iterator<Item = (TransferKind, Address)> {
        self.transfers.iter().filter_map(|transfer| match transfer.target {
            Target::Code(address) => Some((transfer.kind, address)),
            _ => None,
        })
    }

    fn note_references(&mut self, image: &Image, instruction: &Instruction) {
        for address in addresses_in(instruction, image.fixed_address) {
            if image.section_at(address).is_some() {
                let table = TableKind::referred_to_by(instruction)
                    .filter(|_| address == instruction.memory_displacement64());
                self.references.push(Reference { address, table });
            }
        }
    }
}

pub fn transfer_kind(instruction: &Instruction) -> Option<TransferKind> {
    match instruction.flow_control() {
        FlowControl::UnconditionalBranch | FlowControl::IndirectBranch => Some(TransferKind::Jump),
        FlowControl::ConditionalBranch => Some(TransferKind::Branch),
        FlowControl::Return => Some(TransferKind::Return),
        _ if instruction.mnemonic() == Mnemonic::Xbegin => Some(TransferKind::Branch),
        _ if is_call(instruction) => Some(TransferKind::Call),
        _ => is_trap(instruction).then_some(TransferKind::Trap),
    }
}

fn is_unusual(instruction: &Instruction) -> bool {
    match instruction.flow_control() {
        FlowControl::Return => instruction.code() != iced_x86::Code::Retnq,
        FlowControl::IndirectBranch => !instruction.is_jmp_near_indirect(),
        FlowControl::IndirectCall => !instruction.is_call_near_indirect(),
        FlowControl::XbeginXabortXend => true,
        _ => instruction.is_invalid(),
    }
}

fn branch_targets_at_any_offset(start: Address, bytes: &[u8]) -> impl Iterator<Item = Address> {
    (start + 5..).zip(bytes.array_windows()).filter_map(|(next, &[opcode, a, b, c, d])| {
        let distance = i32::from_le_bytes([a, b, c, d]);
        matches!(opcode, 0xe8 | 0xe9).then(|| next.wrapping_add_signed(distance.into()))
    })
}
