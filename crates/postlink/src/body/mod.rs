//! One function, decoded: its instructions, its graph and its stack frame.

mod blocks;
mod frame;
mod gotos;
mod switches;

use std::ops::Range;

use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use iced_x86::{Decoder, DecoderOptions, FlowControl, Instruction};
use laneway_flow::{Block, Order};

pub use self::frame::{FRAME_POINTER_DEPTH, Frame, Role, Stack};
use crate::cfg::{Cfg, FunctionId};
use crate::discover::{Fragment, Function, Program, Target};
use crate::effects::{Effects, addresses_in, is_filler, is_trap, is_valgrind_request};
use crate::elf::unwind::Cfa;
use crate::elf::{Address, Image};
use crate::error::Reason;
use crate::regset::{Effect, RegSet};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct LineId(u32);
entity_impl!(LineId, "line");

pub struct Line {
    pub instruction: Instruction,
    /// Saving a register does not count as using it.
    pub effect: Effect,
    pub stack: Stack,
}

/// The lines of one fragment.
pub struct Part<'a> {
    pub fragment: &'a Fragment<'a>,
    pub lines: Range<usize>,
}

/// A function's instructions, fragment by fragment. The first is its entry.
pub struct Listing<'a> {
    pub image: &'a Image<'a>,
    pub function: &'a Function,
    pub lines: PrimaryMap<LineId, Line>,
    pub parts: Vec<Part<'a>>,
}

/// A function that is understood: every line but filler and traps is reachable, every jump is resolved, and
/// it leaves the stack pointer and the callee-saved registers as it found them.
pub struct Body<'a> {
    pub listing: Listing<'a>,
    pub cfg: Cfg,
    pub order: Order<Block>,
    pub frame: Frame,
    pub table_holders: RegSet,
    has_goto: bool,
    blocks: PrimaryMap<Block, Range<usize>>,
}

impl<'a> Listing<'a> {
    fn decode(program: &'a Program<'a>, id: FunctionId) -> Self {
        /// A little under the usual length of an instruction, for sizing the list.
        const LINE_BYTES: u64 = 3;
        let size: u64 = program.fragments_of(id).map(|f| f.range.end - f.range.start).sum();
        let mut lines = PrimaryMap::with_capacity((size / LINE_BYTES) as usize);
        let mut effects = Effects::new();
        let mut parts = Vec::new();
        for fragment in program.fragments_of(id) {
            let (first, bytes) = (lines.len(), program.image.bytes_in(&fragment.range));
            let decoder = Decoder::with_ip(64, bytes, fragment.range.start, DecoderOptions::NONE);
            for instruction in decoder {
                let effect = effects.of(&instruction);
                lines.push(Line { instruction, effect, stack: Stack::default() });
            }
            parts.push(Part { fragment, lines: first..lines.len() });
        }
        Self { image: &program.image, function: &program.functions[id], lines, parts }
    }

    pub fn part_at(&self, address: Address) -> Option<&Part<'a>> {
        self.parts.iter().find(|part| part.fragment.range.contains(&address))
    }

    pub fn cfa_at(&self, address: Address) -> Option<Cfa> {
        self.part_at(address)?.fragment.cfa_at(address)
    }

    /// The addresses that may get into a register, or that a value may be loaded from.
    pub fn mentioned_addresses(&self) -> impl Iterator<Item = Address> {
        let plain = self.instructions().filter(|it| it.flow_control() == FlowControl::Next);
        plain.flat_map(|instruction| addresses_in(instruction, self.image.fixed_address))
    }

    /// Whether a call through a pointer may be a direct one in the source: a code generator can
    /// load a callee's address once for several calls, and a static link leaves the global offset
    /// table without names.
    pub fn may_hide_direct_calls(&self, program: &Program) -> bool {
        let is_named = |it: &Instruction| {
            it.flow_control() != FlowControl::Next && program.target(it) != Target::Computed
        };
        let others = self.instructions().filter(|it| !is_named(it));
        let addresses = others.flat_map(|it| addresses_in(it, self.image.fixed_address));
        let mut sections = addresses.filter_map(|address| self.image.section_at(address));
        sections.any(|section| section.is_code() || section.name.starts_with(b".got"))
    }

    /// Whether one of the fragments ends at `address`.
    pub fn ends_at(&self, address: Address) -> bool {
        self.parts.iter().any(|part| part.fragment.range.end == address)
    }

    /// The line that starts at `address`.
    pub fn line_at(&self, address: Address) -> Option<LineId> {
        let part = self.part_at(address)?;
        let lines = self.slice(&part.lines);
        let index = lines.binary_search_by_key(&address, |line| line.instruction.ip()).ok()?;
        Some(LineId::new(part.lines.start + index))
    }

    pub fn slice(&self, range: &Range<usize>) -> &[Line] {
        &self.lines.values().as_slice()[range.clone()]
    }

    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.lines.values().map(|line| &line.instruction)
    }
}

