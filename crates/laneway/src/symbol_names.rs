//! Takes from a linked file's symbols the suffixes that only kept them apart on the way there.
//!
//! ```text
//! scan.12            another file has a `scan` too
//! index.local        the C library has an `index`, or the loader may replace the exported one
//! scan.llvm.0        another part of the module uses it
//! ```
//!
//! The linker has bound every reference by then, and the loader reads another table. Debug
//! information has names of its own, which never had a suffix.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result};
use laneway_llvm::merging::is_library_function;
use object::read::elf::{ElfFile64, Sym};
use object::{LittleEndian as LE, Object, ObjectSection, ObjectSymbol, SymbolKind};

/// What `Module::split` adds to the name of a local function or variable that another part uses.
pub const SHARED_SUFFIX: &str = ".llvm.0";

/// Rewrites `executable`, whose symbols from the module follow that of `source_file`.
pub fn restore(executable: &Path, source_file: &str) -> Result<()> {
    let bytes = fs::read(executable)?;
    let file = ElfFile64::<LE>::parse(&*bytes)?;
    if file.symbol_table().is_none() {
        return Ok(());
    }
    let (mut ours, mut is_in_module) = (Vec::new(), false);
    for symbol in file.symbols().filter(ObjectSymbol::is_local) {
        let Ok(name) = symbol.name() else { continue };
        if symbol.kind() == SymbolKind::File {
            is_in_module = name == source_file;
        } else if is_in_module {
            ours.push((symbol, name.replace(SHARED_SUFFIX, "")));
        }
    }
    let in_pieces = BTreeSet::from_iter(ours.iter().filter_map(|it| it.1.strip_suffix(".0")));
    let section = file.section_by_index(file.elf_symbol_table().string_section())?;
    let mut strings = section.data()?.to_vec();
    for (symbol, name) in &ours {
        let name = match symbol.kind() {
            SymbolKind::Data | SymbolKind::Tls => of_variable(name, &in_pieces).to_owned(),
            _ => of_function(name),
        };
        // lld gives each symbol a string of its own, and no name grows.
        let old = &mut strings[symbol.elf_symbol().st_name(LE) as usize..][..symbol.name()?.len()];
        old.fill(0);
        old[..name.len()].copy_from_slice(name.as_bytes());
    }
    let (offset, _) = section.file_range().unwrap_or_default();
    let write = || fs::File::options().write(true).open(executable)?.write_all_at(&strings, offset);
    write().with_context(|| format!("cannot write {}", executable.display()))
}

/// A copy keeps the suffix that says what it is, as in `scan.lane.7`.
fn of_function(name: &str) -> String {
    // Rust's older names have dots of their own, and end with a hash and `E`.
    let dots = name.match_indices('.').map(|(at, _)| at);
    let mut ends = dots.filter(|&at| !name[..at].ends_with('.') && !name[at..].starts_with(".."));
    let Some(end) = ends.next() else { return name.to_owned() };
    let suffixes = name[end + 1..].split('.').skip_while(|&it| it == "local" || is_number(it));
    Vec::from_iter([&name[..end]].into_iter().chain(suffixes)).join(".")
}

/// LLVM also numbers the pieces into which it cuts a structure, from 0. Those keep their numbers.
fn of_variable<'a>(name: &'a str, in_pieces: &BTreeSet<&str>) -> &'a str {
    let name = match name.rsplit_once('.') {
        Some((stem, last)) if is_number(last) && !in_pieces.contains(stem) => stem,
        _ => name,
    };
    // Otherwise it is a function's static variable that is called `local`.
    name.strip_suffix(".local").filter(|it| is_library_function(it)).unwrap_or(name)
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|it| it.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_suffixes_that_keep_namesakes_apart_go() {
        for (name, restored) in [
            ("scan.12", "scan"),
            ("index.local.3", "index"),
            ("scan.12.lane.345", "scan.lane.345"),
            ("scan.avx2.0", "scan.avx2.0"),
            ("_ZN4core..fmt..Debug17h01E.8.rest", "_ZN4core..fmt..Debug17h01E.rest"),
        ] {
            assert_eq!(of_function(name), restored);
        }
        for (name, restored) in [
            ("scan.calls.4", "scan.calls"),
            ("scan.local", "scan.local"),
            ("exp.local", "exp"),
            ("point.1", "point.1"),
        ] {
            assert_eq!(of_variable(name, &["point"].into()), restored);
        }
    }
}
