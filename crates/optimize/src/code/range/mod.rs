//! What is known of one integer: an interval, its known bits, and the holes in a short interval.

mod bits;
mod interval;
#[cfg(test)]
mod tests;

use self::bits::KnownBits;
pub use self::interval::Interval;
use self::interval::mask;
use super::operators::{Binary, Cast, Predicate};

/// An interval of up to so many values may have holes, so any set of bytes is exact.
const LONGEST_SET: u64 = 256;

/// An operation is tried on each pair of members if there are no more pairs than this.
const FEW_PAIRS: u64 = 16;

/// With no more unknown bits than this, each way to fill them in is tried.
const FEW_UNKNOWN_BITS: u32 = 2;

/// A non-empty set of machine integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    interval: Interval,
    /// In a long interval, those that it does not imply.
    known: KnownBits,
    /// In a short one, a bit for the low byte of each value that is left out.
    holes: [u64; 4],
}

fn place(value: u64) -> (usize, u64) {
    (usize::from(value as u8 / 64), 1 << (value % 64))
}

impl From<Interval> for Range {
    fn from(interval: Interval) -> Self {
        Self { interval, known: KnownBits::default(), holes: [0; 4] }
    }
}

impl Range {
    /// From `first` upwards to `last`, inclusive. It may wrap around.
    pub fn new(first: u64, last: u64, bits: u8) -> Self {
        Interval::new(first, last, bits).into()
    }

    pub fn full(bits: u8) -> Self {
        Interval::full(bits).into()
    }

    pub fn exactly(value: u64, bits: u8) -> Self {
        Interval::exactly(value, bits).into()
    }

    pub fn all_but(value: u64, bits: u8) -> Self {
        Interval::all_but(value, bits).into()
    }

    /// A range that includes these, unless there are none.
    pub fn of(values: &[u64], bits: u8) -> Option<Self> {
        let interval =
            values.iter().map(|&it| Interval::exactly(it, bits)).reduce(Interval::union)?;
        if interval.span() >= LONGEST_SET {
            let known = values.iter().map(|&it| KnownBits::of(it, mask(bits)));
            return Self::with_bits(interval, known.reduce(KnownBits::either)?);
        }
        let mut present = [0; 4];
        values.iter().map(|&it| place(it)).for_each(|(word, bit)| present[word] |= bit);
        Self::sifted(interval, |value| present[place(value).0] & place(value).1 != 0)
    }

    /// The members of a short interval that pass `test`.
    fn sifted(interval: Interval, test: impl Fn(u64) -> bool) -> Option<Self> {
        let first = interval.members().find(|&it| test(it))?;
        let last = interval.members().rfind(|&it| test(it))?;
        let mut range = Self::new(first, last, interval.bits());
        for (word, bit) in range.interval.members().filter(|&it| !test(it)).map(place) {
            range.holes[word] |= bit;
        }
        Some(range)
    }

    fn with_bits(interval: Interval, known: KnownBits) -> Option<Self> {
        let (bits, implied) = (interval.bits(), KnownBits::within(interval));
        let known = known.both(implied)?;
        if known == implied {
            return Some(interval.into());
        }
        let unknown = mask(bits) & !known.known();
        let mut interval =
            interval.intersection(Interval::new(known.ones, known.ones | unknown, bits))?;
        if unknown.count_ones() <= FEW_UNKNOWN_BITS {
            let subsets =
                std::iter::successors(Some(unknown), |it| Some(it.checked_sub(1)? & unknown));
            let members = subsets.map(|it| it | known.ones).filter(|&it| interval.contains(it));
            interval = members.map(|it| Interval::exactly(it, bits)).reduce(Interval::union)?;
        }
        if interval.span() < LONGEST_SET {
            return Self::sifted(interval, |value| known.admits(value));
        }
        Some(Self { known: known.only(!KnownBits::within(interval).known()), ..interval.into() })
    }

    pub fn bits(self) -> u8 {
        self.interval.bits()
    }

