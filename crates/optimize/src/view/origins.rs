//! Where the object of a pointer may have been allocated.

/// An object is *confined* if its address only ever passes through parameters, results and phis. All
/// others are *shared*, and count as one. Each confined one has a bit, which others may have too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Origins(u128);

impl Origins {
    pub const ANY: Self = Self(u128::MAX);
    pub const SHARED: Self = Self(1);
    /// Any function can name it.
    pub const GLOBAL: Self = Self(2);
    /// It may be neither a global of the program's nor a stack slot.
    pub const HEAP: Self = Self(4);
    const FIRST_OBJECT: usize = 3;

    pub fn confined(number: usize) -> Self {
        Self(1 << (Self::FIRST_OBJECT + number % (u128::BITS as usize - Self::FIRST_OBJECT)))
    }

    pub fn has(self, any: Self) -> bool {
        self.0 & any.0 != 0
    }

    /// Whether they may have an object in common.
    pub fn meets(self, other: Self) -> bool {
        self.has(Self(other.0 & !(Self::GLOBAL | Self::HEAP).0))
    }
}

impl std::ops::BitOr for Origins {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl std::ops::BitOrAssign for Origins {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}
