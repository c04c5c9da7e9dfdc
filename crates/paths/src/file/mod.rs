//! The two files that hold counts, as docs/profile-format.md describes them.
//!
//! Nothing is allocated by a size that a file states: sizes only ever cut up the file's own bytes.

mod raw;

pub use self::raw::raw_file_start;
use crate::{Kind, Losses, Numbering, PathId, Program};

const MERGED_SIGNATURE: &[u8; 8] = b"LANEPROF";

/// Covers the numberings too: a file holds numbers, which only the same rules turn into paths.
const VERSION: u32 = 1;

/// Why a file is refused. Each message follows the file's name.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReadError {
    #[error("it is not a laneway profile")]
    NotAProfile,
    #[error("it is truncated")]
    Truncated,
    #[error("it is damaged: {0}")]
    Damaged(&'static str),
    #[error("it is from a newer laneway: its format has version {0}, and this one reads {VERSION}")]
    Newer(u32),
    #[error("it is from another program: from `{found}`, and not from this build of `{expected}`")]
    OtherProgram { found: String, expected: String },
    #[error("it is from the same program, but as another version of laneway or LLVM compiled it")]
    OtherPreparation,
    #[error("it is of another kind: {found}, and not {expected}")]
    OtherKind { found: Kind, expected: Kind },
}

impl ReadError {
    /// Whether the file is sound, and only does not belong with the others.
    pub fn is_mismatch(&self) -> bool {
        matches!(self, Self::OtherProgram { .. } | Self::OtherPreparation | Self::OtherKind { .. })
    }
}

/// Whether a file that starts with these bytes claims to be a profile.
pub fn has_signature(start: &[u8]) -> bool {
    start.starts_with(MERGED_SIGNATURE) || start.starts_with(raw::SIGNATURE)
}

/// A file, cut into its sections.
pub struct Contents<'a> {
    pub description: &'a [u8],
    counts: Counts<'a>,
}

enum Counts<'a> {
    Merged(&'a [u8]),
    Raw(raw::Counts<'a>),
}

impl<'a> Contents<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, ReadError> {
        let mut cursor = Cursor(bytes);
        let start = &bytes[..bytes.len().min(MERGED_SIGNATURE.len())];
        if !MERGED_SIGNATURE.starts_with(start) && !raw::SIGNATURE.starts_with(start) {
            return Err(ReadError::NotAProfile);
        }
        let signature = cursor.array()?;
        match u32::from_le_bytes(cursor.array()?) {
            VERSION => {}
            0 => return Err(ReadError::Damaged("its version is zero")),
            newer => return Err(ReadError::Newer(newer)),
        }
        let checksum = u32::from_le_bytes(cursor.array()?);
        let (contents, covered) = if signature == *MERGED_SIGNATURE {
            let covered = cursor.0;
            (Self::parse_merged(cursor)?, covered)
        } else {
            let contents = raw::parse(cursor)?;
            let covered = contents.description;
            (contents, covered)
        };
        if crc32fast::hash(covered) != checksum {
            return Err(ReadError::Damaged("its checksum is wrong"));
        }
        Ok(contents)
    }

    fn parse_merged(mut cursor: Cursor<'a>) -> Result<Self, ReadError> {
        let (description_size, counts_size) = (cursor.word()?, cursor.word()?);
        let description = cursor.take(description_size)?;
        Ok(Self { description, counts: Counts::Merged(cursor.take(counts_size)?) })
    }

    /// The counts, each of a path that `numbering` has.
    pub fn counts(&self, numbering: &Numbering) -> Result<(Losses, Vec<(PathId, u64)>), ReadError> {
        let (losses, checked) = match &self.counts {
            Counts::Merged(bytes) => {
                let (losses, counts): (_, Vec<_>) = postcard::from_bytes(bytes)
                    .map_err(|_| ReadError::Damaged("its counts cannot be decoded"))?;
                let exist = counts.iter().all(|&(id, _)| numbering.is_path(id));
                (losses, exist.then_some(counts))
            }
            Counts::Raw(counts) => (counts.losses, numbering.identify(counts.by_key(numbering)?)),
        };
        Ok((losses, checked.ok_or(ReadError::Damaged("it counts a path that the program lacks"))?))
    }
}

pub fn describe(numbering: &Numbering) -> Vec<u8> {
    encode(&(numbering.kind(), numbering.program()))
}

pub fn read_description(bytes: &[u8]) -> Result<(Kind, Program), ReadError> {
    let (kind, program): (Kind, Program) = postcard::from_bytes(bytes)
        .map_err(|_| ReadError::Damaged("its description of the program cannot be decoded"))?;
    program.validate().map_err(ReadError::Damaged)?;
    Ok((kind, program))
}

pub fn write_merged(description: &[u8], losses: Losses, counts: &[(PathId, u64)]) -> Vec<u8> {
    let counts = encode(&(losses, counts));
    let size = |section: &[u8]| (section.len() as u64).to_le_bytes();
    let covered = [&size(description), &size(&counts), description, &counts].concat();
    [preamble(MERGED_SIGNATURE, &covered), covered].concat()
}

/// How both files begin.
fn preamble(signature: &[u8; 8], covered: &[u8]) -> Vec<u8> {
    [&signature[..], &VERSION.to_le_bytes(), &crc32fast::hash(covered).to_le_bytes()].concat()
}

fn encode(value: &impl serde::Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).expect("plain data can be encoded")
}

/// The bytes of a file that are yet to be read.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, size: u64) -> Result<&'a [u8], ReadError> {
        let size = usize::try_from(size).map_err(|_| ReadError::Truncated)?;
        self.0.split_off(..size).ok_or(ReadError::Truncated)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], ReadError> {
        let (array, rest) = self.0.split_first_chunk().ok_or(ReadError::Truncated)?;
        self.0 = rest;
        Ok(*array)
    }

    fn word(&mut self) -> Result<u64, ReadError> {
        Ok(u64::from_le_bytes(self.array()?))
    }
}
