//! The little that capture reads from and adds to ELF files.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result};
use object::elf::{self, FileHeader64, SectionHeader64};
use object::read::elf::{Dyn, ElfFile64, FileHeader, SectionHeader};
use object::{LittleEndian as LE, Object, ObjectSection, ObjectSymbol, U16, U32, U64};

use super::format::MARK_SECTION;

pub type Elf<'data> = ElfFile64<'data, LE>;

/// Parses `data` if it is an x86-64 ELF file.
pub fn parse(data: &[u8]) -> Option<Elf<'_>> {
    Elf::parse(data).ok().filter(|file| file.architecture() == object::Architecture::X86_64)
}

pub fn section<'data>(file: &Elf<'data>, name: &str) -> Option<&'data [u8]> {
    file.section_by_name(name)?.data().ok()
}

/// The string that the dynamic section holds under `tag`.
pub fn dynamic_string<'data>(file: &Elf<'data>, tag: u32) -> Option<&'data [u8]> {
    dynamic_strings(file, tag).first().copied()
}

/// All of them, for a tag that may repeat.
pub fn dynamic_strings<'data>(file: &Elf<'data>, tag: u32) -> Vec<&'data [u8]> {
    let read = || {
        let sections = file.elf_section_table();
        let (entries, strings) = sections.dynamic(LE, file.data()).ok()??;
        let strings = sections.strings(LE, file.data(), strings).ok()?;
        let tagged = entries.iter().filter(|entry| entry.tag32(LE) == Some(tag));
        tagged.map(|entry| entry.string(LE, strings).ok()).collect::<Option<_>>()
    };
    read().unwrap_or_default()
}

pub fn dynamic_value(file: &Elf, tag: u32) -> Option<u64> {
    let (entries, _) = file.elf_section_table().dynamic(LE, file.data()).ok()??;
    Some(entries.iter().find(|entry| entry.tag32(LE) == Some(tag))?.d_val(LE))
}

pub fn has_section_starting(file: &Elf, prefix: &str) -> bool {
    file.sections().any(|section| section.name().is_ok_and(|name| name.starts_with(prefix)))
}

/// A digest of an object's global symbols and loaded sections. It changes with `ld -r` or
/// `objcopy --localize-symbol`, and not when only debug information is stripped.
pub fn fingerprint(object: &Elf) -> [u8; 32] {
    let symbols = object.symbols().filter(ObjectSymbol::is_global).map(|symbol| {
        let raw = symbol.elf_symbol();
        let kind = [raw.st_info, raw.st_other, symbol.is_undefined().into()];
        digest(symbol.name_bytes().unwrap_or_default(), &kind)
    });
    let sections = object
        .sections()
        .filter(|section| section.elf_section_header().sh_flags(LE) & LOADED != 0)
        .filter(|section| section.name() != Ok(MARK_SECTION))
        .map(|it| digest(it.name_bytes().unwrap_or_default(), it.data().unwrap_or_default()));
    let mut digests: Vec<_> = symbols.chain(sections).collect();
    digests.sort_unstable();
    blake3::hash(digests.as_flattened()).into()
}

fn digest(name: &[u8], content: &[u8]) -> [u8; 32] {
    blake3::Hasher::new().update(name).update(&[0]).update(content).finalize().into()
}

const LOADED: u64 = elf::SHF_ALLOC as u64;

pub struct NewSection<'a> {
    pub name: &'a str,
    pub flags: u32,
    pub content: &'a [u8],
}

/// Gives a library a soname that only linkers see, as they read sections and not segments.
pub fn add_soname(path: &Path, library: &Elf, soname: &[u8]) -> Result<()> {
    let strings = section(library, ".dynstr").unwrap_or_default();
    let entry = [elf::DT_SONAME.into(), strings.len() as u64].map(u64::to_le_bytes);
    let entries = [entry.as_flattened(), section(library, ".dynamic").unwrap_or_default()].concat();
    let strings = [strings, soname, b"\0"].concat();
    let sections = [(".dynstr", &strings), (".dynamic", &entries)];
    add_sections(
        path,
        library,
        sections.map(|(name, content)| NewSection { name, flags: 0, content }),
    )
}

/// Appends `sections` to the file at `path`, whose content is `file`. One that exists only gets new
/// content. The header changes last, so the file is valid at every moment.
pub fn add_sections<'a>(
    path: &Path,
    file: &Elf,
    sections: impl IntoIterator<Item = NewSection<'a>>,
) -> Result<()> {
    let data = file.data();
    let mut header: FileHeader64<LE> = *file.elf_header();
    let mut table = header.section_headers(LE, data)?.to_vec();
    let names_index = header.shstrndx(LE, data)? as usize;
    let mut names = table[names_index].data(LE, data)?.to_vec();

    let mut tail = Vec::new();
    let mut append = |bytes: &[u8]| {
        let offset = (data.len() + tail.len()).next_multiple_of(align_of::<u64>());
        tail.resize(offset - data.len(), 0);
        tail.extend_from_slice(bytes);
        (U64::new(LE, offset as u64), U64::new(LE, bytes.len() as u64))
    };
    for section in sections {
        let index = file.section_by_name(section.name).map_or(table.len(), |old| old.index().0);
        if index == table.len() {
            table.push(section_header(names.len().try_into()?, section.flags));
            names.extend(section.name.bytes().chain([0]));
        }
        (table[index].sh_offset, table[index].sh_size) = append(section.content);
    }
    (table[names_index].sh_offset, table[names_index].sh_size) = append(&names);
    // A count too large for the header lives in the null section.
    let count = u16::try_from(table.len()).ok().filter(|&count| count < elf::SHN_LORESERVE);
    header.e_shnum = U16::new(LE, count.unwrap_or(0));
    table[0].sh_size = U64::new(LE, if count.is_some() { 0 } else { table.len() as u64 });
    (header.e_shoff, _) = append(object::bytes_of_slice(&table));

    let write = || {
        let output = fs::OpenOptions::new().write(true).open(path)?;
        output.write_all_at(&tail, data.len() as u64)?;
        output.write_all_at(object::bytes_of(&header), 0)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

fn section_header(name: u32, flags: u32) -> SectionHeader64<LE> {
    SectionHeader64 {
        sh_name: U32::new(LE, name),
        sh_type: U32::new(LE, elf::SHT_PROGBITS),
        sh_flags: U64::new(LE, flags.into()),
        sh_addr: U64::new(LE, 0),
        sh_offset: U64::new(LE, 0),
        sh_size: U64::new(LE, 0),
        sh_link: U32::new(LE, 0),
        sh_info: U32::new(LE, 0),
        sh_addralign: U64::new(LE, 1),
        sh_entsize: U64::new(LE, (flags & elf::SHF_STRINGS != 0).into()),
    }
}
