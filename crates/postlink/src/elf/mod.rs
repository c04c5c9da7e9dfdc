//! Reading an executable, and checking that its headers agree with each other.

pub mod exceptions;
pub mod headers;
pub mod unwind;

use std::ops::Range;

use object::read::elf::{Dyn, FileHeader, ProgramHeader, Rela, SectionHeader, Sym};
use object::{LittleEndian as LE, SymbolIndex, elf};

use crate::Error;

pub type Address = u64;
type Header = elf::FileHeader64<LE>;
type SectionTable<'a> = object::read::elf::SectionTable<'a, Header>;

/// The end of user space. Addresses below it can be added to without overflow.
const ADDRESS_LIMIT: Address = 1 << 47;

/// Bytes to be written over those at an offset of the file.
pub struct Patch {
    pub offset: usize,
    pub bytes: Vec<u8>,
}

pub struct Image<'a> {
    pub bytes: &'a [u8],
    pub entry: Address,
    /// Not position-independent: any number in code or data may be an address.
    pub fixed_address: bool,
    pub sections: Vec<Section<'a>>,
    /// Defined symbols in code, by address.
    pub symbols: Vec<Symbol<'a>>,
    pub relocations: Vec<Relocation<'a>>,
    /// The places of SystemTap probes.
    pub probes: Vec<Address>,
    build_id: Option<&'a [u8]>,
    header: &'a Header,
    segments: &'a [elf::ProgramHeader64<LE>],
    /// The sections that are loaded from the file, by address.
    loaded: Vec<Section<'a>>,
}

#[derive(Clone, Copy)]
pub struct Section<'a> {
    pub name: &'a [u8],
    pub kind: u32,
    pub address: Address,
    pub data: &'a [u8],
    flags: u32,
    header: &'a elf::SectionHeader64<LE>,
}

pub struct Symbol<'a> {
    pub name: &'a [u8],
    pub address: Address,
    pub size: u64,
    pub is_function: bool,
    pub is_exported: bool,
    entry: &'a elf::Sym64<LE>,
}

/// A word that the dynamic loader fills in.
pub struct Relocation<'a> {
    pub place: Address,
    pub kind: u32,
    pub addend: Address,
    /// The symbol's name, if it is defined elsewhere.
    pub import: Option<&'a [u8]>,
}

impl Section<'_> {
    pub fn range(&self) -> Range<Address> {
        self.address..self.address + self.data.len() as u64
    }

    pub fn is_code(&self) -> bool {
        self.flags & elf::SHF_EXECINSTR != 0
    }

    /// Whether this holds the linker's stubs for calls to other libraries.
    pub fn is_stubs(&self) -> bool {
        self.is_code() && (self.name.starts_with(b".plt") || self.name == b".iplt")
    }

    pub fn is_writable(&self) -> bool {
        self.flags & elf::SHF_WRITE != 0
    }

    fn is_loaded(&self) -> bool {
        self.flags & elf::SHF_ALLOC != 0 && !self.data.is_empty()
    }
}

