//! Jump tables: where they start, and how far they go.
//!
//! A bounds check may be far from its jump, or missing, so the extent is read from the data. A table
//! runs up to the next object that anything refers to, for as long as its entries lead into code.
//! Whatever casts doubt on that leaves the function alone.

use iced_x86::{Instruction, Mnemonic, Register};

use crate::elf::{Address, Image, Patch};

/// How many words after a table's first bad entry are searched for one that still belongs to it.
const LOOK_AHEAD: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TableKind {
    /// 32-bit offsets from the start of the table.
    Relative,
    /// 64-bit addresses.
    Absolute,
}

#[derive(Debug)]
pub struct JumpTable {
    pub address: Address,
    pub kind: TableKind,
    pub targets: Vec<Address>,
}

impl TableKind {
    pub fn referred_to_by(instruction: &Instruction) -> Option<Self> {
        match (instruction.memory_base(), instruction.memory_index_scale()) {
            (Register::RIP, _) if instruction.mnemonic() == Mnemonic::Lea => Some(Self::Relative),
            (Register::None, 8) => Some(Self::Absolute),
            _ => None,
        }
    }

    fn entry_size(self) -> usize {
        match self {
            Self::Relative => 4,
            Self::Absolute => 8,
        }
    }

    /// The place and the target of each word from `table` to the end of its section.
    fn entries(self, image: &Image, table: Address) -> impl Iterator<Item = (Address, Address)> {
        let targets =
            image.bytes_from(table).chunks_exact(self.entry_size()).map(
                move |entry| match *entry {
                    [a, b, c, d] => {
                        table.wrapping_add_signed(i32::from_le_bytes([a, b, c, d]).into())
                    }
                    _ => entry.first_chunk().copied().map_or(0, u64::from_le_bytes),
                },
            );
        (table..).step_by(self.entry_size()).zip(targets)
    }
}

impl JumpTable {
    pub fn holds(&self, place: Address) -> bool {
        let size = self.targets.len() * self.kind.entry_size();
        (self.address..self.address + size as u64).contains(&place)
    }

    pub fn rewrite(&self, image: &Image, moved: impl Fn(Address) -> Address) -> Patch {
        let origin = if self.kind == TableKind::Relative { self.address } else { 0 };
        let entries = self.targets.iter().map(|&target| moved(target).wrapping_sub(origin));
        let bytes = entries.flat_map(|e| e.to_le_bytes().into_iter().take(self.kind.entry_size()));
        image.patch(self.address, bytes.collect())
    }
}

pub struct TableReader<'a> {
    pub image: &'a Image<'a>,
    /// Every address that code or data refers to, sorted.
    pub objects: &'a [Address],
}

impl TableReader<'_> {
    /// Whether the object at `address` looks like a table of the function that has these labels.
    pub fn is_table(
        &self,
        address: Address,
        kind: TableKind,
        is_label: impl Fn(Address) -> bool,
    ) -> bool {
        let end = self.next_object(address);
        self.image.section_at(address).is_some_and(|section| !section.is_code())
            && (kind.entries(self.image, address))
                .take_while(|&(place, target)| place < end && self.leads_to_code(target))
                .any(|(_, target)| is_label(target))
    }

    /// Reads the table at `address`, and tells whether its extent is certain. `next_table` is where
    /// the one after it starts.
    pub fn read(
        &self,
        address: Address,
        kind: TableKind,
        next_table: Address,
        is_label: impl Fn(Address) -> bool,
    ) -> (JumpTable, bool) {
        let next_object = self.next_object(address);
        let mut table = JumpTable { address, kind, targets: Vec::new() };
        let mut certain = self.image.section_at(address).is_some_and(|s| !s.is_writable());
        let mut entries = kind.entries(self.image, address).take_while(|e| e.0 < next_table);
        while let Some((place, target)) = entries.next() {
            if place >= next_object {
                // `array[i - 1]` refers to an address before its array, which may be in the table.
                if !is_label(target) {
                    break;
                }
                certain &= kind == TableKind::Absolute;
            } else if !self.leads_to_code(target) {
                let rest = entries.take_while(|&(place, _)| place < next_object);
                certain &= !rest.take(LOOK_AHEAD).any(|(_, target)| is_label(target));
                break;
            }
            table.targets.push(target);
        }
        (table, certain)
    }

    /// An entry for an impossible case may point just past its function.
    fn leads_to_code(&self, target: Address) -> bool {
        self.image.is_code(target) || self.image.is_code(target.wrapping_sub(1))
    }

    fn next_object(&self, address: Address) -> Address {
        let index = self.objects.partition_point(|&object| object <= address);
        self.objects.get(index).copied().unwrap_or(Address::MAX)
    }
}
