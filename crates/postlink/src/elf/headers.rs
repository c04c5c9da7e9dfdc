//! Changes to a file's headers: dropping what describes the old code, and adding a segment.

use std::hash::Hasher;

use object::read::elf::{FileHeader, ProgramHeader};
use object::{LittleEndian as LE, U32, U64, elf, pod};
use rustc_hash::FxHasher;

use super::{Address, Image, Patch, Section};
use crate::Error;

const PAGE: u64 = 0x1000;

/// Prefixes of the sections that describe code by its address, for debuggers and profilers.
const DESCRIPTIONS: [&str; 7] =
    [".debug", ".zdebug", ".gnu_debug", ".gdb_index", ".stab", ".llvm_bb_addr_map", ".stack_sizes"];

/// Sections through which a running program finds places in its own code, in formats that we do not
/// rewrite.
const CODE_MAPS: [&str; 9] = [
    ".gopclntab",
    ".go.buildinfo",
    ".llvm_stackmaps",
    ".llvm_faultmaps",
    "xray_instr_map",
    "__patchable_function_entries",
    "__ex_table",
    "__jump_table",
    "__bug_table",
];

impl Image<'_> {
    pub fn check_code_can_move(&self) -> Result<(), Error> {
        if let Some(name) = CODE_MAPS.iter().find(|name| self.section_named(name).is_some()) {
            Err(Error::Immovable(format!("its section {name} lists places in the code")))
        } else if self.relocations.iter().any(|relocation| self.is_code(relocation.place)) {
            Err(Error::Immovable("the loader patches it (text relocations)".to_owned()))
        } else {
            Ok(())
        }
    }

    /// Blanks the sections that describe the code as it was, and changes the build id, by which
    /// debuggers find more of them. Returns the names of those sections too.
    pub fn drop_descriptions(&self) -> (Vec<Patch>, Vec<String>) {
        let (mut patches, mut names) = (Vec::new(), Vec::new());
        for section in self.sections.iter().filter(|section| describes_code(section)) {
            names.push(String::from_utf8_lossy(section.name).into_owned());
            for part in [section.data, pod::bytes_of(section.header)] {
                if !part.is_empty() {
                    patches
                        .push(Patch { offset: self.offset_of(part), bytes: vec![0; part.len()] });
                }
            }
        }
        if let Some(old) = self.build_id {
            let mut hasher = FxHasher::default();
            hasher.write(self.bytes);
            let mask = (hasher.finish() | 1).to_le_bytes().into_iter().cycle();
            let bytes = old.iter().zip(mask).map(|(byte, mask)| byte ^ mask).collect();
            patches.push(Patch { offset: self.offset_of(old), bytes });
        }
        (patches, names)
    }

    /// Where [`Self::with_segment`] puts its code.
    pub fn free_address(&self) -> Address {
        let loads = self.segments.iter().filter(|segment| segment.p_type(LE) == elf::PT_LOAD);
        let end = loads.map(|load| load.p_vaddr(LE) + load.p_memsz(LE)).max();
        end.unwrap_or_default().next_multiple_of(PAGE)
    }

    /// A copy of the file that also loads `code`. The new segment takes the place of a note's
    /// header, which the loader does not need.
    pub fn with_segment(&self, code: &[u8]) -> Result<Vec<u8>, Error> {
        let mut segments = self.segments.to_vec();
        let note = segments.iter().rposition(|segment| segment.p_type(LE) == elf::PT_NOTE);
        let no_note = || Error::Immovable("it has no note header to use for new code".to_owned());
        segments.remove(note.ok_or_else(no_note)?);
        let offset = (self.bytes.len() as u64).next_multiple_of(PAGE);
        let [address, size] = [self.free_address(), code.len() as u64].map(|n| U64::new(LE, n));
        segments.push(elf::ProgramHeader64 {
            p_type: U32::new(LE, elf::PT_LOAD),
            p_flags: U32::new(LE, elf::PF_R | elf::PF_X),
            p_offset: U64::new(LE, offset),
            p_vaddr: address,
            p_paddr: address,
            p_filesz: size,
            p_memsz: size,
            p_align: U64::new(LE, PAGE),
        });
        let mut bytes = self.bytes.to_vec();
        let table = pod::bytes_of_slice(&segments).to_vec();
        Patch { offset: self.header.e_phoff(LE) as usize, bytes: table }.apply(&mut bytes);
        bytes.resize(offset as usize, 0);
        bytes.extend_from_slice(code);
        Ok(bytes)
    }
}

impl Patch {
    pub fn apply(&self, file: &mut [u8]) {
        file[self.offset..][..self.bytes.len()].copy_from_slice(&self.bytes);
    }
}

fn describes_code(section: &Section) -> bool {
    if section.is_loaded() {
        // Only profilers read this, and they reject it once its magic number is gone.
        return section.name == b".sframe";
    }
    section.kind == elf::SHT_RELA && section.flags & elf::SHF_ALLOC == 0
        || DESCRIPTIONS.iter().any(|prefix| section.name.starts_with(prefix.as_bytes()))
}