impl<'a> Image<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let header = executable_header(bytes)?;
        let segments = header.program_headers(LE, bytes)?;
        if header.e_shoff(LE) == 0 {
            return Err(Error::Packed);
        }
        let table = header.sections(LE, bytes)?;
        let sections = read_sections(&table, bytes)?;
        let mut loaded: Vec<Section> =
            sections.iter().copied().filter(Section::is_loaded).collect();
        loaded.sort_by_key(|section| section.address);
        let mut image = Self {
            bytes,
            entry: header.e_entry(LE),
            fixed_address: header.e_type(LE) == elf::ET_EXEC,
            sections,
            symbols: Vec::new(),
            relocations: Vec::new(),
            probes: Vec::new(),
            build_id: None,
            header,
            segments,
            loaded,
        };
        image.check_layout()?;
        image.check_is_program()?;
        image.read_symbols(&table)?;
        image.read_relocations(&table)?;
        image.read_notes()?;
        Ok(image)
    }

    pub fn loaded_sections(&self) -> &[Section<'a>] {
        &self.loaded
    }

    pub fn section_named(&self, name: &str) -> Option<&Section<'a>> {
        self.loaded.iter().find(|section| section.name == name.as_bytes())
    }

    pub fn section_at(&self, address: Address) -> Option<&Section<'a>> {
        let after = self.loaded.partition_point(|section| section.address <= address);
        self.loaded[..after].last().filter(|section| section.range().contains(&address))
    }

    pub fn is_code(&self, address: Address) -> bool {
        self.section_at(address).is_some_and(Section::is_code)
    }

    /// Whether the program's own segments cover `address`.
    pub fn is_mapped(&self, address: Address) -> bool {
        let mut loads = self.segments.iter().filter(|segment| segment.p_type(LE) == elf::PT_LOAD);
        loads.any(|load| address.wrapping_sub(load.p_vaddr(LE)) < load.p_memsz(LE))
    }

    /// The bytes from `address` to the end of its section; none if it is in no section.
    pub fn bytes_from(&self, address: Address) -> &'a [u8] {
        let section = self.section_at(address);
        section.map_or(&[], |section| &section.data[(address - section.address) as usize..])
    }

    /// The bytes of a range that lies in one section.
    pub fn bytes_in(&self, range: &Range<Address>) -> &'a [u8] {
        &self.bytes_from(range.start)[..(range.end - range.start) as usize]
    }

    /// Overwrites what is loaded at `address`, which has to be in a section.
    pub fn patch(&self, address: Address, bytes: Vec<u8>) -> Patch {
        Patch { offset: self.offset_of(&self.bytes_from(address)[0]), bytes }
    }

    /// Gives a new size to the symbols that span `old`.
    pub fn resize_symbols(&self, old: &Range<Address>, size: u64) -> impl Iterator<Item = Patch> {
        let spanning = self.symbols_at(old.start).iter();
        spanning.filter(|symbol| symbol.size == old.end - old.start).map(move |symbol| Patch {
            offset: self.offset_of(&symbol.entry.st_size),
            bytes: size.to_le_bytes().into(),
        })
    }

    pub fn symbols_at(&self, address: Address) -> &[Symbol<'a>] {
        let from = &self.symbols[self.symbols.partition_point(|symbol| symbol.address < address)..];
        &from[..from.partition_point(|symbol| symbol.address == address)]
    }

    /// Where something that was borrowed from the file lies in it.
    fn offset_of<T: ?Sized>(&self, part: &T) -> usize {
        std::ptr::from_ref(part).addr() - self.bytes.as_ptr().addr()
    }

    /// We read by sections, and the loader by segments: both have to see the same bytes.
    fn check_layout(&self) -> Result<(), Error> {
        let malformed = |what: &str| Err(Error::Malformed(what.to_owned()));
        let loads: Vec<_> = self.segments.iter().filter(|s| s.p_type(LE) == elf::PT_LOAD).collect();
        for load in &loads {
            let end = load.p_vaddr(LE).saturating_add(load.p_memsz(LE).max(load.p_filesz(LE)));
            if load.data(LE, self.bytes).is_err() || end > ADDRESS_LIMIT {
                return malformed("a segment lies outside the file or the address space");
            }
        }
        for section in &self.loaded {
            let after = loads.partition_point(|load| load.p_vaddr(LE) <= section.address);
            let size = section.data.len() as u64;
            let mapped = loads[..after].last().and_then(|load| {
                load.data_range(LE, self.bytes, section.address, size).ok().flatten()
            });
            if !mapped.is_some_and(|mapped| std::ptr::eq(mapped, section.data)) {
                return malformed("a section is not where its segment puts it");
            }
        }
        let parts = self.sections.iter().map(|section| section.data).filter(|d| !d.is_empty());
        let mut in_file: Vec<_> = parts.map(|data| (self.offset_of(data), data.len())).collect();
        in_file.push((0, size_of::<Header>()));
        in_file.sort_unstable();
        if in_file.windows(2).any(|pair| pair[0].0 + pair[0].1 > pair[1].0)
            || self.loaded.windows(2).any(|pair| pair[0].range().end > pair[1].address)
        {
            return malformed("two sections overlap");
        }
        Ok(())
    }

    fn check_is_program(&self) -> Result<(), Error> {
        let mut is_program = self.fixed_address;
        for segment in self.segments {
            is_program |= segment.p_type(LE) == elf::PT_INTERP;
            is_program |=
                segment.dynamic(LE, self.bytes)?.unwrap_or_default().iter().any(|entry| {
                    entry.tag32(LE) == Some(elf::DT_FLAGS_1)
                        && entry.d_val(LE) & u64::from(elf::DF_1_PIE) != 0
                });
        }
        if !is_program {
            Err(Error::NotExecutable("a shared library"))
        } else if !self.is_code(self.entry) {
            Err(Error::Malformed("the entry point is in no section of code".to_owned()))
        } else {
            Ok(())
        }
    }

    fn read_symbols(&mut self, sections: &SectionTable<'a>) -> Result<(), Error> {
        for kind in [elf::SHT_SYMTAB, elf::SHT_DYNSYM] {
            let table = sections.symbols(LE, self.bytes, kind)?;
            for entry in table.iter() {
                let has_address = !matches!(entry.st_type(), elf::STT_TLS | elf::STT_SECTION)
                    && !matches!(entry.st_shndx(LE), elf::SHN_UNDEF | elf::SHN_ABS);
                if has_address && self.is_code(entry.st_value(LE)) {
                    self.symbols.push(Symbol {
                        name: table.symbol_name(LE, entry)?,
                        address: entry.st_value(LE),
                        size: entry.st_size(LE),
                        is_function: matches!(entry.st_type(), elf::STT_FUNC | elf::STT_GNU_IFUNC),
                        is_exported: kind == elf::SHT_DYNSYM,
                        entry,
                    });
                }
            }
        }
        self.symbols.sort_by_key(|symbol| symbol.address);
        Ok(())
    }

    fn read_relocations(&mut self, sections: &SectionTable<'a>) -> Result<(), Error> {
        let symbols = sections.symbols(LE, self.bytes, elf::SHT_DYNSYM)?;
        for section in &self.loaded {
            let Some((entries, _)) = section.header.rela(LE, self.bytes)? else { continue };
            for entry in entries {
                let mut addend = entry.r_addend(LE) as Address;
                let mut import = None;
                if let index @ 1.. = entry.r_sym(LE, false) {
                    let symbol = symbols.symbol(SymbolIndex(index as usize))?;
                    addend = addend.wrapping_add(symbol.st_value(LE));
                    if symbol.is_undefined(LE) {
                        import = Some(symbols.symbol_name(LE, symbol)?);
                    }
                }
                let (place, kind) = (entry.r_offset(LE), entry.r_type(LE, false));
                self.relocations.push(Relocation { place, kind, addend, import });
            }
        }
        Ok(())
    }

    fn read_notes(&mut self) -> Result<(), Error> {
        for section in &self.sections {
            if !matches!(section.name, b".note.stapsdt" | b".note.gnu.build-id") {
                continue;
            }
            let Some(mut notes) = section.header.notes(LE, self.bytes)? else { continue };
            while let Some(note) = notes.next()? {
                if note.name() == b"stapsdt" {
                    self.probes.extend(note.desc().first_chunk().copied().map(u64::from_le_bytes));
                } else if note.n_type(LE) == elf::NT_GNU_BUILD_ID && !note.desc().is_empty() {
                    self.build_id = Some(note.desc());
                }
            }
        }
        Ok(())
    }
}

