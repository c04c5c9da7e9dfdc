//! Unwind entries (`.eh_frame`): reading them, and writing them again for moved code.

use std::ops::Range;

use gimli::{
    BaseAddresses, CallFrameInstruction, CieOrFde, EhFrame, EndianSlice, LittleEndian, Pointer,
    UnwindSection, X86_64,
};
use rayon::prelude::*;

use super::exceptions::push_uleb;
use super::{Address, Image, Patch};
use crate::Error;
use crate::abi::WORD;

type Bytes<'a> = EndianSlice<'a, LittleEndian>;
type Fde<'a> = gimli::FrameDescriptionEntry<Bytes<'a>, usize>;
type Step = CallFrameInstruction<usize>;

/// Offsets in an entry with 32-bit fields: the length, the common entry and the start come first.
const SIZE_FIELD: usize = 12;
const AUGMENTATION_FIELD: usize = 16;

/// Compilers use a handful of steps in a common entry. A limit keeps the reading linear.
const MAX_COMMON_STEPS: usize = 64;

/// How to find the canonical frame address: the stack pointer before the call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cfa {
    StackPointer(i64),
    FramePointer(i64),
    Other,
}

impl Cfa {
    pub const AT_ENTRY: Self = Self::StackPointer(WORD as i64);
}

pub struct UnwindEntry<'a> {
    pub range: Range<Address>,
    pub exception_table: Option<Address>,
    pub personality: Option<Address>,
    /// Whether the unwinder pops arguments on the way to a landing pad.
    pub pops_arguments: bool,
    pub is_rewritable: bool,
    /// Each rule holds from its offset in the code up to the next rule's.
    rules: Vec<(u32, Cfa)>,
    fde: Fde<'a>,
}

/// How a function's stack frame changes. A depth is a distance below the canonical frame address.
pub trait FrameChange {
    /// The new distance of the stack pointer that was `height` below the frame address.
    fn height(&self, height: i32) -> i32;
    fn no_longer_saves(&self, register: iced_x86::Register) -> bool;
}

pub struct UnwindTable<'a> {
    frames: EhFrame<Bytes<'a>>,
    data: &'a [u8],
    address: Address,
    bases: BaseAddresses,
}

impl<'a> UnwindTable<'a> {
    pub fn new(image: &Image<'a>) -> Self {
        let section = image.section_named(".eh_frame");
        let (data, address) = section.map_or((&[][..], 0), |found| (found.data, found.address));
        let bases = BaseAddresses::default().set_eh_frame(address);
        Self { frames: EhFrame::new(data, LittleEndian), data, address, bases }
    }