    pub fn is_full(self) -> bool {
        self.interval.is_full() && self.is_interval()
    }

    pub fn as_interval(self) -> Option<Interval> {
        self.is_interval().then_some(self.interval)
    }

    fn is_interval(self) -> bool {
        self.known.known() == 0 && !self.has_holes()
    }

    fn has_holes(self) -> bool {
        self.holes != [0; 4]
    }

    pub fn constant(self) -> Option<u64> {
        self.interval.constant()
    }

    /// How many values it has, at most.
    fn count(self) -> u64 {
        let holes: u32 = self.holes.iter().map(|word| word.count_ones()).sum();
        self.interval.span().saturating_add(1) - u64::from(holes)
    }

    /// Whether it may have more than `count` values.
    pub fn exceeds(self, count: usize) -> bool {
        self.count() > count as u64
    }

    pub fn contains(self, value: u64) -> bool {
        let (word, bit) = place(value);
        self.interval.contains(value) && self.known.admits(value) && self.holes[word] & bit == 0
    }

    /// None if there may be many.
    pub fn members(self) -> Option<impl Iterator<Item = u64> + Clone> {
        (self.interval.span() < LONGEST_SET)
            .then(|| self.interval.members().filter(move |&it| self.contains(it)))
    }

    pub fn unsigned_bounds(self) -> (u64, u64) {
        self.interval.unsigned_bounds()
    }

    pub fn signed_bounds(self) -> (i64, i64) {
        self.interval.signed_bounds()
    }

    fn known_bits(self) -> KnownBits {
        let common = match self.members().filter(|_| self.has_holes()) {
            Some(members) => {
                members.map(|it| KnownBits::of(it, mask(self.bits()))).reduce(KnownBits::either)
            }
            None => self.known.both(KnownBits::within(self.interval)),
        };
        common.unwrap_or_default()
    }

    /// Whether it is plain to see that all of `other` is in it.
    fn includes(self, other: Self) -> bool {
        self == other || self.is_interval() && self.interval.includes(other.interval)
    }

    /// A range that includes both.
    pub fn union(self, other: Self) -> Self {
        let interval = self.interval.union(other.interval);
        let merged = match interval.span() {
            _ if self.includes(other) => Some(self),
            _ if other.includes(self) => Some(other),
            ..LONGEST_SET => Self::sifted(interval, |it| self.contains(it) || other.contains(it)),
            _ => Self::with_bits(interval, self.known_bits().either(other.known_bits())),
        };
        merged.expect("neither is empty")
    }

    /// Includes both, and can grow only a few times more.
    pub fn widened(self, other: Self) -> Self {
        let is_inside = || other.members().is_some_and(|mut all| all.all(|it| self.contains(it)));
        if self.includes(other) || is_inside() {
            return self;
        }
        let interval = self.interval.widened(other.interval);
        let known = self.known_bits().either(other.known_bits());
        // Narrowing the interval by the bits could undo the widening.
        match interval.span() {
            ..LONGEST_SET => interval.into(),
            _ => {
                Self { known: known.only(!KnownBits::within(interval).known()), ..interval.into() }
            }
        }
    }

    /// A range that includes all common values, or none if there are none.
    pub fn intersection(self, other: Self) -> Option<Self> {
        if other.includes(self) {
            return Some(self);
        }
        if self.includes(other) {
            return Some(other);
        }
        let interval = self.interval.intersection(other.interval)?;
        match interval.span() {
            ..LONGEST_SET => Self::sifted(interval, |it| self.contains(it) && other.contains(it)),
            _ => Self::with_bits(interval, self.known_bits().both(other.known_bits())?),
        }
    }

    /// The members that pass `test`, unless none does. If there are many, they all stay.
    pub fn filtered(self, test: impl Fn(u64) -> bool) -> Option<Self> {
        match self.interval.span() {
            ..LONGEST_SET => Self::sifted(self.interval, |it| self.contains(it) && test(it)),
            _ => Some(self),
        }
    }

