//! The symbols whose calls may reach another definition than the one that a compiler saw or assumed.

use std::collections::BTreeSet;

use laneway_llvm::merging::is_library_function;
use object::{Object, ObjectSymbol};
use serde::{Deserialize, Serialize};

use super::format::{Argument, File, Recipe};
use super::interface::Interface;
use super::{elf, rust};

#[derive(Serialize, Deserialize)]
pub struct Redirects {
    /// Those that `--wrap` names.
    wrapped: BTreeSet<String>,
    /// Whether the program's linker wraps a symbol in the file that defines it too, as only lld does.
    wraps_everywhere: bool,
    /// The exports of a shared library that its own code reaches through the loader.
    pub interposable: BTreeSet<String>,
    /// Functions such as `malloc` that are wrapped, or that the program's native code defines.
    pub replaced_library_functions: BTreeSet<String>,
}

impl Redirects {
    pub fn new(recipe: &Recipe, interface: &Interface, is_shared_library: bool) -> Self {
        let wrapped: BTreeSet<_> = recipe.values_of("wrap").map(str::to_owned).collect();
        let objects = recipe.parts.iter().filter(|part| !part.is_bitcode()).map(|part| &part.file);
        let libraries = recipe.arguments.iter().filter_map(|argument| match argument {
            Argument::SharedLibrary(file) => Some(file),
            _ => None,
        });
        let native = objects.chain(libraries).filter(|file| !rust::is_builtins(&file.name));
        let replaced = native.flat_map(definitions).chain(wrapped.iter().cloned());
        Self {
            replaced_library_functions: replaced.filter(|it| is_library_function(it)).collect(),
            wrapped,
            wraps_everywhere: interface.is_from_lld,
            interposable: interface
                .interposable
                .iter()
                .filter(|_| is_shared_library)
                .cloned()
                .collect(),
        }
    }

    pub fn applies_to(&self, symbol: &str) -> bool {
        self.wrapped.contains(symbol) || self.interposable.contains(symbol)
    }

    pub fn wraps_any(&self) -> bool {
        !self.wrapped.is_empty()
    }

    /// Whether the symbol is wrapped for all files but the one that defines it.
    pub fn spares_own_file(&self, symbol: &str) -> bool {
        !self.wraps_everywhere && self.wrapped.contains(symbol)
    }
}

fn definitions(file: &File) -> Vec<String> {
    let Some(file) = elf::parse(&file.content) else { return Vec::new() };
    (file.symbols().chain(file.dynamic_symbols()))
        .filter(|symbol| symbol.is_global() && !symbol.is_undefined())
        .filter_map(|symbol| symbol.name().ok().map(str::to_owned))
        .collect()
}
