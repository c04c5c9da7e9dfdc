//! Cutting a function into blocks, and linking them. Jumps through tables are linked later.

use std::ops::Range;

use cranelift_entity::{EntityRef, PrimaryMap};
use iced_x86::Instruction;
use laneway_flow::Block;
use smallvec::smallvec;

use super::{LineId, Listing, Part};
use crate::abi;
use crate::cfg::{Callee, Cfg, End};
use crate::discover::{Import, Program, Target, TransferKind, transfer_kind};
use crate::effects::is_filler;
use crate::elf::Address;
use crate::error::Reason;
use crate::facts::CallerFacts;
use crate::regset::{Effect, RegSet};

pub struct Blocks {
    pub cfg: Cfg,
    pub lines: PrimaryMap<Block, Range<usize>>,
    /// The blocks that end in a jump through a pointer, in order. For now, each is a tail call.
    pub computed_jumps: Vec<Block>,
    /// Those of them that have turned out to be computed `goto`s.
    pub gotos: Vec<Block>,
    /// The registers that carry a jump table's address or entry into some block.
    pub table_holders: RegSet,
    block_of: Vec<Block>,
}

struct Linker<'a> {
    program: &'a Program<'a>,
    listing: &'a Listing<'a>,
    /// Whether a jump, a table or an exception leads to each line.
    is_label: Vec<bool>,
    facts: Option<&'a CallerFacts>,
    pointer_call: Effect,
    blocks: Blocks,
}

impl Blocks {
    pub fn new(program: &Program, listing: &Listing) -> Result<Self, Reason> {
        let is_label = find_labels(listing)?;
        let blocks = Self::cut(listing, &is_label);
        let facts = program.facts.callers.get(&listing.function.entry);
        let pointer_call = pointer_call(program, listing, facts);
        let mut linker = Linker { program, listing, is_label, facts, pointer_call, blocks };
        for part in &listing.parts {
            let [first, last] = [part.lines.start, part.lines.end - 1];
            let [first, last] = [first, last].map(|line| linker.blocks.block_of[line].index());
            for block in (first..=last).map(Block::new) {
                let end = linker.end_of(block, part)?;
                linker.blocks.cfg.ends.push(end);
            }
        }
        Ok(linker.blocks)
    }

    fn cut(listing: &Listing, is_label: &[bool]) -> Self {
        let mut lines: PrimaryMap<Block, Range<usize>> = PrimaryMap::new();
        let mut block_of = Vec::with_capacity(is_label.len());
        for part in &listing.parts {
            let mut open = None;
            for (index, line) in part.lines.clone().zip(listing.slice(&part.lines)) {
                let block = open.filter(|_| !is_label[index]);
                let block = block.unwrap_or_else(|| lines.push(index..index));
                lines[block].end += 1;
                block_of.push(block);
                open = transfer_kind(&line.instruction).is_none().then_some(block);
            }
        }
        let cfg = Cfg { ends: PrimaryMap::with_capacity(lines.len()) };
        let (computed_jumps, gotos, table_holders) = (Vec::new(), Vec::new(), RegSet::EMPTY);
        Self { cfg, lines, computed_jumps, gotos, table_holders, block_of }
    }

    /// The block that a label at `address` starts.
    pub fn at(&self, listing: &Listing, address: Address) -> Option<Block> {
        listing.line_at(address).map(|line| self.block_of[line.index()])
    }
}

/// The effect of each of the function's calls through a pointer.
fn pointer_call(program: &Program, listing: &Listing, facts: Option<&CallerFacts>) -> Effect {
    match facts.and_then(|facts| facts.pointer_arguments) {
        Some(arguments) if !listing.may_hide_direct_calls(program) => abi::call_with(arguments),
        _ => {
            let lines = listing.lines.values();
            abi::indirect_call(lines.fold(RegSet::EMPTY, |all, l| all | l.effect.may_def).merged())
        }
    }
}

fn find_labels(listing: &Listing) -> Result<Vec<bool>, Reason> {
    let mut is_label = vec![false; listing.lines.len()];
    let mut mark = |address: Address, otherwise: Reason| {
        listing.line_at(address).map(|line| is_label[line.index()] = true).ok_or(otherwise)
    };
    for target in listing.instructions().filter_map(jump_target) {
        if listing.part_at(target).is_some() {
            mark(target, Reason::Instruction)?;
        }
    }
    for &target in listing.function.tables.iter().flat_map(|table| &table.targets) {
        mark(target, Reason::JumpTable)
            .or_else(|reason| if listing.ends_at(target) { Ok(()) } else { Err(reason) })?;
    }
    let is_boundary = |address| listing.line_at(address).is_some() || listing.ends_at(address);
    for table in listing.parts.iter().filter_map(|part| part.fragment.call_sites.as_ref()) {
        table.landing_pads().try_for_each(|pad| mark(pad, Reason::ExceptionTable))?;
        if !table.sites.iter().all(|s| is_boundary(s.range.start) && is_boundary(s.range.end)) {
            return Err(Reason::ExceptionTable);
        }
    }
    if listing.instructions().any(Instruction::is_jmp_near_indirect) {
        let held = listing.function.inner_addresses.iter().filter_map(|&it| listing.line_at(it));
        held.for_each(|line| is_label[line.index()] = true);
    }
    Ok(is_label)
}

