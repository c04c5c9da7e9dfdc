//! Copies small structures in the pieces in which they were written.
//!
//! A load that spans two recent stores waits for both to reach the cache, and a value that went
//! through a vector is lost to every analysis. LLVM copies by vectors, and by moves that overlap.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use crate::code::{Body, FunctionId, MemoryCopy, Op, Value};
use crate::cost::Worth;
use crate::edit::{Change, Field, Piece, PiecewiseCopy};
use crate::planner::{Bid, Bids, Planner, Proposal, all_items, paying_bids};
use crate::report::Counter;
use crate::round::Round;
use crate::split::Flaw;

pub const COPIES_SPLIT: Counter = Counter::changes("copies_split");

const WORD: u64 = 8;

/// Anything longer is seldom written field by field just before it is copied.
const LONGEST_COPY: u64 = 32;

/// The instructions that could run while one load waits for two stores.
const STALL: f64 = 40.0;

pub struct StructCopies;

impl Planner for StructCopies {
    type Item = PiecewiseCopy;

    fn bids(round: &Round<'_>) -> Result<Bids<PiecewiseCopy>, Flaw> {
        paying_bids(round, |body, flow| {
            let ends = field_ends(body);
            let bid = |copy: &MemoryCopy| {
                let (block, edit) = (body.values[copy.write].block?, in_pieces(body, copy, &ends)?);
                // Each piece takes a load and a store, and each further field a load, a shift and an or.
                let size: u64 = edit.pieces.iter().map(|piece| 3 * piece.0.len() as u64 - 1).sum();
                Some((block, Worth { saved: STALL * flow.blocks[block], added: size - 2 }, edit))
            };
            body.memory_copies.iter().filter_map(bid).collect()
        })
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<PiecewiseCopy>],
    ) -> Result<Option<Proposal>, Flaw> {
        all_items(round, function, accepted, COPIES_SPLIT, Change::PiecewiseCopies)
    }
}

/// Where the function stores fields, or loads a tag, as offsets from each base address.
fn field_ends(body: &Body) -> FxHashMap<Value, BTreeSet<i64>> {
    let mut ends: FxHashMap<_, BTreeSet<_>> = FxHashMap::default();
    for definition in body.values.values().filter(|_| !body.memory_copies.is_empty()) {
        let (Op::Load(access) | Op::Store(access, _)) = definition.op else { continue };
        let (base, offset) = body.split_offset(access.address);
        if matches!(definition.op, Op::Store(..)) || (offset, access.bytes) == (0, 1) {
            ends.entry(base)
                .or_default()
                .extend([offset, offset.wrapping_add(access.bytes.into())]);
        }
    }
    ends
}

fn in_pieces(
    body: &Body,
    copy: &MemoryCopy,
    ends: &FxHashMap<Value, BTreeSet<i64>>,
) -> Option<PiecewiseCopy> {
    let MemoryCopy { write, source, bytes, alignment, is_vector } = *copy;
    let is_whole_words = bytes > WORD && bytes.is_multiple_of(WORD) && alignment >= WORD;
    // Typically what follows the tag of a union.
    let would_overlap = (bytes % WORD).count_ones() > 1;
    let suits = match is_vector {
        // The vectorizer makes these from the copies of two fields. Real vectors are better aligned.
        true => (bytes, alignment) == (2 * WORD, WORD),
        false => bytes <= LONGEST_COPY && (is_whole_words || would_overlap),
    };
    let (base, start) = suits.then(|| body.split_offset(source))?;
    let inner = ends.get(&base).into_iter().flatten().filter(|_| is_whole_words);
    let seams = BTreeSet::from_iter(inner.map(|end| end.wrapping_sub(start).cast_unsigned()));
    let (mut pieces, mut offset) = (Vec::new(), 0);
    while offset < bytes {
        // The shortest piece comes first, since an odd size starts after a tag and ends with a word.
        let length = WORD.min(1 << (bytes - offset).trailing_zeros());
        pieces.push(Piece(fields(Field { offset, bytes: length }, &seams)));
        offset += length;
    }
    Some(PiecewiseCopy { write, pieces, keeps_loads_apart: is_whole_words })
}

/// Halves a piece wherever a seam runs through it.
fn fields(whole: Field, seams: &BTreeSet<u64>) -> Vec<Field> {
    if seams.range(whole.offset + 1..whole.offset + whole.bytes).next().is_none() {
        return vec![whole];
    }
    let bytes = whole.bytes / 2;
    [whole.offset, whole.offset + bytes]
        .map(|offset| fields(Field { offset, bytes }, seams))
        .concat()
}
