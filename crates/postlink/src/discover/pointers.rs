//! Addresses that the program's data may hold. Without relocations, whatever looks like one is one.

use object::elf;

use crate::elf::{Address, Image, Section};

/// A word of data, and the address in it.
#[derive(Clone, Copy)]
pub struct Pointer {
    pub place: Address,
    pub target: Address,
}

/// The aligned words and the relocations that point into a section.
pub fn stored_pointers(image: &Image) -> Vec<Pointer> {
    let relocated = image.relocations.iter();
    let mut pointers: Vec<_> =
        relocated.map(|entry| Pointer { place: entry.place, target: entry.addend }).collect();
    // Packed relocations leave their addends in the data.
    let has_packed = image.sections.iter().any(|section| section.name == b".relr.dyn");
    for section in data_sections(image) {
        let holds_addresses = image.fixed_address
            || section.kind == elf::SHT_DYNAMIC
            || has_packed && section.is_writable();
        if holds_addresses {
            let words = aligned::<8>(section);
            let all =
                words.map(|(place, word)| Pointer { place, target: u64::from_le_bytes(word) });
            pointers.extend(all.filter(|pointer| image.section_at(pointer.target).is_some()));
        }
    }
    pointers
}

/// Reports what else could name a function: a 32-bit address at any offset, or an offset from
/// itself or from the start of its object. `objects` are the addresses that are referred to, sorted.
pub fn for_each_disguised(image: &Image, objects: &[Address], mut report: impl FnMut(Address)) {
    for section in data_sections(image) {
        if image.fixed_address {
            let numbers = section.data.array_windows().map(|&bytes| u32::from_le_bytes(bytes));
            numbers.for_each(|number| report(number.into()));
        }
        let mut object = section.address;
        let mut later = &objects[objects.partition_point(|&start| start < object)..];
        for (place, bytes) in aligned::<4>(section) {
            while let Some((&start, rest)) = later.split_first().filter(|(next, _)| **next <= place)
            {
                (object, later) = (start, rest);
            }
            let offset = i64::from(i32::from_le_bytes(bytes));
            report(place.wrapping_add_signed(offset));
            report(object.wrapping_add_signed(offset));
        }
    }
}

/// The program's own data, without the tables that only describe it.
fn data_sections<'a>(image: &'a Image) -> impl Iterator<Item = &'a Section<'a>> {
    image.loaded_sections().iter().filter(|section| {
        let describes = section.name.starts_with(b".eh_frame")
            || matches!(section.name, b".gcc_except_table" | b".sframe");
        let is_data = section.kind == elf::SHT_PROGBITS || section.is_writable();
        (is_data || section.kind == elf::SHT_DYNAMIC) && !section.is_code() && !describes
    })
}

fn aligned<const N: usize>(section: &Section) -> impl Iterator<Item = (Address, [u8; N])> {
    let first = section.address.next_multiple_of(N as u64);
    let data = section.data.get((first - section.address) as usize..).unwrap_or_default();
    (first..).step_by(N).zip(data.as_chunks().0.iter().copied())
}
