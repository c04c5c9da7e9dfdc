//! Carries the line tables of some objects through a link that may strip them, and reads them back.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use gimli::{DebugLine, DebugLineOffset, LittleEndian};
use object::read::elf::{ElfFile64, FileHeader, SectionHeader};
use object::{Endianness, Object, ObjectSection, SectionKind};

const USUAL_NAME: &str = ".debug_line";
/// As long as the usual one. Under it, a table is also apart from those of native objects.
const OWN_NAME: &str = ".lanes_line";

const ADDRESS_BYTES: u8 = 8;

/// Renames the object's table, if it has one.
pub fn protect(object: &Path) -> Result<()> {
    let mut bytes = fs::read(object)?;
    let file = ElfFile64::<Endianness>::parse(&*bytes)?;
    let Some(section) = file.section_by_name(USUAL_NAME) else { return Ok(()) };
    let endian = file.endian();
    let names = file.section_by_index(file.elf_header().section_strings_index(endian, &*bytes)?)?;
    let name = section.elf_section_header().sh_name(endian);
    let start = (names.elf_section_header().sh_offset(endian) + u64::from(name)) as usize;
    bytes[start..start + OWN_NAME.len()].copy_from_slice(OWN_NAME.as_bytes());
    Ok(fs::write(object, bytes)?)
}

/// By the address where each stretch of code starts: where it ends, and its line.
pub struct LineTable(BTreeMap<u64, (u64, u64)>);

impl LineTable {
    pub fn read(executable: &Path) -> Result<Self> {
        let bytes = fs::read(executable)?;
        let file = object::File::parse(&*bytes)?;
        let section = file.section_by_name(OWN_NAME).context("the link left out the line table")?;
        let code = file.sections().filter(|it| it.kind() == SectionKind::Text);
        let code = Vec::from_iter(code.map(|it| it.address()..it.address() + it.size()));
        let (data, mut offset, mut stretches) = (section.data()?, 0, BTreeMap::new());
        while offset < data.len() {
            let tables = DebugLine::new(data, LittleEndian);
            let table = tables.program(DebugLineOffset(offset), ADDRESS_BYTES, None, None)?;
            let header = table.header();
            offset += usize::from(header.format().initial_length_size()) + header.unit_length();
            let (mut rows, mut function) = (table.rows(), Vec::new());
            while let Some((_, row)) = rows.next_row()? {
                function.push((row.address(), row.line().map(u64::from)));
                if row.end_sequence() {
                    // A function that the linker dropped is said to be at address 0.
                    if code.iter().any(|range| range.contains(&function[0].0)) {
                        stretches.extend(stretches_of(&function));
                    }
                    function.clear();
                }
            }
        }
        Ok(Self(stretches))
    }

    pub fn line_at(&self, address: u64) -> Option<u64> {
        let (_, &(end, line)) = self.0.range(..=address).next_back()?;
        (address < end).then_some(line)
    }

    /// All the code that it covers, in order.
    pub fn ranges(&self) -> Vec<Range<u64>> {
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for (&start, &(end, _)) in &self.0 {
            match ranges.last_mut() {
                Some(last) if start <= last.end => last.end = last.end.max(end),
                _ => ranges.push(start..end),
            }
        }
        ranges
    }
}

/// From the rows of one function. Code of no line mostly starts a block, so it gets the next line.
fn stretches_of(rows: &[(u64, Option<u64>)]) -> impl Iterator<Item = (u64, (u64, u64))> {
    let mut line = rows.iter().rev().find_map(|row| row.1).unwrap_or(0);
    let pairs = rows.array_windows().rev().filter(|[row, next]| row.0 < next.0);
    pairs.map(move |[row, next]| {
        line = row.1.unwrap_or(line);
        (row.0, (next.0, line))
    })
}
