//! The operators on integers and pointers whose meaning the analyses know.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    UnsignedDiv,
    UnsignedRem,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    SignedShiftRight,
    UnsignedMin,
    UnsignedMax,
    SignedMin,
    SignedMax,
}

impl Binary {
    pub fn commutes(self) -> bool {
        matches!(self, Self::Add | Self::Mul | Self::And | Self::Or | Self::Xor)
    }

    /// Whether its result is one of its operands.
    pub fn chooses(self) -> bool {
        matches!(self, Self::UnsignedMin | Self::UnsignedMax | Self::SignedMin | Self::SignedMax)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Cast {
    ZeroExtend,
    SignExtend,
    Truncate,
}

/// A comparison of integers or pointers, as the set of orderings that make it true.
///
/// Two values are equal, or else below or above as unsigned and less or greater as signed: five
/// orderings. So a predicate also serves as what is known of a pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Predicate(u8);

impl Predicate {
    const BELOW_LESS: u8 = 0b00010;
    const BELOW_GREATER: u8 = 0b00100;
    const ABOVE_LESS: u8 = 0b01000;
    const ABOVE_GREATER: u8 = 0b10000;

    pub const ANY: Self = Self(0b11111);
    pub const EQUAL: Self = Self(0b00001);
    pub const BELOW: Self = Self(Self::BELOW_LESS | Self::BELOW_GREATER);
    pub const LESS: Self = Self(Self::BELOW_LESS | Self::ABOVE_LESS);
    pub const ABOVE: Self = Self::BELOW.swapped();
    pub const GREATER: Self = Self::LESS.swapped();
    pub const NOT_EQUAL: Self = Self::EQUAL.negated();
    pub const BELOW_OR_EQUAL: Self = Self::ABOVE.negated();
    pub const ABOVE_OR_EQUAL: Self = Self::BELOW.negated();
    pub const LESS_OR_EQUAL: Self = Self::GREATER.negated();
    pub const GREATER_OR_EQUAL: Self = Self::LESS.negated();

    pub const fn negated(self) -> Self {
        Self(self.0 ^ Self::ANY.0)
    }

    /// The same comparison with its operands exchanged.
    pub const fn swapped(self) -> Self {
        const fn moved(set: u8, from: u8, to: u8) -> u8 {
            if set & from != 0 { to } else { 0 }
        }
        Self(
            self.0 & Self::EQUAL.0
                | moved(self.0, Self::BELOW_LESS, Self::ABOVE_GREATER)
                | moved(self.0, Self::ABOVE_GREATER, Self::BELOW_LESS)
                | moved(self.0, Self::BELOW_GREATER, Self::ABOVE_LESS)
                | moved(self.0, Self::ABOVE_LESS, Self::BELOW_GREATER),
        )
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn implies(self, other: Self) -> bool {
        self.and(other) == self
    }

    /// The outcome of `test` on a pair that satisfies `self`, if there is only one.
    pub fn decides(self, test: Self) -> Option<bool> {
        match (self.implies(test), self.implies(test.negated())) {
            (true, _) => Some(true),
            (_, true) => Some(false),
            _ => None,
        }
    }
}
