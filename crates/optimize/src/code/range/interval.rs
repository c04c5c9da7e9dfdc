use crate::code::operators::{Binary, Cast, Predicate};

/// A non-empty interval of machine integers, which may wrap around.
///
/// Wrapping lets one form serve signed and unsigned values, and say "anything but 7".
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Interval {
    first: u64,
    span: u64,
    bits: u8,
}

pub fn mask(bits: u8) -> u64 {
    u64::MAX >> (64 - bits)
}

fn sign_extend(value: u64, bits: u8) -> i64 {
    (value << (64 - bits)).cast_signed() >> (64 - bits)
}

/// All ones up to the highest set bit.
pub fn smear(value: u64) -> u64 {
    u64::MAX.checked_shr(value.leading_zeros()).unwrap_or(0)
}

impl Interval {
    /// From `first` upwards to `last`, inclusive.
    pub fn new(first: u64, last: u64, bits: u8) -> Self {
        Self::spanning(first, u128::from(last.wrapping_sub(first) & mask(bits)), bits)
    }

    pub fn full(bits: u8) -> Self {
        Self { first: 0, span: mask(bits), bits }
    }

    pub fn exactly(value: u64, bits: u8) -> Self {
        Self::new(value, value, bits)
    }

    pub fn all_but(value: u64, bits: u8) -> Self {
        Self::new(value.wrapping_add(1), value.wrapping_sub(1), bits)
    }

    fn spanning(first: u64, span: u128, bits: u8) -> Self {
        match u64::try_from(span) {
            Ok(span) if span < mask(bits) => Self { first: first & mask(bits), span, bits },
            _ => Self::full(bits),
        }
    }

    fn signed(least: i64, greatest: i64, bits: u8) -> Self {
        Self::new(least.cast_unsigned(), greatest.cast_unsigned(), bits)
    }

    pub fn bits(self) -> u8 {
        self.bits
    }

    pub fn is_full(self) -> bool {
        self.span == mask(self.bits)
    }

    pub fn constant(self) -> Option<u64> {
        (self.span == 0).then_some(self.first)
    }

    /// From the first upwards.
    pub fn members(self) -> impl DoubleEndedIterator<Item = u64> + Clone {
        (0..=self.span).map(move |step| self.first.wrapping_add(step) & mask(self.bits))
    }

    /// How many values follow the first.
    pub fn span(self) -> u64 {
        self.span
    }

    fn last(self) -> u64 {
        self.first.wrapping_add(self.span) & mask(self.bits)
    }

    fn distance_to(self, value: u64) -> u64 {
        value.wrapping_sub(self.first) & mask(self.bits)
    }

    pub fn contains(self, value: u64) -> bool {
        self.distance_to(value) <= self.span
    }

    /// The span from our first value that takes in all of `other`.
    fn reach(self, other: Self) -> u128 {
        u128::from(self.distance_to(other.first)) + u128::from(other.span)
    }

    pub fn includes(self, other: Self) -> bool {
        self.is_full() || self.reach(other) <= u128::from(self.span)
    }

    pub fn unsigned_bounds(self) -> (u64, u64) {
        if self.first <= self.last() { (self.first, self.last()) } else { (0, mask(self.bits)) }
    }

    pub fn signed_bounds(self) -> (i64, i64) {
        let (first, last) =
            (sign_extend(self.first, self.bits), sign_extend(self.last(), self.bits));
        let greatest = (mask(self.bits) >> 1).cast_signed();
        if first <= last && !self.is_full() { (first, last) } else { (!greatest, greatest) }
    }

    /// The smallest range that includes both.
    pub fn union(self, other: Self) -> Self {
        let from =
            |a: Self, b: Self| Self::spanning(a.first, a.reach(b).max(a.span.into()), a.bits);
        std::cmp::min_by_key(from(self, other), from(other, self), |range| {
            (range.span, range.first)
        })
    }

    /// A range that includes all common values, or none if there are none.
    pub fn intersection(self, other: Self) -> Option<Self> {
        match (self.contains(other.first), other.contains(self.first)) {
            _ if other.includes(self) => Some(self),
            _ if self.includes(other) => Some(other),
            // The common values form two pieces, and either range covers both.
            (true, true) => Some(if other.span < self.span { other } else { self }),
            (true, false) => Some(Self::new(other.first, self.last(), self.bits)),
            (false, true) => Some(Self::new(self.first, other.last(), self.bits)),
            (false, false) => None,
        }
    }

    /// The values outside the range, if any.
    pub fn complement(self) -> Option<Self> {
        let (after, before) = (self.last().wrapping_add(1), self.first.wrapping_sub(1));
        (!self.is_full()).then(|| Self::new(after, before, self.bits))
    }

    /// Includes both, and can grow only a few times more. A rising bound stops one short of the
    /// maximum first, so that a counter's next value still has its sign.
    pub fn widened(self, other: Self) -> Self {
        if self.includes(other) {
            return self;
        }
        let (least, greatest) = Self::full(self.bits).signed_bounds();
        let (old, new) = (self.signed_bounds(), other.signed_bounds());
        let low = if new.0 < old.0 { least } else { old.0 };
        let high = if new.1 > old.1 { new.1.max(greatest - 1) } else { old.1 };
        Self::signed(low, high, self.bits)
    }