    pub fn entries(&self) -> Result<Vec<UnwindEntry<'a>>, Error> {
        let mut fdes = Vec::new();
        let mut entries = self.frames.entries(&self.bases);
        while let Some(entry) = entries.next()? {
            if let CieOrFde::Fde(partial) = entry {
                fdes.push(partial.parse(EhFrame::cie_from_offset)?);
            }
        }
        fdes.into_par_iter().map(|fde| self.read(fde)).collect()
    }

    fn after_common_steps(&self, fde: &Fde<'a>) -> Result<RuleMachine, Error> {
        let mut machine = RuleMachine::default();
        let mut common = fde.cie().instructions(&self.frames, &self.bases);
        for _ in 0..MAX_COMMON_STEPS {
            let Some(step) = common.next()? else { break };
            machine.run(&step, fde);
        }
        Ok(machine)
    }

    fn read(&self, fde: Fde<'a>) -> Result<UnwindEntry<'a>, Error> {
        let mut machine = self.after_common_steps(&fde)?;
        let mut is_rewritable = self.steps_field(&fde).is_some();
        let mut pops_arguments = false;
        let mut steps = fde.instructions(&self.frames, &self.bases);
        while let Some(step) = steps.next()? {
            machine.run(&step, &fde);
            pops_arguments |= matches!(step, Step::ArgsSize { .. });
            is_rewritable &= is_supported(&step);
        }
        machine.record();
        let direct = |pointer: Pointer| pointer.direct().ok().filter(|&address| address != 0);
        Ok(UnwindEntry {
            range: fde.initial_address()..fde.initial_address().saturating_add(fde.len()),
            exception_table: fde.lsda().and_then(direct),
            personality: fde.personality().and_then(direct),
            pops_arguments,
            is_rewritable,
            rules: machine.rules,
            fde,
        })
    }

    /// Where the entry's steps lie in the section, if it has the layout that compilers give it.
    fn steps_field(&self, fde: &Fde) -> Option<Range<usize>> {
        let cie = fde.cie();
        let format = cie.fde_address_encoding()?.format();
        let usual = matches!(format, gimli::DW_EH_PE_sdata4 | gimli::DW_EH_PE_udata4)
            && cie.encoding().format == gimli::Format::Dwarf32
            && (cie.code_alignment_factor(), cie.data_alignment_factor()) == (1, -i64::from(WORD))
            && !cie.is_signal_trampoline();
        let augmentation = fde.offset() + AUGMENTATION_FIELD;
        let length = usize::from(*self.data.get(augmentation).filter(|&&length| length < 0x80)?);
        let field = augmentation + 1 + length..fde.offset() + size_of::<u32>() + fde.entry_len();
        (usual && field.start <= field.end).then_some(field)
    }

    /// The entry for code that now has `size` bytes, in which what held from an old address holds
    /// from `moved` of it, and the stack has each of `heights` from its new address. Returns nothing
    /// if that takes more room than the old entry.
    pub fn rewrite(
        &self,
        image: &Image,
        entry: &UnwindEntry<'a>,
        size: u32,
        moved: impl Fn(Address) -> Address,
        frame: &impl FrameChange,
        heights: impl Iterator<Item = (Address, i32)>,
    ) -> Option<[Patch; 2]> {
        let field = self.steps_field(&entry.fde)?;
        let machine = self.after_common_steps(&entry.fde).ok()?;
        let mut writer = Writer { fde: &entry.fde, machine, at: entry.range.start, bytes: vec![] };
        let mut heights = heights.peekable();
        let mut old = entry.range.start;
        let mut steps = entry.fde.instructions(&self.frames, &self.bases);
        while let Some(step) = steps.next().ok()? {
            if let Step::AdvanceLoc { delta } = step {
                old += u64::from(delta);
            } else if let Some(step) = adapt(step, frame) {
                while let Some(height) = heights.next_if(|&(address, _)| address <= moved(old)) {
                    writer.push_height(height)?;
                }
                writer.push(moved(old), &step)?;
            }
        }
        heights.try_for_each(|height| writer.push_height(height))?;
        let mut bytes = writer.bytes;
        if bytes.len() > field.len() {
            return None;
        }
        // A patch cannot be empty, nor start at the end of the section: begin one byte early.
        bytes.resize(field.len(), gimli::DW_CFA_nop.0);
        bytes.insert(0, self.data[field.start - 1]);
        let at = |offset: usize| self.address + offset as u64;
        Some([
            image.patch(at(entry.fde.offset() + SIZE_FIELD), size.to_le_bytes().into()),
            image.patch(at(field.start - 1), bytes),
        ])
    }
}

impl UnwindEntry<'_> {
    pub fn cfa_at(&self, address: Address) -> Cfa {
        let offset = address - self.range.start;
        let after = self.rules.partition_point(|&(start, _)| u64::from(start) <= offset);
        self.rules[..after].last().map_or(Cfa::Other, |&(_, cfa)| cfa)
    }
}

/// Follows the steps of an entry as far as they concern the frame address.
#[derive(Default)]
struct RuleMachine {
    rules: Vec<(u32, Cfa)>,
    location: u32,
    rule: (Option<gimli::Register>, i64),
    remembered: Vec<(Option<gimli::Register>, i64)>,
}

impl RuleMachine {
    fn run(&mut self, step: &Step, fde: &Fde) {
        let scaled = |factored: i64| factored.wrapping_mul(fde.cie().data_alignment_factor());
        match *step {
            Step::AdvanceLoc { delta } => {
                self.record();
                self.location = self.location.saturating_add(delta);
            }
            Step::DefCfa { register, offset } => self.rule = (Some(register), offset as i64),
            Step::DefCfaSf { register, factored_offset } => {
                self.rule = (Some(register), scaled(factored_offset));
            }
            Step::DefCfaRegister { register } => self.rule.0 = Some(register),
            Step::DefCfaOffset { offset } => self.rule.1 = offset as i64,
            Step::DefCfaOffsetSf { factored_offset } => self.rule.1 = scaled(factored_offset),
            Step::DefCfaExpression { .. } | Step::SetLoc { .. } => self.rule.0 = None,
            Step::RememberState => self.remembered.push(self.rule),
            Step::RestoreState => self.rule = self.remembered.pop().unwrap_or_default(),
            _ => {}
        }
    }

    fn record(&mut self) {
        let cfa = match self.rule {
            (Some(X86_64::RSP), offset) => Cfa::StackPointer(offset),
            (Some(X86_64::RBP), offset) => Cfa::FramePointer(offset),
            _ => Cfa::Other,
        };
        if self.rules.last().is_none_or(|&(_, last)| last != cfa) {
            self.rules.push((self.location, cfa));
        }
    }
}

