//! Tells whether a program was edited after its link, which a relink would silently undo.
//!
//! Stripping, splitting off debug information and changing the run path are no such edits. They
//! move and rewrite the loader's tables, so those are compared by what they say.

use std::collections::BTreeMap;

use object::read::elf::{Dyn, FileHeader, ProgramHeader, SectionHeader};
use object::{LittleEndian as LE, Object, ObjectSection, ObjectSymbol, elf};

use super::elf::Elf;
use super::format::Image;

/// Sections, by prefix, that only debuggers, linkers and laneway read.
const IGNORED: &[&str] = &[
    ".laneway.",
    ".debug",
    ".zdebug",
    ".gnu_debug",
    ".gdb_index",
    ".comment",
    ".note.gnu.build-id",
    ".gnu.build.attributes",
];

/// Entries of the dynamic section that name a string, and those that hold flags.
const NAMES: [u32; 6] = [
    elf::DT_NEEDED,
    elf::DT_SONAME,
    elf::DT_AUDIT,
    elf::DT_DEPAUDIT,
    elf::DT_FILTER,
    elf::DT_AUXILIARY,
];
const FLAGS: [u32; 2] = [elf::DT_FLAGS, elf::DT_FLAGS_1];

impl Image {
    pub fn of(file: &Elf) -> Self {
        let mut parts = BTreeMap::<String, blake3::Hasher>::new();
        let mut add = |name: &str, bytes: &[u8]| {
            parts.entry(name.to_owned()).or_default().update(bytes);
        };
        for section in file.sections() {
            let name = String::from_utf8_lossy(section.name_bytes().unwrap_or_default());
            if has_own_content(section.elf_section_header())
                && !IGNORED.iter().any(|prefix| name.starts_with(prefix))
            {
                add(&format!("its section {name}"), section.data().unwrap_or_default());
            }
        }
        for symbol in file.dynamic_symbols() {
            let raw = symbol.elf_symbol();
            let name = symbol.name_bytes().unwrap_or_default();
            add("its dynamic symbols", &[name, &[0, raw.st_info, raw.st_other]].concat());
        }
        add("its libraries or the loader's flags", &loader_entries(file).unwrap_or_default());
        add("its entry point", &file.entry().to_le_bytes());
        for stack in file.elf_program_headers().iter().filter(|it| is_stack(it)) {
            let words = [stack.p_flags(LE).into(), stack.p_memsz(LE)].map(u64::to_le_bytes);
            add("its stack's size or permissions", words.as_flattened());
        }
        if let Some(appended) = file.data().get(described_length(file)..)
            && appended.iter().any(|&byte| byte != 0)
        {
            add("data at its end", appended);
        }
        let digest = |hasher: blake3::Hasher| {
            let mut bytes = [0; 8];
            hasher.finalize_xof().fill(&mut bytes);
            u64::from_le_bytes(bytes)
        };
        Self(parts.into_iter().map(|(name, hasher)| (name, digest(hasher))).collect())
    }

    /// What is new or different in `later`. To bring back what was removed does no harm.
    pub fn edits(&self, later: &Self) -> Vec<String> {
        let changed = later.0.iter().filter(|&(name, digest)| self.0.get(name) != Some(digest));
        changed.map(|(name, _)| name.clone()).collect()
    }
}

pub fn has_executable_stack(file: &Elf) -> bool {
    file.elf_program_headers().iter().any(|it| is_stack(it) && it.p_flags(LE) & elf::PF_X != 0)
}

fn is_stack(segment: &elf::ProgramHeader64<LE>) -> bool {
    segment.p_type(LE) == elf::PT_GNU_STACK
}

fn has_own_content(section: &elf::SectionHeader64<LE>) -> bool {
    match section.sh_type(LE) {
        elf::SHT_SYMTAB | elf::SHT_SYMTAB_SHNDX | elf::SHT_STRTAB => false,
        elf::SHT_DYNAMIC | elf::SHT_DYNSYM | elf::SHT_HASH | elf::SHT_GNU_HASH => false,
        // Those of `--emit-relocs` are numbered anew with the symbols.
        elf::SHT_RELA | elf::SHT_CREL => section.sh_flags(LE) & u64::from(elf::SHF_ALLOC) != 0,
        _ => true,
    }
}

fn loader_entries(file: &Elf) -> Option<Vec<u8>> {
    let sections = file.elf_section_table();
    let (entries, strings) = sections.dynamic(LE, file.data()).ok()??;
    let strings = sections.strings(LE, file.data(), strings).ok()?;
    let mut bytes = Vec::new();
    for entry in entries.iter().take_while(|entry| entry.tag32(LE) != Some(elf::DT_NULL)) {
        match entry.tag32(LE) {
            Some(tag) if NAMES.contains(&tag) => {
                bytes.extend([&tag.to_le_bytes(), entry.string(LE, strings).ok()?].concat());
            }
            Some(tag) if FLAGS.contains(&tag) => bytes.extend(object::bytes_of(entry)),
            _ => {}
        }
    }
    Some(bytes)
}

/// Where the last thing ends that the file's headers know of.
fn described_length(file: &Elf) -> usize {
    let sections = file.elf_section_table();
    let table_bytes = size_of_val(sections.iter().as_slice()) as u64;
    let ranges = (sections.iter().filter_map(|section| section.file_range(LE)))
        .chain(file.elf_program_headers().iter().map(|segment| segment.file_range(LE)))
        .chain([(file.elf_header().e_shoff(LE), table_bytes)]);
    ranges.map(|(start, size)| start.saturating_add(size)).max().unwrap_or_default() as usize
}