fn jump_target(instruction: &Instruction) -> Option<Address> {
    let is_jump = instruction.op0_kind() == iced_x86::OpKind::NearBranch64;
    (is_jump && !instruction.is_call_near()).then(|| instruction.near_branch64())
}

impl Linker<'_> {
    fn end_of(&mut self, block: Block, part: &Part) -> Result<End, Reason> {
        let after = self.blocks.lines[block].end;
        let last = &self.listing.lines[LineId::new(after - 1)].instruction;
        let next = (after < part.lines.end).then(|| self.blocks.block_of[after]);
        Ok(match transfer_kind(last) {
            None => End::Jump(next.into_iter().collect()),
            Some(TransferKind::Trap) => End::Jump(smallvec![]),
            Some(TransferKind::Return) => End::Return,
            Some(TransferKind::Jump) => self.jump(block, last, None)?,
            Some(TransferKind::Branch) => self.jump(block, last, next)?,
            Some(TransferKind::Call) => {
                let target = self.program.target(last);
                let sites = part.fragment.call_sites.as_ref();
                let pad = sites.and_then(|sites| sites.landing_pad(last.next_ip()));
                End::Call {
                    callee: self.callee(last, target),
                    next: next.filter(|_| self.comes_back(last, target, after, part)),
                    landing_pad: pad.and_then(|pad| self.blocks.at(self.listing, pad)),
                }
            }
        })
    }

    fn jump(
        &mut self,
        block: Block,
        jump: &Instruction,
        otherwise: Option<Block>,
    ) -> Result<End, Reason> {
        if let Some(taken) = jump_target(jump).and_then(|to| self.blocks.at(self.listing, to)) {
            return Ok(End::Jump([taken].into_iter().chain(otherwise).collect()));
        }
        let target = self.program.target(jump);
        match target {
            Target::Computed => self.blocks.computed_jumps.push(block),
            Target::Code(address) if self.is_in_own_filler(address) => {
                return Err(Reason::FallsThrough);
            }
            _ => {}
        }
        Ok(End::TailCall { callee: self.callee(jump, target), otherwise })
    }

    fn is_in_own_filler(&self, address: Address) -> bool {
        let mut fragments = self.listing.parts.iter().map(|part| part.fragment);
        fragments.any(|fragment| (fragment.range.end..fragment.limit).contains(&address))
    }

    /// Whether the code after a call may be its continuation. Code that nothing else leads to is
    /// kept in the graph, even if the callee is known not to return.
    fn comes_back(&self, call: &Instruction, target: Target, after: usize, part: &Part) -> bool {
        let mut following = (after..).zip(self.listing.slice(&(after..part.lines.end)));
        let Some((index, line)) = following.find(|(_, line)| !is_filler(&line.instruction)) else {
            return false;
        };
        if !self.is_label[after..=index].contains(&true) {
            return true;
        }
        let never_returns = match target {
            Target::Code(address) => {
                self.program.function_at(address).is_some_and(|id| !self.program.can_return[id])
            }
            _ => matches!(target, Target::Import(Import::NeverReturns { .. })),
        };
        // A call leaves the stack as it is, so code with another frame belongs to another path.
        !never_returns
            && part.fragment.cfa_at(call.ip()) == part.fragment.cfa_at(line.instruction.ip())
    }

    fn callee(&self, branch: &Instruction, target: Target) -> Callee {
        Callee::Unknown(match target {
            Target::Code(address) => match self.program.function_at(address) {
                Some(function) => return Callee::Function(function),
                None => abi::OPAQUE,
            },
            Target::Import(Import::Ordinary | Import::ReturnsTwice) => {
                let known = self.facts.and_then(|facts| {
                    facts.library_arguments.get(self.program.import_name(branch)?)
                });
                known.map_or(abi::CALL, |&arguments| abi::call_with(arguments))
            }
            Target::Import(Import::NeverReturns { arguments }) => abi::final_call(arguments),
            Target::Import(Import::Hook) => abi::OPAQUE,
            Target::Computed => self.pointer_call,
        })
    }
}
