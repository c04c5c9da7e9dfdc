//! The edit that replaces a copy of memory by loads and stores. All loads come before all stores, so
//! the source and the destination may overlap.

use crate::code::{Body, Value};

#[derive(Clone, Debug)]
pub struct PiecewiseCopy {
    /// That of one of the function's [`Body::memory_copies`].
    pub write: Value,
    /// In the order of their addresses.
    pub pieces: Vec<Piece>,
    /// Whether to keep the code generator from joining neighbouring loads again. They must be aligned.
    pub keeps_loads_apart: bool,
}

/// What one store writes: the fields that are loaded for it, in the order of their addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece(pub Vec<Field>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    pub offset: u64,
    pub bytes: u64,
}

impl Piece {
    pub fn bytes(&self) -> u64 {
        self.0.iter().map(|field| field.bytes).sum()
    }
}

impl PiecewiseCopy {
    pub(super) fn holds(&self, body: &Body) -> bool {
        let Some(copy) = body.memory_copies.iter().find(|it| it.write == self.write) else {
            return false;
        };
        let is_integer = |bytes| [1, 2, 4, 8].contains(&bytes);
        let is_aligned =
            |it: &Field| it.offset.is_multiple_of(it.bytes) && it.bytes <= copy.alignment;
        let mut fields = self.pieces.iter().flat_map(|piece| &piece.0);
        let end = fields.try_fold(0, |end, field| {
            let fits = is_integer(field.bytes) && (!self.keeps_loads_apart || is_aligned(field));
            (fits && field.offset == end).then(|| end + field.bytes)
        });
        end == Some(copy.bytes) && self.pieces.iter().all(|piece| is_integer(piece.bytes()))
    }
}
