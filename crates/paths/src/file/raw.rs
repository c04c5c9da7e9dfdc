//! The file in which a running thread counts. `struct header` in runtime/runtime.c is its header.

use rustc_hash::FxHashMap;

use super::{Contents, Cursor, ReadError, Timelines, describe, preamble};
use crate::parts::Timeline;
use crate::{Losses, Numbering, PathId, Storage};

pub const SIGNATURE: &[u8; 8] = b"LANECNTS";

/// The header's fields end here. The rest of it holds the lock of the thread that is counting.
const FIELDS_SIZE: u64 = 64;
const HEADER_SIZE: u64 = 128;

/// The counters start at a multiple of this.
const PAGE_SIZE: u64 = 4096;

const WORD_SIZE: usize = 8;

/// An entry of the table is the two words of a key, and a count.
const ENTRY_SIZE: usize = 3 * WORD_SIZE;

/// From version 2, a count in the table has its period above this many bits.
const COUNT_BITS: u32 = 56;

pub struct Counts<'a> {
    storage: Storage,
    pub losses: Losses,
    array: &'a [u8],
    table: &'a [u8],
}

/// What a raw file holds before its counters, when nothing has run yet.
pub fn raw_file_start(numbering: &Numbering) -> Vec<u8> {
    let description = describe(numbering);
    let Storage { array_length, table_bits } = numbering.storage();
    let levels = 1;
    let mut bytes = preamble(SIGNATURE, numbering.selection().is_some(), &description);
    for field in [description.len() as u64, array_length, table_bits.into(), levels] {
        bytes.extend(field.to_le_bytes());
    }
    bytes.resize(HEADER_SIZE as usize, 0);
    bytes.extend(description);
    bytes
}

/// Reads on from the checksum.
pub fn parse(mut cursor: Cursor<'_>, is_selective: bool) -> Result<Contents<'_>, ReadError> {
    let (description_size, array_length) = (cursor.word()?, cursor.word()?);
    let (table_bits, levels) = (cursor.word()?, cursor.word()?);
    let losses = Losses { dropped: cursor.word()?, uncounted_threads: cursor.word()? };
    if levels == 0 || table_bits.saturating_add(levels) > 48 {
        return Err(ReadError::Damaged("its table has an impossible size"));
    }
    cursor.take(HEADER_SIZE - FIELDS_SIZE)?;
    let description = cursor.take(description_size)?;
    let used = HEADER_SIZE + description_size;
    if cursor.take(used.next_multiple_of(PAGE_SIZE) - used)?.iter().any(|&byte| byte != 0) {
        return Err(ReadError::Damaged("its padding is overwritten"));
    }
    let array = cursor.take(array_length.saturating_mul(WORD_SIZE as u64))?;
    // Each level is twice as large as the one before.
    let entries = ((1 << levels) - 1) << table_bits;
    let table = cursor.take(entries * ENTRY_SIZE as u64)?;
    let storage = Storage { array_length, table_bits: table_bits as u32 };
    let counts = super::Counts::Raw(Counts { storage, losses, array, table });
    Ok(Contents { is_selective, description, counts })
}

impl Counts<'_> {
    /// The counts, by keys that are yet to be checked.
    pub fn by_key(&self, numbering: &Numbering) -> Result<Timelines, ReadError> {
        let misfit = || ReadError::Damaged("its counters do not fit its program");
        if self.storage != numbering.storage() {
            return Err(misfit());
        }
        let mut counts = Vec::new();
        for (index, &count) in (0..).zip(self.array.as_chunks().0) {
            if count != [0; WORD_SIZE] {
                let key = numbering.array_key(index).ok_or_else(misfit)?;
                counts.push((key, vec![(0, u64::from_le_bytes(count))]));
            }
        }
        let mut keys: FxHashMap<PathId, Timeline> = FxHashMap::default();
        for &entry in self.table.as_chunks().0.as_chunks().0 {
            let [first, second, count] = entry.map(u64::from_le_bytes);
            let (period, count) = match numbering.selection() {
                Some(_) => ((count >> COUNT_BITS) as u8, count % (1 << COUNT_BITS)),
                None => (0, count),
            };
            if count != 0 {
                keys.entry(PathId(first, second)).or_default().push((period, count));
            }
        }
        counts.extend(keys);
        Ok(counts)
    }
}