    /// The orderings that a value of `self` and a value of `other` may have.
    pub fn ordering(self, other: Self) -> Predicate {
        let unsigned = (self.unsigned_bounds(), other.unsigned_bounds());
        let signed = (self.signed_bounds(), other.signed_bounds());
        [
            (self.intersection(other).is_none(), Predicate::NOT_EQUAL),
            (unsigned.0.1 <= unsigned.1.0, Predicate::BELOW_OR_EQUAL),
            (unsigned.0.0 >= unsigned.1.1, Predicate::ABOVE_OR_EQUAL),
            (signed.0.1 <= signed.1.0, Predicate::LESS_OR_EQUAL),
            (signed.0.0 >= signed.1.1, Predicate::GREATER_OR_EQUAL),
        ]
        .into_iter()
        .filter(|(holds, _)| *holds)
        .fold(Predicate::ANY, |known, (_, predicate)| known.and(predicate))
    }

    /// The values `x` for which `x predicate y` holds with some `y` of this range, if any.
    pub fn satisfying(self, predicate: Predicate) -> Option<Self> {
        let bits = self.bits;
        let (low, high) = self.unsigned_bounds();
        let (least, greatest) = self.signed_bounds();
        let (minimum, maximum) = Self::full(bits).signed_bounds();
        match predicate {
            Predicate::EQUAL => Some(self),
            Predicate::NOT_EQUAL if self.span == 0 => self.complement(),
            Predicate::BELOW_OR_EQUAL => Some(Self::new(0, high, bits)),
            Predicate::ABOVE_OR_EQUAL => Some(Self::new(low, mask(bits), bits)),
            Predicate::LESS_OR_EQUAL => Some(Self::signed(minimum, greatest, bits)),
            Predicate::GREATER_OR_EQUAL => Some(Self::signed(least, maximum, bits)),
            Predicate::BELOW => Self::new(high, mask(bits), bits).complement(),
            Predicate::ABOVE => Self::new(0, low, bits).complement(),
            Predicate::LESS => Self::signed(greatest, maximum, bits).complement(),
            Predicate::GREATER => Self::signed(minimum, least, bits).complement(),
            _ => Some(Self::full(bits)),
        }
    }

    pub fn cast(self, cast: Cast, bits: u8) -> Self {
        match cast {
            Cast::Truncate => Self::spanning(self.first, self.span.into(), bits),
            Cast::ZeroExtend => {
                let (low, high) = self.unsigned_bounds();
                Self::new(low, high, bits)
            }
            Cast::SignExtend => {
                let (least, greatest) = self.signed_bounds();
                Self::signed(least, greatest, bits)
            }
        }
    }

    /// Includes every result that is defined.
    pub fn binary(self, op: Binary, other: Self) -> Self {
        let bits = self.bits;
        let spans = u128::from(self.span) + u128::from(other.span);
        let ((low, high), (other_low, other_high)) =
            (self.unsigned_bounds(), other.unsigned_bounds());
        let both = self.constant().zip(other.constant());
        let shift = other.constant().filter(|&shift| shift < bits.into());
        let scaled = |factor: u64| {
            let span = u128::from(self.span) * u128::from(factor);
            Self::spanning(self.first.wrapping_mul(factor), span, bits)
        };
        match (op, both, shift) {
            (Binary::Add, ..) => Self::spanning(self.first.wrapping_add(other.first), spans, bits),
            (Binary::Sub, ..) => Self::spanning(self.first.wrapping_sub(other.last()), spans, bits),
            (Binary::Mul, ..) if other.span == 0 => scaled(other.first),
            (Binary::And, Some((a, b)), _) => Self::exactly(a & b, bits),
            (Binary::Or, Some((a, b)), _) => Self::exactly(a | b, bits),
            (Binary::Xor, Some((a, b)), _) => Self::exactly(a ^ b, bits),
            (Binary::UnsignedRem, Some((a, b @ 1..)), _) => Self::exactly(a % b, bits),
            (Binary::And, ..) if other.span == 0 && smear(high) & other.first == 0 => {
                Self::exactly(0, bits)
            }
            (Binary::And, ..) => Self::new(0, high.min(other_high), bits),
            (Binary::Or, ..) => Self::new(low.max(other_low), smear(high | other_high), bits),
            (Binary::Xor, ..) => Self::new(0, smear(high | other_high), bits),
            (Binary::UnsignedDiv, ..) if other_high > 0 => {
                Self::new(low / other_high, high / other_low.max(1), bits)
            }
            (Binary::UnsignedRem, ..) if other_high > 0 => {
                Self::new(0, high.min(other_high - 1), bits)
            }
            (Binary::ShiftLeft, _, Some(shift)) => scaled(1 << shift),
            (Binary::ShiftRight, _, Some(shift)) => Self::new(low >> shift, high >> shift, bits),
            (Binary::SignedShiftRight, _, Some(shift)) => {
                let (least, greatest) = self.signed_bounds();
                Self::signed(least >> shift, greatest >> shift, bits)
            }
            (Binary::ShiftRight, ..) => Self::new(0, high, bits),
            (Binary::UnsignedMin, ..) => Self::new(low.min(other_low), high.min(other_high), bits),
            (Binary::UnsignedMax, ..) => Self::new(low.max(other_low), high.max(other_high), bits),
            (Binary::SignedMin | Binary::SignedMax, ..) => {
                let pick = if op == Binary::SignedMin { i64::min } else { i64::max };
                let (ours, theirs) = (self.signed_bounds(), other.signed_bounds());
                Self::signed(pick(ours.0, theirs.0), pick(ours.1, theirs.1), bits)
            }
            _ => Self::full(bits),
        }
    }
}
