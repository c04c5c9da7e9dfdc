//! What memory holds: the cells that loads and stores have shown, for as long as nothing may write them.

use super::{Analyzer, Facts};
use crate::code::{Access, Distance, Op, Place, Range, Shape, Value, overlap};

/// A place in memory, and the type that it is accessed as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cell {
    pub base: Value,
    pub offset: i64,
    pub content: Shape,
    pub bytes: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Content {
    /// None where paths with different values have met, or the value is of an earlier iteration.
    pub value: Option<Value>,
    pub range: Option<Range>,
    /// A load or a store of it, for questions about aliasing.
    pub(super) access: Value,
    /// Whether that has run on every path, in this iteration. If not, only its type counts.
    is_current: bool,
    tag: Shape,
    /// Whether only its tag has kept it past some write. An access with another may see that write.
    rests_on_tag: bool,
}

impl Content {
    /// What holds on two paths. Each has the ranges that go with it.
    pub(super) fn merged(
        (ours, our_facts): (Self, &Facts),
        (theirs, their_facts): (Self, &Facts),
        merge: fn(Range, Range) -> Range,
    ) -> Option<Self> {
        let value = ours.value.filter(|_| ours.value == theirs.value);
        let ranges = match value {
            Some(_) => ours.range.zip(theirs.range),
            None => ours.range_in(our_facts).zip(theirs.range_in(their_facts)),
        };
        let range = ranges.map(|(a, b)| merge(a, b)).filter(|it| !it.is_full());
        let rests_on_tag = ours.rests_on_tag || theirs.rests_on_tag;
        let is_current = ours.is_current && theirs.is_current && ours.access == theirs.access;
        ((value.is_some() || range.is_some()) && (ours.tag == theirs.tag || !rests_on_tag))
            .then_some(Self { value, range, is_current, rests_on_tag, ..ours })
    }

    fn range_in(self, facts: &Facts) -> Option<Range> {
        self.value.and_then(|it| facts.ranges.get(it)).or(self.range)
    }
}

impl Facts {
    /// What a load with this tag would find.
    pub fn content(&self, cell: Cell, tag: Shape) -> Option<Content> {
        self.memory.get(cell).filter(|it| it.tag == tag || !it.rests_on_tag)
    }
}

impl Analyzer<'_> {
    /// The value that the load repeats, if any.
    pub(super) fn load(&self, load: Value, access: Access, facts: &mut Facts) -> Option<Value> {
        let cell = self.access(access, facts)?;
        let known = facts.content(cell, access.tag);
        let earlier = known.and_then(|it| it.value);
        if let Some(range) = known.and_then(|it| it.range).filter(|_| earlier.is_none()) {
            facts.ranges.set(load, range);
        }
        if earlier.is_none() || known.is_some_and(|it| !it.is_current) {
            self.remember(cell, earlier.unwrap_or(load), (load, access), facts);
        }
        earlier
    }

    pub(super) fn store(&self, store: Value, access: Access, stored: Value, facts: &mut Facts) {
        let cell = self.access(access, facts);
        self.clobber(store, cell, facts);
        if let Some(cell) = cell.filter(|_| !self.is_undefined(stored)) {
            self.remember(cell, facts.leader(stored), (store, access), facts);
        }
    }

    fn remember(&self, cell: Cell, value: Value, access: (Value, Access), facts: &mut Facts) {
        let range = self.noted_range(value, facts).filter(|it| !it.is_full());
        let (value, (access, Access { tag, .. })) = (Some(value), access);
        facts.memory.set(
            cell,
            Content { value, range, access, is_current: true, tag, rests_on_tag: false },
        );
    }

    /// Notes that the address was dereferenced, and names the cell.
    fn access(
        &self,
        Access { address, content, bytes, .. }: Access,
        facts: &mut Facts,
    ) -> Option<Cell> {
        let mut object = address;
        while let Op::Offset { base, in_bounds: true, .. } = self.body.values[object].op {
            object = base;
        }
        if self.body.null_is_invalid {
            // If it is null after all, this code never runs, and any facts will do.
            let _ = self.assume(object, Range::all_but(0, 64), facts);
        }
        self.canonical(Cell { base: address, offset: 0, content, bytes }, facts)
    }

    /// The same cell, from the earliest base that is known.
    pub fn canonical(&self, cell: Cell, facts: &Facts) -> Option<Cell> {
        let (base, offset) = self.split_pointer(cell.base, facts);
        let offset = cell.offset.wrapping_add(offset);
        (!self.is_undefined(base)).then_some(Cell { base, offset, ..cell })
    }

    /// The pointer as the earliest base that is known, and a number of bytes from it.
    pub(super) fn split_pointer(&self, pointer: Value, facts: &Facts) -> (Value, i64) {
        let (mut pointer, mut sum) = (facts.leader(pointer), 0_i64);
        while let Op::Offset { base, offset, .. } = self.body.values[pointer].op {
            (pointer, sum) = (facts.leader(base), sum.wrapping_add(offset));
        }
        (pointer, sum)
    }

    pub(super) fn clobber(&self, writer: Value, written: Option<Cell>, facts: &mut Facts) {
        facts.memory.retain_mut(|cell, content| {
            let span = (cell.offset, cell.bytes);
            if let Some(written) = written.filter(|it| it.base == cell.base) {
                return !overlap((written.offset, written.bytes), span);
            }
            let place = Place { object: Some(cell.base), span: Some(span), like: None };
            let is_written = match content.is_current {
                true => self.code.may_clobber(writer, content.access, Distance::Near),
                false => self.code.may_write(writer, Place { like: Some(content.access), ..place }),
            };
            content.rests_on_tag =
                content.rests_on_tag || is_written || self.code.may_write(writer, place);
            !is_written
        });
    }

    /// The cells for the next iteration, in terms of the values that `lasts` and of the phis in
    /// `moves`, each with the leader of its input.
    pub(super) fn carry_memory(
        &self,
        facts: &Facts,
        moves: &[(Value, Value)],
        lasts: impl Fn(Value) -> bool,
    ) -> Vec<(Cell, Content)> {
        let pointers =
            Vec::from_iter(moves.iter().map(|&(phi, it)| (phi, self.split_pointer(it, facts))));
        let carry = |(cell, content): (Cell, Content)| {
            let (base, offset) = match lasts(cell.base) {
                true => (cell.base, cell.offset),
                false => {
                    let &(phi, (_, step)) = pointers.iter().find(|it| it.1.0 == cell.base)?;
                    (phi, cell.offset.wrapping_sub(step))
                }
            };
            let renamed = |value| Some(moves.iter().find(|it| it.1 == value)?.0);
            let value = content.value.and_then(|it| if lasts(it) { Some(it) } else { renamed(it) });
            let range = content.range_in(facts);
            // Alias analysis does not compare the addresses and scopes of different iterations.
            let is_current = content.is_current && lasts(content.access);
            (value.is_some() || range.is_some()).then_some((
                Cell { base, offset, ..cell },
                Content { value, range, is_current, ..content },
            ))
        };
        facts.memory.iter().filter_map(carry).collect()
    }
}
