//! What one instruction does to the registers.

use iced_x86::{
    EncodingKind, FlowControl, Instruction, InstructionInfoFactory, InstructionInfoOptions,
    Mnemonic, OpAccess, OpKind, Register,
};

use crate::abi;
use crate::regset::{Effect, RegSet};

const SYSCALL_ARGUMENTS: RegSet = {
    use Register::*;
    RegSet::new(&[RAX, RDI, RSI, RDX, R10, R8, R9])
};

pub struct Effects(InstructionInfoFactory);

impl Effects {
    pub fn new() -> Self {
        Self(InstructionInfoFactory::new())
    }

    /// The effect of the instruction itself, without that of any function that it calls.
    pub fn of(&mut self, instruction: &Instruction) -> Effect {
        use Mnemonic::*;
        match instruction.mnemonic() {
            Nop | Endbr64 => Effect::NONE,
            Vzeroupper | Vzeroall => Effect { may_def: RegSet::VECTOR, ..Effect::NONE },
            Syscall => Effect {
                uses: SYSCALL_ARGUMENTS,
                may_def: RegSet::new(&[Register::RAX, Register::RCX, Register::R11]),
                must_def: RegSet::EMPTY,
            },
            // Whoever handles these sees every register.
            Int | Int1 | Int3 | Sysenter | In | Out | Vmcall | Vmmcall | Enclu | Fxsave
            | Fxsave64 | Fxrstor | Fxrstor64 | Xsave | Xsave64 | Xsavec | Xsavec64 | Xsaveopt
            | Xsaveopt64 | Xrstor | Xrstor64 => abi::OPAQUE.or(self.of_operands(instruction)),
            _ if is_valgrind_request(instruction) => abi::OPAQUE,
            _ => self.of_operands(instruction),
        }
    }

    fn of_operands(&mut self, instruction: &Instruction) -> Effect {
        let mut uses = RegSet::flags(instruction.rflags_read())
            | RegSet::of(instruction.memory_base())
            | RegSet::of(instruction.memory_index());
        let mut may_def = RegSet::flags(instruction.rflags_modified());
        let mut must_def = surely_written_flags(instruction);
        let info = self.0.info_options(instruction, InstructionInfoOptions::NO_MEMORY_USAGE);
        for used in info.used_registers() {
            use OpAccess::*;
            let (set, access) = (RegSet::of(used.register()), used.access());
            if matches!(access, Read | CondRead | ReadWrite | ReadCondWrite) {
                uses |= set;
            }
            if matches!(access, Write | CondWrite | ReadWrite | ReadCondWrite) {
                may_def |= set;
            }
            if matches!(access, Write | ReadWrite) && replaces(instruction, used.register()) {
                must_def |= set;
            }
        }
        if instruction.fpu_stack_increment_info().writes_top() {
            may_def |= RegSet::X87;
        }
        Effect { uses, may_def: may_def.with_assumed(), must_def: must_def.with_assumed() }
    }

    /// Whether the instruction writes to its explicit memory operand.
    pub fn stores(&mut self, instruction: &Instruction) -> bool {
        memory_operand(instruction).is_some_and(|operand| {
            let access = self.0.info(instruction).op_access(operand);
            !matches!(access, OpAccess::Read | OpAccess::CondRead | OpAccess::NoMemAccess)
        })
    }
}

/// Whether a write to `register` leaves nothing of the whole register's old value.
fn replaces(instruction: &Instruction, register: Register) -> bool {
    use Mnemonic::*;
    let mnemonic = instruction.mnemonic();
    if register.is_gpr() {
        // These keep the old value for a zero source, or wait for it on some processors.
        return register.size() >= 4 && !matches!(mnemonic, Bsf | Bsr | Tzcnt | Lzcnt | Popcnt);
    }
    RegSet::of(register).overlaps(RegSet::VECTOR)
        && (instruction.encoding() != EncodingKind::Legacy
            || is_whole_vector_move(instruction)
            || matches!(mnemonic, Movd | Movq | Pxor | Xorps | Xorpd | Pshufd | Pcmpeqd)
            || matches!(mnemonic, Movsd | Movss) && instruction.op1_kind() == OpKind::Memory)
}

fn surely_written_flags(instruction: &Instruction) -> RegSet {
    use Mnemonic::*;
    // A count of zero leaves the flags alone.
    let counted = instruction.is_string_instruction()
        || matches!(
            instruction.mnemonic(),
            Shl | Sal | Shr | Sar | Rol | Ror | Rcl | Rcr | Shld | Shrd
        ) && instruction.op_kind(instruction.op_count() - 1) == OpKind::Register;
    if counted { RegSet::EMPTY } else { RegSet::flags(instruction.rflags_modified()) }
}

/// Valgrind gives a meaning to the exchange of a 64-bit register with itself.
pub fn is_valgrind_request(instruction: &Instruction) -> bool {
    instruction.code() == iced_x86::Code::Xchg_rm64_r64
        && instruction.op0_register() == instruction.op1_register()
}

pub fn is_whole_vector_move(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    let mnemonic = instruction.mnemonic();
    matches!(mnemonic, Movaps | Movapd | Movups | Movupd | Movdqa | Movdqu)
        || matches!(mnemonic, Vmovaps | Vmovapd | Vmovups | Vmovupd | Vmovdqa | Vmovdqu)
}

/// What assemblers and linkers put between pieces of code.
pub fn is_filler(instruction: &Instruction) -> bool {
    matches!(instruction.mnemonic(), Mnemonic::Nop | Mnemonic::Int3)
}

/// Whether execution goes no further.
pub fn is_trap(instruction: &Instruction) -> bool {
    instruction.flow_control() == FlowControl::Exception || instruction.mnemonic() == Mnemonic::Hlt
}

pub fn is_call(instruction: &Instruction) -> bool {
    instruction.is_call_near() || instruction.is_call_near_indirect()
}

pub fn is_thread_local(instruction: &Instruction) -> bool {
    matches!(instruction.segment_prefix(), Register::FS | Register::GS)
}

/// The numbers in the instruction that may be addresses, in code that is `fixed` in place or not.
pub fn addresses_in(instruction: &Instruction, fixed: bool) -> impl Iterator<Item = u64> {
    use OpKind::{Immediate32, Immediate32to64, Immediate64};
    let displaces =
        fixed && instruction.memory_displ_size() >= 4 || instruction.memory_base() == Register::RIP;
    let immediates = (0..instruction.op_count()).filter(move |&operand| {
        fixed && matches!(instruction.op_kind(operand), Immediate32 | Immediate32to64 | Immediate64)
    });
    let displacement = displaces.then(|| instruction.memory_displacement64());
    displacement.into_iter().chain(immediates.map(|operand| instruction.immediate(operand)))
}

pub fn memory_operand(instruction: &Instruction) -> Option<u32> {
    (0..instruction.op_count()).find(|&operand| instruction.op_kind(operand) == OpKind::Memory)
}

pub fn register_operand(instruction: &Instruction, operand: u32) -> Option<Register> {
    (operand < instruction.op_count() && instruction.op_kind(operand) == OpKind::Register)
        .then(|| instruction.op_register(operand))
}
