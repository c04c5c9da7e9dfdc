//! What the System V ABI lets us assume of code that we cannot see.

use iced_x86::Register::*;

use crate::facts::Arguments;
use crate::regset::{Effect, RegSet};

pub const STACK_POINTER: RegSet = RegSet::new(&[RSP]);
pub const CALLEE_SAVED: RegSet = RegSet::new(&[RBX, RBP, R12, R13, R14, R15]);
pub const PRESERVED: RegSet = CALLEE_SAVED.union(STACK_POINTER);
pub const CALLER_SAVED: RegSet = RegSet::ALL.without(PRESERVED);

/// `al` counts the vector arguments of a variadic call.
const GENERAL_ARGUMENTS: RegSet = RegSet::new(&[RDI, RSI, RDX, RCX, R8, R9, RAX]);
const VECTOR_ARGUMENTS: RegSet = RegSet::new(&[XMM0, XMM1, XMM2, XMM3, XMM4, XMM5, XMM6, XMM7]);
pub const ARGUMENTS: RegSet = GENERAL_ARGUMENTS.union(VECTOR_ARGUMENTS);

/// LLVM returns wide vectors in `xmm2` and `xmm3` as well.
pub const RESULTS: RegSet = RegSet::new(&[RAX, RDX, XMM0, XMM1, XMM2, XMM3]).union(RegSet::X87);

/// The registers in which no compiler hands one call's result straight to the next call.
const NEVER_FORWARDED: RegSet = RegSet::new(&[RAX, RSI, RDI, R8, R9, R10, R11]);

pub const WORD: i32 = 8;
pub const STACK_ALIGNMENT: i32 = 16;
/// How far below the stack pointer a function may keep data.
pub const RED_ZONE: i32 = 128;

/// A call that follows the ABI.
pub const CALL: Effect = Effect {
    uses: GENERAL_ARGUMENTS.assumed().union(VECTOR_ARGUMENTS),
    may_def: CALLER_SAVED.with_assumed(),
    must_def: CALLER_SAVED.with_assumed(),
};

/// The way from a call to its landing pad: the unwinder restores only callee-saved registers.
pub const UNWINDING: Effect = Effect { uses: RegSet::EMPTY, ..CALL };

/// Code that is not understood: it may read anything, and may as well keep any register as
/// overwrite it.
pub const OPAQUE: Effect =
    Effect { uses: RegSet::ALL, may_def: CALLER_SAVED, must_def: RegSet::EMPTY };

/// A call through a pointer, by a function that writes the registers `written`. Any of those may be
/// a static chain, or an argument in some other convention; and so may a result that is in `rax`.
pub fn indirect_call(written: RegSet) -> Effect {
    let unusual = written - ARGUMENTS - STACK_POINTER;
    let really = (unusual & RegSet::VECTOR) | RegSet::of(RAX);
    Effect { uses: CALL.uses | unusual.assumed() | really, ..CALL }
}

/// The assumed uses that cannot be meant for a value from before a call to `callee`, nor for one
/// that it leaves behind. A register that it really reads may be one that it saves and restores.
pub fn scratched_by(callee: Effect) -> RegSet {
    callee.may_def & (NEVER_FORWARDED - callee.uses).assumed()
}

/// A function's effect as its callers see it (section 3.4): less what it saves and restores.
pub fn seen_by_callers(body: Effect) -> Effect {
    let uses = body.uses - (RegSet::GENERAL - GENERAL_ARGUMENTS).assumed();
    if !body.completes() {
        return Effect { uses, ..body };
    }
    let preserved = PRESERVED.with_assumed();
    let must_def = (body.must_def - preserved) | scratched_by(body);
    Effect { uses, may_def: body.may_def - preserved, must_def }
}

/// A call that follows the ABI, and passes no more than these.
pub fn call_with(arguments: Arguments) -> Effect {
    let vectors = VECTOR_ARGUMENTS.registers().take(arguments.vector).map(RegSet::of);
    let count = arguments.is_variadic.then_some(RegSet::of(RAX));
    let uses = vectors.chain(count).fold(first_general(arguments.general), RegSet::union);
    Effect { uses, ..CALL }
}

/// A call that takes so many integers or pointers, and never returns.
pub fn final_call(arguments: u8) -> Effect {
    Effect { uses: first_general(arguments.into()), ..Effect::NEVER }
}

fn first_general(count: usize) -> RegSet {
    let in_order = [RDI, RSI, RDX, RCX, R8, R9];
    RegSet::new(&in_order[..count.min(in_order.len())]).assumed()
}
