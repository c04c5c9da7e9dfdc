//! Where a call or jump goes, seen through the linker's stubs and the global offset table.

use iced_x86::{Decoder, DecoderOptions, Instruction, Mnemonic, OpKind};
use object::elf;
use rustc_hash::FxHashMap;

use crate::elf::{Address, Image, Section};

/// Library functions that never return, and how many integers or pointers each takes.
const NEVER_RETURN: [(&str, u8); 23] = [
    ("_Exit", 1),
    ("_Unwind_Resume", 1),
    ("_ZSt9terminatev", 0),
    ("__assert_fail", 4),
    ("__assert_perror_fail", 4),
    ("__chk_fail", 0),
    ("__cxa_bad_cast", 0),
    ("__cxa_bad_typeid", 0),
    ("__cxa_call_terminate", 1),
    ("__cxa_call_unexpected", 1),
    ("__cxa_rethrow", 0),
    ("__cxa_throw", 3),
    ("__cxa_throw_bad_array_new_length", 0),
    ("__longjmp_chk", 2),
    ("__stack_chk_fail", 0),
    ("_exit", 1),
    ("_longjmp", 2),
    ("abort", 0),
    ("exit", 1),
    ("longjmp", 2),
    ("pthread_exit", 1),
    ("quick_exit", 1),
    ("siglongjmp", 2),
];

const RETURN_TWICE: [&str; 8] = [
    "__sigsetjmp",
    "__vfork",
    "_setjmp",
    "getcontext",
    "setjmp",
    "sigsetjmp",
    "swapcontext",
    "vfork",
];

/// Profiling hooks, which keep the registers that the ABI would let them overwrite.
const HOOKS: [&str; 3] = ["mcount", "_mcount", "__fentry__"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Code(Address),
    Import(Import),
    Computed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Import {
    Ordinary,
    NeverReturns { arguments: u8 },
    ReturnsTwice,
    Hook,
}

pub struct Imports<'a> {
    /// What each word of the global offset table will hold.
    slots: FxHashMap<Address, Target>,
    names: FxHashMap<Address, &'a [u8]>,
}

impl<'a> Imports<'a> {
    pub fn new(image: &Image<'a>) -> Self {
        let constants = image.section_named(".got").map(|got| got.range()).unwrap_or_default();
        let (mut slots, mut names) = (FxHashMap::default(), FxHashMap::default());
        for relocation in &image.relocations {
            let target = match (relocation.kind, relocation.import) {
                (elf::R_X86_64_JUMP_SLOT | elf::R_X86_64_GLOB_DAT, Some(name)) => {
                    names.insert(relocation.place, name);
                    Target::Import(classify(name))
                }
                (elf::R_X86_64_RELATIVE, _) if constants.contains(&relocation.place) => {
                    Target::Code(relocation.addend)
                }
                _ => continue,
            };
            slots.insert(relocation.place, target);
        }
        Self { slots, names }
    }

    pub fn target(&self, image: &Image, branch: &Instruction) -> Target {
        let target = match branch.op0_kind() {
            OpKind::NearBranch64 => Target::Code(branch.near_branch64()),
            _ => self.through_slot(branch),
        };
        let Target::Code(address) = target else { return target };
        match image.section_at(address) {
            Some(section) if section.is_stubs() => Target::Import(self.behind_stub(image, address)),
            Some(section) if section.is_code() => target,
            // An undefined weak function.
            _ => Target::Import(Import::Ordinary),
        }
    }

    /// The symbol in a library that the branch goes to.
    pub fn name(&self, image: &Image, branch: &Instruction) -> Option<&'a str> {
        let to_stub = |it: &Instruction| {
            it.op0_kind() == OpKind::NearBranch64
                && image.section_at(it.near_branch64()).is_some_and(Section::is_stubs)
        };
        let jump =
            if to_stub(branch) { stub_jump(image, branch.near_branch64())? } else { *branch };
        str::from_utf8(self.names.get(&slot_of(&jump)?)?).ok()
    }

    fn through_slot(&self, branch: &Instruction) -> Target {
        slot_of(branch).and_then(|slot| self.slots.get(&slot)).copied().unwrap_or(Target::Computed)
    }

    fn behind_stub(&self, image: &Image, stub: Address) -> Import {
        match stub_jump(image, stub).map(|jump| self.through_slot(&jump)) {
            Some(Target::Import(import)) => import,
            _ => Import::Ordinary,
        }
    }
}

fn slot_of(branch: &Instruction) -> Option<Address> {
    branch.is_ip_rel_memory_operand().then(|| branch.ip_rel_memory_address())
}

fn stub_jump(image: &Image, stub: Address) -> Option<Instruction> {
    let decoder = Decoder::with_ip(64, image.bytes_from(stub), stub, DecoderOptions::NONE);
    let first = decoder.into_iter().find(|first| first.mnemonic() != Mnemonic::Endbr64);
    first.filter(Instruction::is_jmp_near_indirect)
}

fn classify(name: &[u8]) -> Import {
    let name = String::from_utf8_lossy(name);
    // libstdc++'s `std::__throw_length_error` and its kin; the one ending in `z` is variadic.
    let throws = name.strip_prefix("_ZSt").is_some_and(|rest| {
        rest.trim_start_matches(|c: char| c.is_ascii_digit()).starts_with("__throw_")
            && !rest.ends_with('z')
    });
    if let Some(&(_, arguments)) = NEVER_RETURN.iter().find(|(known, _)| *known == name) {
        Import::NeverReturns { arguments }
    } else if throws {
        Import::NeverReturns { arguments: 6 }
    } else if RETURN_TWICE.contains(&&*name) {
        Import::ReturnsTwice
    } else if HOOKS.contains(&&*name) {
        Import::Hook
    } else {
        Import::Ordinary
    }
}
