use super::table::Table;
use crate::code::{Interval, Range, Value};

/// The ranges of values. Most are plain intervals, which take a third of the room.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ranges {
    plain: Table<Value, Interval>,
    others: Table<Value, Range>,
}

impl Ranges {
    pub fn get(&self, value: Value) -> Option<Range> {
        self.plain.get(value).map(Range::from).or_else(|| self.others.get(value))
    }

    pub fn set(&mut self, value: Value, range: Range) {
        match range.as_interval() {
            Some(interval) => {
                self.others.remove(value);
                self.plain.set(value, interval);
            }
            None => {
                self.plain.remove(value);
                self.others.set(value, range);
            }
        }
    }

    pub fn retain(&mut self, keep: impl Fn(Value) -> bool) {
        self.plain.retain(|value, _| keep(value));
        self.others.retain(|value, _| keep(value));
    }

    pub fn halve_beyond<R: Ord + Copy>(&mut self, most: usize, rank: impl Fn(Value) -> R) {
        self.plain.halve_beyond(most, |value, _| rank(value));
        self.others.halve_beyond(most / 4, |value, _| rank(value));
    }

    /// Keeps the values that both have, with what `merge` makes of their ranges.
    pub fn intersect(&mut self, other: &Self, merge: fn(Range, Range) -> Range) {
        let ours = self
            .others
            .iter()
            .filter_map(|(value, it)| Some((value, it, other.plain.get(value)?.into())));
        let theirs = other
            .others
            .iter()
            .filter_map(|(value, it)| Some((value, self.plain.get(value)?.into(), it)));
        let mut differing = Vec::from_iter(ours.chain(theirs));
        self.plain.intersect(&other.plain, |value, a, b| {
            differing.push((value, a.into(), b.into()));
            Some(a)
        });
        self.others.intersect(&other.others, |value, a, b| {
            differing.push((value, a, b));
            Some(a)
        });
        for (value, ours, theirs) in differing {
            match merge(ours, theirs) {
                merged if merged.is_full() => {
                    self.plain.remove(value);
                    self.others.remove(value);
                }
                merged => self.set(value, merged),
            }
        }
    }
}
