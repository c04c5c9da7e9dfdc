//! Sets of registers, and what a piece of code does to them.

use std::fmt;
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

use iced_x86::Register;

/// General registers, vector registers and flags, each taken whole.
///
/// Every general register has a second, *assumed* member. A call to unknown code is assumed to read
/// all six argument registers, though most of them hold rubbish. Keeping such uses apart from real
/// ones lets them end at a callee that treats the register as scratch: no compiler would pass an
/// argument through that.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct RegSet(u64);

const FIRST_VECTOR: u32 = 16;
const FIRST_FLAG: u32 = 32;
const FIRST_ASSUMED: u32 = 48;

/// In the order of their bits. The flags are in the order of [`iced_x86::RflagsBits`].
const NAMES: [&str; 40] = [
    "rax", "rcx", "rdx", "rbx", "rsp", "rbp", "rsi", "rdi", "r8", "r9", "r10", "r11", "r12", "r13",
    "r14", "r15", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9",
    "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15", "of", "sf", "zf", "af", "cf", "pf",
    "x87", "avx512",
];

impl RegSet {
    pub const EMPTY: Self = Self(0);
    pub const GENERAL: Self = Self(0xffff);
    pub const VECTOR: Self = Self(0xffff << FIRST_VECTOR);
    pub const FLAGS: Self = Self(0x3f << FIRST_FLAG);
    /// The x87 stack and the MMX registers, as one unit.
    pub const X87: Self = Self(1 << 38);
    /// The mask registers and the upper sixteen vector registers, as one unit.
    pub const AVX512: Self = Self(1 << 39);
    pub const ALL: Self = Self((1 << NAMES.len()) - 1);

    /// The set of the 64-bit general registers and the `xmm` registers in `registers`.
    pub const fn new(registers: &[Register]) -> Self {
        match registers {
            [] => Self::EMPTY,
            [first, rest @ ..] => {
                let bit = match (*first as u32).checked_sub(Register::XMM0 as u32) {
                    Some(number) => FIRST_VECTOR + number,
                    None => *first as u32 - Register::RAX as u32,
                };
                Self(1 << bit).union(Self::new(rest))
            }
        }
    }

    /// The member that `register` is a part of, if there is one.
    pub fn of(register: Register) -> Self {
        if register.is_gpr() {
            Self(1 << register.full_register().number())
        } else if register.is_vector_register() && register.number() < 16 {
            Self(1 << (FIRST_VECTOR + register.number() as u32))
        } else if register.is_vector_register() || register.is_k() {
            Self::AVX512
        } else if register.is_st() || register.is_mm() {
            Self::X87
        } else {
            Self::EMPTY
        }
    }

    pub fn flags(rflags_bits: u32) -> Self {
        Self(u64::from(rflags_bits) << FIRST_FLAG) & Self::FLAGS
    }

    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// The assumed members of the general registers in this set.
    pub const fn assumed(self) -> Self {
        Self((self.0 & Self::GENERAL.0) << FIRST_ASSUMED)
    }

    pub const fn with_assumed(self) -> Self {
        self.union(self.assumed())
    }

    /// The registers that are in the set, whether really or by assumption.
    pub fn merged(self) -> Self {
        Self(self.0 | self.0 >> FIRST_ASSUMED) & Self::ALL
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn overlaps(self, other: Self) -> bool {
        !(self & other).is_empty()
    }

    pub fn contains(self, other: Self) -> bool {
        (other - self).is_empty()
    }

    /// The general and vector registers in the set.
    pub fn registers(self) -> impl Iterator<Item = Register> {
        self.bits().take_while(|&bit| bit < FIRST_FLAG).map(|bit| match bit {
            ..FIRST_VECTOR => Register::RAX + bit,
            _ => Register::XMM0 + (bit - FIRST_VECTOR),
        })
    }

    /// The names of the members. The stack pointer is always in use, and is left out.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        (self.merged() - Self::of(Register::RSP)).bits().map(|bit| NAMES[bit as usize])
    }

    fn bits(self) -> impl Iterator<Item = u32> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let bit = (rest != 0).then(|| rest.trailing_zeros())?;
            rest &= rest - 1;
            Some(bit)
        })
    }
}

impl BitOr for RegSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.union(other)
    }
}

impl BitOrAssign for RegSet {
    fn bitor_assign(&mut self, other: Self) {
        *self = self.union(other);
    }
}

impl BitAnd for RegSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for RegSet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.without(other)
    }
}

impl fmt::Debug for RegSet {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_set().entries(self.names()).finish()
    }
}

impl serde::Serialize for RegSet {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.names())
    }
}

/// What a set of paths does to the registers: the paper's MAY-USE, MAY-DEF and MUST-DEF.
///
/// Uses count on every path; definitions only on the paths that reach their end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Effect {
    pub uses: RegSet,
    pub may_def: RegSet,
    pub must_def: RegSet,
}

impl Effect {
    /// The effect of the empty path.
    pub const NONE: Self =
        Self { uses: RegSet::EMPTY, may_def: RegSet::EMPTY, must_def: RegSet::EMPTY };
    /// The effect of no path at all. Its `must_def` has bits that no register has.
    pub const NEVER: Self = Self { must_def: RegSet(u64::MAX), ..Self::NONE };

    /// Whether any of the paths reaches its end.
    pub fn completes(self) -> bool {
        self.must_def != Self::NEVER.must_def
    }

    /// One of these paths, and then one of `next`.
    pub fn then(self, next: Self) -> Self {
        let completes = self.completes() && next.completes();
        Self {
            uses: self.live_before(next.uses),
            may_def: if completes { self.may_def | next.may_def } else { RegSet::EMPTY },
            must_def: self.must_def | next.must_def,
        }
    }

    /// One of these paths, or one of `other`.
    pub fn or(self, other: Self) -> Self {
        Self {
            uses: self.uses | other.uses,
            may_def: self.may_def | other.may_def,
            must_def: self.must_def & other.must_def,
        }
    }

    pub fn live_before(self, live_after: RegSet) -> RegSet {
        self.uses | (live_after - self.must_def)
    }

    /// Every register that is read or written.
    pub fn touched(self) -> RegSet {
        (self.uses | self.may_def).merged()
    }
}
