use super::interval::{Interval, mask, smear};
use crate::code::operators::{Binary, Cast};

/// The bits that all of some integers have in common.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct KnownBits {
    pub zeros: u64,
    pub ones: u64,
}

impl KnownBits {
    /// Those of `value` among `known`.
    pub fn of(value: u64, known: u64) -> Self {
        Self { zeros: !value & known, ones: value & known }
    }

    /// The high bits in which its ends agree.
    pub fn within(interval: Interval) -> Self {
        let (low, high) = interval.unsigned_bounds();
        Self::of(low, mask(interval.bits()) & !smear(low ^ high))
    }

    pub fn known(self) -> u64 {
        self.zeros | self.ones
    }

    pub fn admits(self, value: u64) -> bool {
        value & self.zeros == 0 && !value & self.ones == 0
    }

    pub fn only(self, kept: u64) -> Self {
        Self { zeros: self.zeros & kept, ones: self.ones & kept }
    }

    /// What holds of a value that satisfies either.
    pub fn either(self, other: Self) -> Self {
        Self { zeros: self.zeros & other.zeros, ones: self.ones & other.ones }
    }

    /// What holds of one that satisfies both, unless none can.
    pub fn both(self, other: Self) -> Option<Self> {
        let (zeros, ones) = (self.zeros | other.zeros, self.ones | other.ones);
        (zeros & ones == 0).then_some(Self { zeros, ones })
    }

    pub fn cast(self, cast: Cast, from: u8, to: u8) -> Self {
        let (added, sign) = (mask(to) & !mask(from), 1 << (from - 1));
        let extend = |bits: u64| if bits & sign == 0 { bits } else { bits | added };
        match cast {
            Cast::Truncate => self.only(mask(to)),
            Cast::ZeroExtend => Self { zeros: self.zeros | added, ..self },
            Cast::SignExtend => Self { zeros: extend(self.zeros), ones: extend(self.ones) },
        }
    }

    pub fn binary(self, op: Binary, other: Self, bits: u8) -> Self {
        let (all, common) = (mask(bits), self.known() & other.known());
        let shift = (other.known() == all && other.ones < bits.into()).then_some(other.ones);
        // A carry only goes upwards, so the bits below the first unknown one are exact.
        let low = common & !common.wrapping_add(1);
        let result = match (op, shift) {
            (Binary::And, _) => {
                Self { zeros: self.zeros | other.zeros, ones: self.ones & other.ones }
            }
            (Binary::Or, _) => {
                Self { zeros: self.zeros & other.zeros, ones: self.ones | other.ones }
            }
            (Binary::Xor, _) => Self::of(self.ones ^ other.ones, common),
            (Binary::Add, _) => Self::of(self.ones.wrapping_add(other.ones), low),
            (Binary::Sub, _) => Self::of(self.ones.wrapping_sub(other.ones), low),
            (Binary::ShiftLeft, Some(by)) => {
                Self { zeros: !(!self.zeros << by), ones: self.ones << by }
            }
            (Binary::ShiftRight | Binary::SignedShiftRight, Some(by)) => {
                Self { zeros: self.zeros >> by, ones: self.ones >> by }
            }
            _ if op.chooses() => self.either(other),
            _ => Self::default(),
        };
        result.only(all)
    }

    /// What this, as the result of `x op other`, shows of `x`.
    pub fn before(self, op: Binary, other: Self, bits: u8) -> Self {
        let shift = (other.known() == mask(bits) && other.ones < bits.into()).then_some(other.ones);
        let operand = match (op, shift) {
            (Binary::And, _) => Self { zeros: self.zeros & other.ones, ones: self.ones },
            (Binary::Or, _) => Self { zeros: self.zeros, ones: self.ones & other.zeros },
            (Binary::ShiftLeft, Some(by)) => {
                Self { zeros: self.zeros >> by, ones: self.ones >> by }
            }
            (Binary::ShiftRight | Binary::SignedShiftRight, Some(by)) => {
                Self { zeros: self.zeros << by, ones: self.ones << by }
            }
            _ => Self::default(),
        };
        operand.only(mask(bits))
    }
}
