//! Computed `goto`: where a jump through a pointer may land within its own function.
//!
//! The pointer is not followed. The jump may go to any *label* whose address is held somewhere, if
//! the unwind entry gives both places the same frame. With no frame left, it is a tail call.

use laneway_flow::Block;

use super::Listing;
use super::blocks::Blocks;
use crate::discover::TableKind;
use crate::elf::Address;
use crate::elf::unwind::Cfa;
use crate::error::Reason;

pub struct Labels<'a> {
    listing: &'a Listing<'a>,
    /// Each with its frame, if that is known. By block.
    held: Vec<(Block, Option<Cfa>)>,
    /// The code takes a label's address itself, and so may add an offset to it.
    may_be_computed: bool,
    strays: &'a [Cfa],
}

impl<'a> Labels<'a> {
    /// `strays` are the frames at the program's labels that no function is known to own.
    pub fn new(listing: &'a Listing<'a>, blocks: &Blocks, strays: &'a [Cfa]) -> Self {
        let function = listing.function;
        let label = |&address| Some((blocks.at(listing, address)?, listing.cfa_at(address)));
        let mut held: Vec<_> = function.inner_addresses.iter().filter_map(label).collect();
        let tables = || function.tables.iter().filter(|table| table.kind == TableKind::Absolute);
        // The tables of a function with nothing but switches are read by jumps alone.
        let is_read = |address| tables().any(|table| table.holds(address));
        if !held.is_empty() || listing.mentioned_addresses().any(is_read) {
            held.extend(tables().flat_map(|table| &table.targets).filter_map(label));
        }
        held.sort_unstable_by_key(|&(block, _)| block);
        held.dedup();
        let is_label = |address| address != function.entry && listing.line_at(address).is_some();
        let may_be_computed = listing.mentioned_addresses().any(is_label);
        Self { listing, held, may_be_computed, strays }
    }

    /// The targets of the jump at `address`, or nothing if it is a tail call.
    pub fn targets(&self, address: Address) -> Result<Option<Vec<Block>>, Reason> {
        if self.held.is_empty() {
            return Ok(None);
        }
        let frame = self.listing.cfa_at(address).ok_or(Reason::UnknownJump)?;
        let alike = self.held.iter().filter(|(_, cfa)| cfa.is_none_or(|cfa| cfa == frame));
        let targets: Vec<Block> = alike.map(|&(block, _)| block).collect();
        let may_leave = frame == Cfa::AT_ENTRY || frame == Cfa::Other;
        if self.may_be_computed {
            Err(Reason::UnknownJump)
        } else if targets.is_empty() {
            Ok(None)
        } else if may_leave || self.strays.contains(&frame) {
            Err(Reason::UnknownJump)
        } else {
            Ok(Some(targets))
        }
    }
}
