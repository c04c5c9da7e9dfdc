//! What a program shows the dynamic loader, which relinking must not change.
//!
//! It is read from the file and not from the recipe: installers edit run paths, and which inline
//! functions are exported depends on what the first compile happened to inline.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use laneway_llvm::starts_concurrency;
use object::elf::{DT_RPATH, DT_RUNPATH};
use object::{LittleEndian as LE, Object, ObjectSymbol, ObjectSymbolTable, RelocationTarget};

use super::elf::{self, Elf};
use super::linker_command::concat;

/// A program that needs that release or a later one may as well import this.
const SINCE_GLIBC_2_32: &str = "__libc_single_threaded";

pub struct Interface {
    exports: BTreeSet<String>,
    /// The exports that the file's own code reaches through the loader, which may bind another's.
    pub interposable: BTreeSet<String>,
    /// What it takes from glibc and libstdc++.
    pub system_imports: BTreeSet<String>,
    /// The linker's arguments that set the same run path.
    pub run_path: Vec<OsString>,
    /// Whether it may run threads or signal handlers.
    pub is_concurrent: bool,
    /// Whether lld linked it, as far as can be told: that is the default, and only lld signs.
    pub is_from_lld: bool,
}

impl Interface {
    pub fn of(program: &Elf) -> Self {
        let kinds = [(DT_RUNPATH, "--enable-new-dtags"), (DT_RPATH, "--disable-new-dtags")];
        let run_path = kinds.into_iter().find_map(|(tag, option)| {
            let path = OsStr::from_bytes(elf::dynamic_string(program, tag)?);
            Some(vec![option.into(), concat(&["--rpath=".as_ref(), path])])
        });
        let exports = (program.dynamic_symbols())
            .filter(|symbol| symbol.is_global() && !symbol.is_undefined())
            .filter_map(|symbol| symbol.name().ok().map(str::to_owned));
        let exports: BTreeSet<_> = exports.collect();
        let interposable = relocated_symbols(program).filter(|it| exports.contains(it)).collect();
        let mut names = program.dynamic_symbols().flat_map(|it| it.name());
        let comment = elf::section(program, ".comment").map(String::from_utf8_lossy);
        Self {
            exports,
            interposable,
            system_imports: system_imports(program),
            run_path: run_path.unwrap_or_default(),
            // A static program has no imports to go by.
            is_concurrent: program.dynamic_symbols().next().is_none()
                || names.any(starts_concurrency),
            is_from_lld: comment.is_none_or(|comment| comment.contains("LLD")),
        }
    }

    /// Arguments that stop lld from dropping an exported inline function while it merges.
    pub fn keep_exports(&self) -> impl Iterator<Item = OsString> {
        self.exports.iter().map(|name| format!("--undefined={name}").into())
    }

    /// A version script for merging, under which all else may become internal. Unlike `*`, the
    /// pattern `?*` outranks those in the user's earlier scripts.
    pub fn only_exports_script(&self) -> String {
        format!("laneway {{\nglobal:\n{}local: ?*;\n}};\n", quoted(self.exports.iter()))
    }

    /// A version script that hides those of `symbols` that were not exported.
    pub fn hiding_script(&self, symbols: &[String]) -> String {
        let hidden = symbols.iter().filter(|name| !self.exports.contains(*name));
        format!("{{\nlocal:\n{}}};\n", quoted(hidden))
    }
}

/// Their symbols have versions that no other library uses.
fn system_imports(program: &Elf) -> BTreeSet<String> {
    let Ok(Some(versions)) = program.elf_section_table().versions(LE, program.data()) else {
        return BTreeSet::new();
    };
    let mut imports = BTreeSet::new();
    for symbol in program.dynamic_symbols().filter(ObjectSymbol::is_undefined) {
        let version = versions.version(versions.version_index(LE, symbol.index())).ok().flatten();
        let version = String::from_utf8_lossy(version.map_or(&[], |it| it.name()));
        if version.starts_with("GLIBC_") || version.starts_with("GLIBCXX_") {
            imports.extend(symbol.name().map(str::to_owned));
        }
        let minor = version.strip_prefix("GLIBC_2.").and_then(|it| it.parse::<u32>().ok());
        imports.extend((minor >= Some(32)).then(|| SINCE_GLIBC_2_32.to_owned()));
    }
    // LLVM calls either in the other's place.
    for [one, other] in [["memcmp", "bcmp"], ["bcmp", "memcmp"]] {
        imports.extend(imports.contains(one).then(|| other.to_owned()));
    }
    imports
}

fn relocated_symbols(program: &Elf) -> impl Iterator<Item = String> {
    let symbols = program.dynamic_symbol_table();
    program.dynamic_relocations().into_iter().flatten().filter_map(move |(_, relocation)| {
        let RelocationTarget::Symbol(index) = relocation.target() else { return None };
        symbols.as_ref()?.symbol_by_index(index).ok()?.name().ok().map(str::to_owned)
    })
}

fn quoted<'a>(names: impl Iterator<Item = &'a String>) -> String {
    names.map(|name| format!("\"{name}\";\n")).collect()
}
