//! Cuts pieces out of files, and joins them into shards.

use llvm_sys::core::LLVMDisposeModule;
use serde::{Deserialize, Serialize};

use super::{Symbol, raw_list};
use crate::module::bitcode_of;
use crate::shim::{self, Text};
use crate::{Error, Module};

/// Which definitions a shard gets. Each list is sorted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    pub owned: Vec<Symbol>,
    /// Only for inlining and folding.
    pub imported: Vec<Symbol>,
    /// Only so that calls through pointers can be made direct.
    pub declared: Vec<Symbol>,
}

impl Selection {
    /// It must not outlive the selection.
    fn raw(&self) -> shim::ChosenSymbols {
        let [owned, imported, declared] =
            [&self.owned, &self.imported, &self.declared].map(|it| raw_list(it));
        shim::ChosenSymbols { owned, imported, declared }
    }
}

// SAFETY, for every block below: the module is live, and what is passed outlives the call.
impl Module {
    /// Gives each local definition a hidden symbol, which `number` keeps apart from other modules'.
    pub fn promote_locals(&mut self, number: u32) {
        unsafe { shim::laneway_promote_locals(self.raw_mut(), number) }
    }

    /// The bitcode of these definitions of a file, for [`Self::link`].
    pub fn piece(&self, selection: &Selection) -> Vec<u8> {
        unsafe {
            let piece = shim::laneway_extract(self.raw(), &selection.raw(), false);
            let bitcode = bitcode_of(piece);
            LLVMDisposeModule(piece);
            bitcode
        }
    }

    /// Leaves a file these definitions, and those that no other module can name.
    pub fn keep_at_home(&mut self, selection: &Selection) {
        unsafe { self.replace(shim::laneway_extract(self.raw(), &selection.raw(), true)) };
        self.demote_imports(selection);
    }

    pub fn link(&mut self, bitcode: &[u8]) -> Result<(), Error> {
        match unsafe { shim::laneway_link_piece(self.raw_mut(), Text::of_bytes(bitcode)) } {
            true => Ok(()),
            false => Err(Error::Unreadable(self.take_errors().join("; "))),
        }
    }

    /// The last step in joining pieces, in which all that they have is defined.
    pub fn demote_imports(&mut self, selection: &Selection) {
        unsafe { shim::laneway_demote_imports(self.raw_mut(), &selection.raw()) }
    }

    /// Makes local these sorted symbols, which no other shard uses.
    pub fn internalize(&mut self, symbols: &[Symbol]) {
        unsafe { shim::laneway_internalize(self.raw_mut(), raw_list(symbols)) }
    }
}