/// Writes an entry's steps, but for those that give the stack the height that it has.
struct Writer<'a> {
    fde: &'a Fde<'a>,
    machine: RuleMachine,
    at: Address,
    bytes: Vec<u8>,
}

impl Writer<'_> {
    fn push(&mut self, address: Address, step: &Step) -> Option<()> {
        if matches!(*step, Step::DefCfaOffset { offset } if offset as i64 == self.machine.rule.1) {
            return Some(());
        }
        self.machine.run(step, self.fde);
        push_advance(&mut self.bytes, address.checked_sub(self.at)? as u32);
        self.at = address;
        push_step(&mut self.bytes, step)
    }

    fn push_height(&mut self, (address, height): (Address, i32)) -> Option<()> {
        self.push(address, &Step::DefCfaOffset { offset: height as u64 })
    }
}

fn is_supported(step: &Step) -> bool {
    const MAX_OFFSET: u64 = 1 << 27;
    match *step {
        Step::DefCfa { offset, .. } | Step::DefCfaOffset { offset } => offset < MAX_OFFSET,
        Step::Offset { register, factored_offset } => {
            machine_register(register).is_some() && factored_offset < MAX_OFFSET
        }
        Step::Restore { register } => machine_register(register).is_some(),
        Step::AdvanceLoc { .. } | Step::DefCfaRegister { .. } | Step::ArgsSize { .. } => true,
        Step::RememberState | Step::RestoreState | Step::Nop => true,
        _ => false,
    }
}

/// The callee-saved register with this DWARF number.
fn machine_register(register: gimli::Register) -> Option<iced_x86::Register> {
    match register {
        X86_64::RBX => Some(iced_x86::Register::RBX),
        X86_64::RBP => Some(iced_x86::Register::RBP),
        gimli::Register(number @ 12..=15) => Some(iced_x86::Register::RAX + u32::from(number)),
        _ => None,
    }
}

/// The step for the changed frame, unless none is needed.
fn adapt(mut step: Step, frame: &impl FrameChange) -> Option<Step> {
    match &mut step {
        Step::Nop => return None,
        Step::Offset { register, .. } | Step::Restore { register }
            if machine_register(*register).is_some_and(|saved| frame.no_longer_saves(saved)) =>
        {
            return None;
        }
        // A push leaves the stack pointer at the word that it wrote, so saves move as heights do.
        Step::Offset { factored_offset: words, .. } => {
            *words = (frame.height(*words as i32 * WORD) / WORD) as u64;
        }
        Step::DefCfa { offset, .. } | Step::DefCfaOffset { offset } => {
            *offset = frame.height(*offset as i32) as u64;
        }
        _ => {}
    }
    Some(step)
}

fn push_advance(bytes: &mut Vec<u8>, delta: u32) {
    let (opcode, width) = match delta {
        0 => return,
        1..0x40 => (gimli::DW_CFA_advance_loc.0 | delta as u8, 0),
        0x40..0x100 => (gimli::DW_CFA_advance_loc1.0, 1),
        0x100..0x1_0000 => (gimli::DW_CFA_advance_loc2.0, 2),
        _ => (gimli::DW_CFA_advance_loc4.0, 4),
    };
    bytes.push(opcode);
    bytes.extend_from_slice(&delta.to_le_bytes()[..width]);
}

fn push_step(bytes: &mut Vec<u8>, step: &Step) -> Option<()> {
    let (opcode, operands): (u8, &[u64]) = match *step {
        Step::DefCfa { register, offset } => {
            (gimli::DW_CFA_def_cfa.0, &[register.0.into(), offset])
        }
        Step::DefCfaRegister { register } => {
            (gimli::DW_CFA_def_cfa_register.0, &[register.0.into()])
        }
        Step::DefCfaOffset { offset } => (gimli::DW_CFA_def_cfa_offset.0, &[offset]),
        Step::Offset { register, factored_offset } => {
            (gimli::DW_CFA_offset.0 | register.0 as u8, &[factored_offset])
        }
        Step::Restore { register } => (gimli::DW_CFA_restore.0 | register.0 as u8, &[]),
        Step::ArgsSize { size } => (gimli::DW_CFA_GNU_args_size.0, &[size]),
        Step::RememberState => (gimli::DW_CFA_remember_state.0, &[]),
        Step::RestoreState => (gimli::DW_CFA_restore_state.0, &[]),
        _ => return None,
    };
    bytes.push(opcode);
    operands.iter().for_each(|&operand| push_uleb(bytes, operand, 1));
    Some(())
}
