//! Names the function at a place in an ELF file, but only if the place is surely within it.
//!
//! A distribution's libraries have symbols only for their exports, and the nearest one before an
//! internal function has nothing to do with it.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{CStr, CString};
use std::fs;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use gimli::{BaseAddresses, EhFrame, LittleEndian, UnwindSection};
use object::elf::{STT_FUNC, STT_GNU_IFUNC};
use object::read::elf::ElfFile64;
use object::{Endianness, Object, ObjectSection, ObjectSegment, ObjectSymbol};

use super::Position;

/// Where packages such as `libc6-dbg` put the symbols that were stripped.
const DEBUG_FILES: &str = "/usr/lib/debug/.build-id";

/// Other names of `memcmp`, `strchr` and `strrchr`, which few programs use.
const OBSOLETE: [&str; 3] = ["bcmp", "index", "rindex"];

type Elf<'a> = ElfFile64<'a, Endianness>;

/// Each segment's offsets, and its address.
#[derive(Default)]
pub(super) struct Segments(Vec<(Range<u64>, u64)>);

impl Segments {
    pub fn of<'a>(file: &impl Object<'a>) -> Self {
        let segments = file.segments().map(|segment| {
            let (offset, size) = segment.file_range();
            (offset..offset + size, segment.address())
        });
        Self(segments.collect())
    }

    pub fn address(&self, offset: u64) -> Option<u64> {
        let (offsets, start) = self.0.iter().find(|it| it.0.contains(&offset))?;
        Some(start + (offset - offsets.start))
    }
}

#[derive(Default)]
pub struct Symbols {
    segments: Segments,
    /// By address, each with its end and its names.
    functions: BTreeMap<u64, (u64, BTreeSet<String>)>,
    is_complete: bool,
}

impl Symbols {
    /// A file that cannot be read has none.
    pub fn read(path: &Path) -> Self {
        // A process may also map a device, which has no end.
        let bytes = path.is_file().then(|| fs::read(path).ok()).flatten().unwrap_or_default();
        let Ok(file) = Elf::parse(&*bytes) else { return Self::default() };
        let debug_bytes = debug_file(&file).and_then(|it| fs::read(it).ok()).unwrap_or_default();
        Self::of(path, &file, Elf::parse(&*debug_bytes).ok().as_ref())
    }

    fn of(path: &Path, file: &Elf<'_>, debug: Option<&Elf<'_>>) -> Self {
        let mut symbols = Self { segments: Segments::of(file), ..Self::default() };
        for source in [Some(file), debug].into_iter().flatten() {
            symbols.is_complete |= source.symbols().any(|it| it.is_local() && it.size() > 0);
            for symbol in source.symbols().chain(source.dynamic_symbols()) {
                if symbol.elf_symbol().st_type() == STT_FUNC && symbol.size() > 0 {
                    let (start, name) = (symbol.address(), symbol.name().unwrap_or_default());
                    let end = start.saturating_add(symbol.size());
                    let (_, names) = symbols.functions.entry(start).or_insert((end, [].into()));
                    names.extend(name.split('@').next().map(str::to_owned));
                }
            }
        }
        symbols.add_indirect_functions(path, file);
        symbols
    }

    /// The symbol of a function such as `memcmp` is that of code which picks an implementation for the
    /// processor. If laneway has the same library loaded, the loader tells which it picks, and the unwind
    /// table where that ends.
    fn add_indirect_functions(&mut self, path: &Path, file: &Elf<'_>) -> Option<()> {
        let section = file.section_by_name(".eh_frame")?;
        let frames = EhFrame::new(section.data().ok()?, LittleEndian);
        let bases = BaseAddresses::default().set_eh_frame(section.address());
        let indirect =
            file.dynamic_symbols().filter(|it| it.elf_symbol().st_type() == STT_GNU_IFUNC);
        for name in indirect.filter_map(|it| it.name().ok()) {
            if let Some(start) = resolve(path, name)
                && let Ok(entry) = frames.fde_for_address(&bases, start, EhFrame::cie_from_offset)
                && entry.initial_address() == start
            {
                let function = self.functions.entry(start);
                function.or_insert((entry.end_address(), [].into())).1.insert(name.to_owned());
            }
        }
        Some(())
    }

    /// Whether the file's internal functions have symbols.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// All the symbols of the function there.
    pub fn at(&self, position: Position) -> Option<&BTreeSet<String>> {
        let address = self.address(position)?;
        let (_, (end, names)) = self.functions.range(..=address).next_back()?;
        (address < *end).then_some(names)
    }

    /// The same, or else those of the next function, which is likely to be from the same source file.
    pub fn at_or_after(&self, position: Position) -> Option<&BTreeSet<String>> {
        let next = || Some(&self.functions.range(self.address(position)?..).next()?.1.1);
        self.at(position).or_else(next)
    }

    fn address(&self, position: Position) -> Option<u64> {
        match position {
            Position::Address(address) => Some(address),
            Position::Offset(offset) => self.segments.address(offset),
        }
    }

    /// The one among a function's symbols that a programmer is likeliest to know.
    pub fn best_known(names: &BTreeSet<String>) -> &str {
        let obscurity = |name: &&String| {
            let underscores = name.len() - name.trim_start_matches('_').len();
            (OBSOLETE.contains(&name.as_str()), underscores, name.len())
        };
        names.iter().min_by_key(obscurity).map_or("", String::as_str)
    }
}

fn debug_file(file: &Elf<'_>) -> Option<PathBuf> {
    let (first, rest) = file.build_id().ok()??.split_first()?;
    let rest = String::from_iter(rest.iter().map(|byte| format!("{byte:02x}")));
    Some(format!("{DEBUG_FILES}/{first:02x}/{rest}.debug").into())
}

/// The address in `library` to which `name` leads in this process. It loads nothing.
fn resolve(library: &Path, name: &str) -> Option<u64> {
    let (path, name) =
        (CString::new(library.as_os_str().as_bytes()).ok()?, CString::new(name).ok()?);
    // SAFETY: the strings outlive the calls, and all zeroes is a valid `Dl_info`. The name that
    // `dladdr` gives lives as long as its library, which laneway never unloads.
    let (address, base, holder) = unsafe {
        let handle = libc::dlopen(path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        if handle.is_null() {
            return None;
        }
        let address = libc::dlsym(handle, name.as_ptr());
        libc::dlclose(handle);
        let mut found: libc::Dl_info = std::mem::zeroed();
        if libc::dladdr(address, &mut found) == 0 {
            return None;
        }
        (address, found.dli_fbase, CStr::from_ptr(found.dli_fname))
    };
    let holder = fs::canonicalize(holder.to_str().ok()?).ok()?;
    (holder == library).then(|| (address.addr() - base.addr()) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stripped_library_has_its_exports_and_their_implementations_and_no_more() {
        let maps = fs::read_to_string("/proc/self/maps").unwrap();
        let path = Path::new(maps.split_whitespace().find(|it| it.contains("/libc.so")).unwrap());
        let bytes = fs::read(path).unwrap();
        let symbols = Symbols::of(path, &Elf::parse(&*bytes).unwrap(), None);
        let name_at = |address| symbols.at(Position::Address(address)).map(Symbols::best_known);
        for name in ["malloc", "memcmp", "strchr"] {
            let start = resolve(path, name).unwrap();
            assert_eq!(name_at(start + 8), Some(name));
            assert_ne!(name_at(symbols.functions[&start].0), Some(name));
        }
    }
}