pub fn executable_header(bytes: &[u8]) -> Result<&Header, Error> {
    match bytes {
        [b'#', b'!', ..] => return Err(Error::Script),
        [0x7f, b'E', b'L', b'F', class, order, ..] => {
            if (*class, *order) != (elf::ELFCLASS64, elf::ELFDATA2LSB) {
                return Err(Error::Architecture);
            }
        }
        _ => return Err(Error::NotElf),
    }
    let header = Header::parse(bytes)?;
    match (header.e_machine(LE), header.e_type(LE)) {
        (elf::EM_X86_64, elf::ET_EXEC | elf::ET_DYN) => Ok(header),
        (elf::EM_X86_64, elf::ET_REL) => Err(Error::NotExecutable("an object file")),
        (elf::EM_X86_64, _) => Err(Error::NotExecutable("a core dump or some other ELF file")),
        _ => Err(Error::Architecture),
    }
}

fn read_sections<'a>(table: &SectionTable<'a>, bytes: &'a [u8]) -> Result<Vec<Section<'a>>, Error> {
    let read = |header: &'a elf::SectionHeader64<LE>| {
        Ok(Section {
            name: table.section_name(LE, header)?,
            kind: header.sh_type(LE),
            address: header.sh_addr(LE),
            data: header.data(LE, bytes)?,
            flags: header.sh_flags(LE) as u32,
            header,
        })
    };
    table.iter().filter(|header| header.sh_type(LE) != elf::SHT_NULL).map(read).collect()
}
