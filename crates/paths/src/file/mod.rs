//! The two files that hold counts, as docs/profile-format.md describes them.
//!
//! Nothing is allocated by a size that a file states: sizes only ever cut up the file's own bytes.

mod raw;

pub use self::raw::raw_file_start;
use crate::parts::Timeline;
use crate::{Kind, Losses, Numbering, PARTS, PathId, Profile, Program, Selection, Times};

const MERGED_SIGNATURE: &[u8; 8] = b"LANEPROF";

/// Covers the numberings too: a file holds numbers, which only the same rules turn into paths.
const VERSION: u32 = 2;

/// Version 2 adds a selection, and the parts of a run. A file without them is written as this one.
const UNSELECTIVE_VERSION: u32 = 1;

/// Paths by id, each with when it ran.
pub type Timelines = Vec<(PathId, Timeline)>;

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
    #[error("its paths overlap at other loops and calls")]
    OtherSelection,
}

impl ReadError {
    /// Whether the file is sound, and only does not belong with the others.
    pub fn is_mismatch(&self) -> bool {
        matches!(
            self,
            Self::OtherProgram { .. }
                | Self::OtherPreparation
                | Self::OtherKind { .. }
                | Self::OtherSelection
        )
    }
}

/// Whether a file that starts with these bytes claims to be a profile.
pub fn has_signature(start: &[u8]) -> bool {
    start.starts_with(MERGED_SIGNATURE) || start.starts_with(raw::SIGNATURE)
}

/// What a file has recorded of its program's runs.
pub struct Recorded {
    pub losses: Losses,
    pub counts: Timelines,
    pub times: Option<Times>,
}

/// A file, cut into its sections.
pub struct Contents<'a> {
    is_selective: bool,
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
        let is_selective = match u32::from_le_bytes(cursor.array()?) {
            VERSION => true,
            UNSELECTIVE_VERSION => false,
            0 => return Err(ReadError::Damaged("its version is zero")),
            newer => return Err(ReadError::Newer(newer)),
        };
        let checksum = u32::from_le_bytes(cursor.array()?);
        let (contents, covered) = if signature == *MERGED_SIGNATURE {
            let covered = cursor.0;
            (Self::parse_merged(cursor, is_selective)?, covered)
        } else {
            let contents = raw::parse(cursor, is_selective)?;
            let covered = contents.description;
            (contents, covered)
        };
        if crc32fast::hash(covered) != checksum {
            return Err(ReadError::Damaged("its checksum is wrong"));
        }
        Ok(contents)
    }

    fn parse_merged(mut cursor: Cursor<'a>, is_selective: bool) -> Result<Self, ReadError> {
        let (description_size, counts_size) = (cursor.word()?, cursor.word()?);
        let description = cursor.take(description_size)?;
        Ok(Self { is_selective, description, counts: Counts::Merged(cursor.take(counts_size)?) })
    }

    /// The kind, the program and the selection that the file describes.
    pub fn described(&self) -> Result<(Kind, Program, Option<Selection>), ReadError> {
        let damaged = |_| ReadError::Damaged("its description of the program cannot be decoded");
        let ((kind, program), rest): ((Kind, Program), _) =
            postcard::take_from_bytes(self.description).map_err(damaged)?;
        program.validate().map_err(ReadError::Damaged)?;
        if self.is_selective && !matches!(kind, Kind::Overlap { .. }) {
            return Err(ReadError::Damaged("its kind does not fit its version"));
        }
        let selection = self.is_selective.then(|| postcard::from_bytes(rest).map_err(damaged));
        Ok((kind, program, selection.transpose()?))
    }

    /// The counts, each of a path that `numbering` has.
    pub fn counts(&self, numbering: &Numbering) -> Result<Recorded, ReadError> {
        if self.is_selective != numbering.selection().is_some() {
            return Err(ReadError::Damaged("its description does not fit its version"));
        }
        let (losses, checked, times) = match &self.counts {
            Counts::Merged(bytes) => {
                let Recorded { losses, counts, times } =
                    read_merged_counts(bytes, self.is_selective)
                        .ok_or(ReadError::Damaged("its counts cannot be decoded"))?;
                let exist = counts.iter().all(|&(id, _)| numbering.is_path(id));
                (losses, exist.then_some(counts), times)
            }
            Counts::Raw(counts) => {
                (counts.losses, numbering.identify(counts.by_key(numbering)?), None)
            }
        };
        let counts =
            checked.ok_or(ReadError::Damaged("it counts a path that the program lacks"))?;
        let mut timed = times.iter().flat_map(|times| times.parts.keys());
        if timed.any(|part| part.instructions(numbering.program()).is_none()) {
            return Err(ReadError::Damaged("it times code that the program lacks"));
        }
        Ok(Recorded { losses, counts, times })
    }
}

pub fn describe(numbering: &Numbering) -> Vec<u8> {
    let mut description = encode(&(numbering.kind(), numbering.program()));
    description.extend(numbering.selection().map(encode).unwrap_or_default());
    description
}

/// Each part counts as a period, and what is in no part as period 0.
fn read_merged_counts(bytes: &[u8], has_parts: bool) -> Option<Recorded> {
    let ((losses, counts), rest): ((Losses, Vec<(PathId, u64)>), _) =
        postcard::take_from_bytes(bytes).ok()?;
    let (parts, rest): (Vec<(PathId, [u64; PARTS])>, _) =
        if has_parts { postcard::take_from_bytes(rest).ok()? } else { (Vec::new(), rest) };
    let times = if rest.is_empty() { None } else { Some(postcard::from_bytes(rest).ok()?) };
    let (mut parts, mut timelines) = (parts.into_iter().peekable(), Vec::new());
    for (id, count) in counts {
        let own = parts.next_if(|it| it.0 == id).into_iter().flat_map(|it| it.1);
        let mut timeline = Timeline::from_iter((1..).zip(own).filter(|it| it.1 > 0));
        timeline.push((0, timeline.iter().fold(count, |left, it| left.saturating_sub(it.1))));
        timelines.push((id, timeline));
    }
    parts.next().is_none().then_some(Recorded { losses, counts: timelines, times })
}

pub fn write_merged(profile: &Profile, description: &[u8]) -> Vec<u8> {
    let mut counts = encode(&(profile.losses(), profile.counts()));
    let is_selective = profile.selection().is_some();
    if is_selective {
        counts.extend(encode(&profile.parts()));
    }
    // Earlier releases stop reading before these, so they need no version of their own.
    counts.extend(profile.times().map(encode).unwrap_or_default());
    let size = |section: &[u8]| (section.len() as u64).to_le_bytes();
    let covered = [&size(description), &size(&counts), description, &counts].concat();
    [preamble(MERGED_SIGNATURE, is_selective, &covered), covered].concat()
}

/// How both files begin.
fn preamble(signature: &[u8; 8], is_selective: bool, covered: &[u8]) -> Vec<u8> {
    let version = if is_selective { VERSION } else { UNSELECTIVE_VERSION };
    [&signature[..], &version.to_le_bytes(), &crc32fast::hash(covered).to_le_bytes()].concat()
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
