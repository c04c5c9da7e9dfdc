//! A file's skeleton, and what the merged skeletons tell each file.

use serde::{Deserialize, Serialize};

use super::{Symbol, gather};
use crate::module::take_message;
use crate::shim::{self, Text, Trait, list};
use crate::{Error, Module};

/// What the linker has made of a symbol, and what the whole program shows of it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Resolution {
    pub symbol: Symbol,
    /// The number of the file whose definition won, or 0.
    pub home: u32,
    /// Whether its own file had made it local. Other files may then have the same symbol.
    pub is_static: bool,
    /// Whether nothing outside the bitcode sees it.
    pub is_internal: bool,
    /// Whether files have copies of it that differ, so that none may inline its own.
    pub is_disputed: bool,
    binding: u16,
    tags: u16,
    aliasee: String,
}

/// What some file of the program does, which every file has to reckon with.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Traits(u32);

/// The path that a file's compiler was given. It reads no code.
pub fn source_name_in(bitcode: &[u8]) -> Option<String> {
    crate::setup::initialize();
    // SAFETY: the bitcode outlives the call, and LLVM allocates the message.
    unsafe { take_message(shim::laneway_read_source_name(Text::of_bytes(bitcode))) }
}

// SAFETY, for every block below: the module is live, what is passed outlives the call, and what is
// reported lives until it has been copied.
impl Module {
    /// All that it shares with other files, be it defined or not, sorted.
    pub fn global_symbols(&self) -> Vec<Symbol> {
        let mut symbols = gather(Symbol, |all, report| unsafe {
            shim::laneway_list_symbols(self.raw(), all, report)
        });
        symbols.sort_unstable();
        symbols
    }

    /// `tidy` is a pipeline that puts variables in registers. `number` stands for the file.
    pub fn into_skeleton(mut self, tidy: &str, number: u32) -> Result<Self, Error> {
        self.strip_debug_info();
        unsafe { shim::laneway_note_mentions(self.raw_mut()) };
        self.run_passes(tidy)?;
        unsafe { shim::laneway_reduce_to_skeleton(self.raw_mut(), number) };
        Ok(self)
    }

    /// Of the merged skeletons.
    pub fn traits(&self, is_library: bool) -> Traits {
        let known = [(Trait::Concurrency, self.is_concurrent()), (Trait::Library, is_library)];
        let known: u32 = known.into_iter().filter(|it| it.1).map(|it| it.0 as u32).sum();
        Traits(unsafe { shim::laneway_find_traits(self.raw()) } | known)
    }

    /// Of the merged skeletons.
    pub fn into_resolutions(mut self, is_library: bool) -> Result<Vec<Resolution>, Error> {
        let copy = |raw: *const shim::Resolution| {
            let shim::Resolution {
                symbol,
                home,
                is_static,
                is_internal,
                binding,
                tags,
                aliasee,
                ..
            } = unsafe { *raw };
            let (symbol, aliasee, is_disputed) = (Symbol(symbol), aliasee.copy(), false);
            Resolution { symbol, home, is_static, is_internal, is_disputed, binding, tags, aliasee }
        };
        self.run_passes("inferattrs,guard-across-files")?;
        let raw = self.raw_mut();
        Ok(gather(copy, |all, report| unsafe {
            shim::laneway_list_resolutions(raw, is_library, all, report)
        }))
    }

    /// Makes the file with this number a part of its program, which can be optimized alone.
    pub fn resolve(&mut self, number: u32, resolutions: &[Resolution], Traits(traits): Traits) {
        let raw = |it: &Resolution| shim::Resolution {
            symbol: it.symbol.0,
            home: it.home,
            is_static: it.is_static,
            is_internal: it.is_internal,
            is_disputed: it.is_disputed,
            binding: it.binding,
            tags: it.tags,
            aliasee: Text::of(&it.aliasee),
        };
        let resolutions = Vec::from_iter(resolutions.iter().map(raw));
        unsafe {
            shim::laneway_set_traits(self.raw_mut(), traits);
            shim::laneway_resolve(self.raw(), number, list(&resolutions));
        }
    }

    pub(crate) fn has_trait(&self, sought: Trait) -> bool {
        unsafe { shim::laneway_has_trait(self.raw(), sought) }
    }
}