    /// The orderings that a value of `self` and a value of `other` may have.
    pub fn ordering(self, other: Self) -> Predicate {
        let are_apart =
            !(self.is_interval() && other.is_interval()) && self.intersection(other).is_none();
        let ordering = self.interval.ordering(other.interval);
        if are_apart { ordering.and(Predicate::NOT_EQUAL) } else { ordering }
    }

    /// The values `x` for which `x predicate y` holds with some `y` of this range, if any.
    pub fn satisfying(self, predicate: Predicate) -> Option<Self> {
        match predicate {
            Predicate::EQUAL => Some(self),
            _ => self.interval.satisfying(predicate).map(Self::from),
        }
    }

    pub fn cast(self, cast: Cast, bits: u8) -> Self {
        let one = |value| Interval::exactly(value, self.bits()).cast(cast, bits).constant();
        let result = match self.members().filter(|_| self.has_holes()) {
            Some(members) => Self::of(&Vec::from_iter(members.filter_map(one)), bits),
            None => {
                let known = self.known_bits().cast(cast, self.bits(), bits);
                Self::with_bits(self.interval.cast(cast, bits), known)
            }
        };
        result.unwrap_or(Self::full(bits))
    }

    /// Includes every result that is defined.
    pub fn binary(self, op: Binary, other: Self) -> Self {
        let (bits, interval) = (self.bits(), self.interval.binary(op, other.interval));
        if interval.constant().is_some() {
            return interval.into();
        }
        let is_short = self.count().saturating_mul(other.count()) <= FEW_PAIRS
            || self.has_holes() && other.constant().is_some();
        let by_members = || {
            let (ours, theirs) = (self.members()?, other.members()?);
            let pairs = ours.flat_map(|x| theirs.clone().map(move |y| compute(op, x, y, bits)));
            Self::of(&pairs.collect::<Option<Vec<_>>>()?, bits)
        };
        let by_bits =
            || Self::with_bits(interval, self.known_bits().binary(op, other.known_bits(), bits));
        is_short.then(by_members).flatten().or_else(by_bits).unwrap_or(interval.into())
    }

    /// The members `x` for which `x op y` may lie in `result`, with `y` in `other`.
    pub fn giving(self, op: Binary, other: Self, result: Self) -> Option<Self> {
        let bits = self.bits();
        match (op, other.constant().filter(|_| self.members().is_some())) {
            (_, Some(y)) => {
                self.filtered(|x| compute(op, x, y, bits).is_none_or(|it| result.contains(it)))
            }
            (Binary::Add, _) => self.intersection(result.binary(Binary::Sub, other)),
            (Binary::Sub, _) => self.intersection(result.binary(Binary::Add, other)),
            (Binary::Xor, _) => self.intersection(result.binary(op, other)),
            _ => self.having(result.known_bits().before(op, other.known_bits(), bits)),
        }
    }

    /// The members that `cast` may turn into a member of `result`.
    pub fn casting_to(self, cast: Cast, result: Self) -> Option<Self> {
        match cast {
            Cast::Truncate => {
                let all = mask(result.bits());
                self.filtered(|it| result.contains(it & all))?.having(result.known_bits())
            }
            Cast::ZeroExtend | Cast::SignExtend => {
                let possible = Self::full(self.bits()).cast(cast, result.bits());
                self.intersection(possible.intersection(result)?.cast(Cast::Truncate, self.bits()))
            }
        }
    }

    fn having(self, known: KnownBits) -> Option<Self> {
        self.intersection(Self::with_bits(Interval::full(self.bits()), known)?)
    }
}

/// None if the result is undefined.
fn compute(op: Binary, x: u64, y: u64, bits: u8) -> Option<u64> {
    let is_shift = matches!(op, Binary::ShiftLeft | Binary::ShiftRight | Binary::SignedShiftRight);
    let result = Interval::exactly(x, bits).binary(op, Interval::exactly(y, bits));
    result.constant().filter(|_| !is_shift || y < bits.into())
}