impl<'a> Body<'a> {
    pub fn new(program: &'a Program<'a>, id: FunctionId) -> Result<Self, Reason> {
        if let Some(reason) = program.functions[id].obstacle {
            return Err(reason);
        }
        let mut listing = Listing::decode(program, id);
        let mut blocks = blocks::Blocks::new(program, &listing)?;
        switches::resolve(&listing, &mut blocks, &program.stray_labels)?;
        let order = Order::new(&blocks.cfg);
        // rustc often leaves one trap after another.
        let is_idle = |line: &Line| is_filler(&line.instruction) || is_trap(&line.instruction);
        for (_, lines) in blocks.lines.iter().filter(|&(block, _)| !order.is_reachable(block)) {
            if !listing.slice(lines).iter().all(is_idle) {
                return Err(Reason::UnreachedCode);
            }
        }
        let frame = frame::follow(&mut listing, &blocks, &order)?;
        let blocks::Blocks { cfg, lines, gotos, table_holders, .. } = blocks;
        Ok(Self {
            listing,
            cfg,
            order,
            frame,
            table_holders,
            has_goto: !gotos.is_empty(),
            blocks: lines,
        })
    }

    pub fn lines_of(&self, block: Block) -> impl DoubleEndedIterator<Item = LineId> + use<> {
        self.blocks[block].clone().map(LineId::new)
    }

    pub fn first_line(&self, block: Block) -> LineId {
        LineId::new(self.blocks[block].start)
    }

    pub fn last_line(&self, block: Block) -> LineId {
        LineId::new(self.blocks[block].end - 1)
    }

    pub fn reachable_lines(&self) -> impl Iterator<Item = LineId> {
        self.order.nodes().iter().flat_map(|&block| self.lines_of(block))
    }

    pub fn effect_of(&self, block: Block) -> Effect {
        let lines = self.listing.slice(&self.blocks[block]).iter();
        lines.fold(Effect::NONE, |effect, line| effect.then(line.effect))
    }

    /// Why the function's instructions have to stay where they are, if they do.
    pub fn pinned(&self) -> Option<Reason> {
        if self.has_goto {
            Some(Reason::Goto)
        } else if !self.listing.function.inner_addresses.is_empty() {
            Some(Reason::InnerAddress)
        } else {
            self.pinned_but_for_addresses()
        }
    }

    /// Whether the instructions within a block may move, as long as every block starts where it did.
    pub fn can_move_within_blocks(&self) -> bool {
        // A computed jump makes a label of every inner address.
        let has_only_labels = self.listing.function.inner_addresses.is_empty()
            || self.listing.instructions().any(Instruction::is_jmp_near_indirect);
        has_only_labels && self.pinned_but_for_addresses().is_none()
    }

    fn pinned_but_for_addresses(&self) -> Option<Reason> {
        let Listing { function, parts, .. } = &self.listing;
        let is_rewritable =
            |part: &Part| part.fragment.unwind.as_ref().is_some_and(|u| u.is_rewritable);
        if !function.is_called && !function.address_taken {
            Some(Reason::NoCaller)
        } else if !parts.iter().all(is_rewritable) {
            Some(Reason::UnwindEntry)
        } else {
            self.listing.instructions().any(is_valgrind_request).then_some(Reason::Instruction)
        }
    }
}
