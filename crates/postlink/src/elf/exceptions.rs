//! The call-site tables in `.gcc_except_table`, which say where an exception lands.

use std::ops::Range;

use gimli::{DwEhPe, EndianSlice, LittleEndian, Reader};

use super::{Address, Image, Patch};

type Bytes<'a> = EndianSlice<'a, LittleEndian>;

pub struct CallSites {
    /// In ascending order.
    pub sites: Vec<CallSite>,
    code_start: Address,
    /// Landing pads are given as offsets from here.
    pad_base: Address,
    encoding: DwEhPe,
    /// Where the sites are stored.
    table: Range<Address>,
}

pub struct CallSite {
    pub range: Range<Address>,
    pub landing_pad: Option<Address>,
    action: u64,
}

impl CallSites {
    /// Reads the table at `address`, which belongs to the code in `code`.
    pub fn read(image: &Image, address: Address, code: &Range<Address>) -> Option<Self> {
        let all = image.bytes_from(address);
        let mut input = Bytes::new(all, LittleEndian);
        let position = |input: &Bytes| address + (all.len() - input.len()) as u64;
        let pad_base = match DwEhPe(input.read_u8().ok()?) {
            gimli::DW_EH_PE_omit => code.start,
            encoding => read_pointer(position(&input), &mut input, encoding)?,
        };
        if DwEhPe(input.read_u8().ok()?) != gimli::DW_EH_PE_omit {
            let _type_table_offset = input.read_uleb128().ok()?;
        }
        let encoding = DwEhPe(input.read_u8().ok()?);
        let length = input.read_uleb128().ok()?;
        let table = position(&input)..position(&input).checked_add(length)?;
        let mut input = input.split(length as usize).ok()?;
        let mut sites: Vec<CallSite> = Vec::new();
        while !input.is_empty() {
            let mut field = || read_offset(&mut input, encoding).map(u64::from);
            let (start, size, pad) = (code.start + field()?, field()?, field()?);
            let previous_end = sites.last().map_or(code.start, |site| site.range.end);
            let too_many = sites.len() as u64 > code.end - code.start;
            if start < previous_end || start + size > code.end || too_many {
                return None;
            }
            let landing_pad = (pad != 0).then(|| pad_base.wrapping_add(pad));
            let action = input.read_uleb128().ok()?;
            sites.push(CallSite { range: start..start + size, landing_pad, action });
        }
        Some(Self { sites, code_start: code.start, pad_base, encoding, table })
    }

    pub fn landing_pads(&self) -> impl Iterator<Item = Address> {
        self.sites.iter().filter_map(|site| site.landing_pad)
    }

    /// Where an exception from the call that returns to `return_address` lands.
    pub fn landing_pad(&self, return_address: Address) -> Option<Address> {
        let index = self.sites.partition_point(|site| site.range.end < return_address);
        self.sites.get(index).filter(|site| site.range.start < return_address)?.landing_pad
    }

    /// The table for moved code, in exactly the old table's bytes. `boundary` moves the ends of a
    /// range, and `target` a landing pad. Returns nothing if the new table is longer.
    pub fn rewrite(
        &self,
        image: &Image,
        boundary: impl Fn(Address) -> Address,
        target: impl Fn(Address) -> Address,
    ) -> Option<Vec<Patch>> {
        let mut fields = Vec::new();
        for site in &self.sites {
            let (start, end) = (boundary(site.range.start), boundary(site.range.end));
            let pad = match site.landing_pad {
                Some(pad) => target(pad).checked_sub(self.pad_base).filter(|&pad| pad != 0)?,
                None => 0,
            };
            let offsets = [start - self.code_start, end - start, pad];
            fields.extend(offsets.map(|offset| (offset, self.encoding)));
            fields.push((site.action, gimli::DW_EH_PE_uleb128));
        }
        let room = (self.table.end - self.table.start) as usize;
        let bytes = encode(&fields, room.checked_sub(encode(&fields, 0).len())?);
        let patch = (room > 0).then(|| image.patch(self.table.start, bytes));
        Some(patch.into_iter().collect())
    }
}

/// Encodes the fields, and stretches the first few numbers to take up `spare` more bytes.
fn encode(fields: &[(u64, DwEhPe)], mut spare: usize) -> Vec<u8> {
    /// As long as a 32-bit number gets. No field was longer, so this leaves room for all of `spare`.
    const MAX_WIDTH: usize = 5;
    let mut bytes = Vec::new();
    for &(value, encoding) in fields {
        if encoding == gimli::DW_EH_PE_uleb128 {
            let needed = (value | 1).ilog2() as usize / 7 + 1;
            let extra = spare.min(MAX_WIDTH.saturating_sub(needed));
            spare -= extra;
            push_uleb(&mut bytes, value, needed + extra);
        } else {
            bytes.extend_from_slice(&(value as u32).to_le_bytes());
        }
    }
    bytes
}

/// Appends `value` as an unsigned LEB128 number of at least `width` bytes.
pub fn push_uleb(bytes: &mut Vec<u8>, mut value: u64, width: usize) {
    let end = bytes.len() + width;
    while value >= 0x80 || bytes.len() + 1 < end {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
}

fn read_offset(input: &mut Bytes, encoding: DwEhPe) -> Option<u32> {
    match encoding {
        gimli::DW_EH_PE_uleb128 => input.read_uleb128_u32().ok(),
        gimli::DW_EH_PE_udata4 | gimli::DW_EH_PE_sdata4 => input.read_u32().ok(),
        _ => None,
    }
}

fn read_pointer(place: Address, input: &mut Bytes, encoding: DwEhPe) -> Option<Address> {
    let value = match encoding.format() {
        gimli::DW_EH_PE_absptr => input.read_u64().ok()?,
        gimli::DW_EH_PE_sdata4 => input.read_i32().ok()? as u64,
        _ => return None,
    };
    match encoding.application() {
        _ if encoding.is_indirect() => None,
        gimli::DW_EH_PE_absptr => Some(value),
        gimli::DW_EH_PE_pcrel => Some(place.wrapping_add(value)),
        _ => None,
    }
}
