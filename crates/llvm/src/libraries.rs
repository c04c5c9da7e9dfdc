//! What a module knows of the system's libraries.

use crate::shards::gather;
use crate::shim::{
    Text, laneway_adopt_bodies, laneway_bind_imports_early, laneway_borrow_bodies,
    laneway_list_borrowed, laneway_note_imports,
};
use crate::{Error, Module};

// SAFETY, for every block below: the module is live, and what is passed outlives the call.
impl Module {
    /// Says that these symbols are sure to be glibc's or libstdc++'s. No other gets a fast path.
    pub fn note_imports<'a>(&mut self, symbols: impl Iterator<Item = &'a str>) {
        let names = Vec::from_iter(symbols.map(Text::of));
        unsafe { laneway_note_imports(self.raw_mut(), names.as_ptr(), names.len()) }
    }

    /// Lets the inliner see the bodies that `bitcode` has for imports. Other calls stay the library's.
    pub fn borrow_bodies(&mut self, bitcode: &[u8]) -> Result<(), Error> {
        let bitcode = Text::of_bytes(bitcode);
        match unsafe { laneway_borrow_bodies(self.raw_mut(), bitcode) } {
            true => Ok(()),
            false => Err(Error::Unreadable(self.take_errors().join("; "))),
        }
    }

    /// The imports whose bodies it has borrowed.
    pub fn borrowed_functions(&self) -> Vec<String> {
        gather(Text::copy, |all, report| unsafe { laneway_list_borrowed(self.raw(), all, report) })
    }

    /// Calls the imports that ran as `-fno-plt` does.
    pub fn bind_imports_early(&mut self) {
        unsafe { laneway_bind_imports_early(self.raw_mut()) }
    }

    /// Makes every call go to the borrowed bodies.
    pub(crate) fn adopt_borrowed_bodies(&mut self) {
        unsafe { laneway_adopt_bodies(self.raw_mut()) }
    }
}
