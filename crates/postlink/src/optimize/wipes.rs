//! Registers that a function zeroes as it returns, as under `-fzero-call-used-regs`.
//!
//! Nothing reads the zeros, and they cover only the registers that the function used when it was
//! compiled. So none may be deleted, and no value may move to another register.

use cranelift_entity::EntityRef;
use iced_x86::{Instruction, Mnemonic, Register};

use crate::body::{LineId, Listing};
use crate::effects::register_operand;

/// Whether the function returns with zeros that cannot be its result.
pub fn wipes_registers(listing: &Listing) -> bool {
    let is_result = |it: Register| matches!(it.full_register(), Register::RAX | Register::ZMM0);
    listing.lines.iter().any(|(id, line)| {
        zeroed_register(&line.instruction).is_some_and(|it| !is_result(it))
            && may_be_wipe(listing, id)
    })
}

/// Whether nothing but zeroing happens from this line to a return.
pub fn may_be_wipe(listing: &Listing, id: LineId) -> bool {
    use Mnemonic::*;
    let is_zeroing = |it: &Instruction| {
        zeroed_register(it).is_some() || matches!(it.mnemonic(), Vzeroall | Fldz | Fstp)
    };
    let rest = listing.slice(&(id.index()..listing.lines.len()));
    let end = rest.iter().position(|line| !is_zeroing(&line.instruction));
    end.is_some_and(|end| rest[end].instruction.mnemonic() == Ret)
}

fn zeroed_register(instruction: &Instruction) -> Option<Register> {
    use Mnemonic::*;
    if !matches!(
        instruction.mnemonic(),
        Xor | Pxor | Xorps | Vpxor | Vpxord | Vxorps | Kxorw | Kxorq
    ) {
        return None;
    }
    let register = register_operand(instruction, 0)?;
    let is_same = |operand| register_operand(instruction, operand) == Some(register);
    (1..instruction.op_count()).all(is_same).then_some(register)
}
