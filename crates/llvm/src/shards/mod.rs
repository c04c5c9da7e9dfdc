//! What it takes to optimize a program without ever holding all of its code.
//!
//! The files' skeletons are merged in their place. Each file then learns what has become of its symbols,
//! is summarized, and is cut into pieces, which are joined into shards.

mod pieces;
mod skeleton;
mod summary;

use std::ffi::c_void;

pub use pieces::Selection;
use serde::{Deserialize, Serialize};
pub use skeleton::{Resolution, Traits, source_name_in};
pub use summary::{Call, Heat, Summary};

use crate::shim::{Text, laneway_symbol_named};

/// The hash of a name, as in LLVM's profiles.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[repr(transparent)]
pub struct Symbol(u64);

impl Symbol {
    pub fn named(name: &str) -> Self {
        // SAFETY: the name outlives the call.
        Self(unsafe { laneway_symbol_named(Text::of(name)) })
    }
}

/// Gathers what a function of the shim reports, each as `convert` has copied it.
pub(crate) fn gather<Raw, T>(
    convert: fn(Raw) -> T,
    list: impl FnOnce(*mut c_void, Option<unsafe extern "C" fn(*mut c_void, Raw)>),
) -> Vec<T> {
    type Gathering<Raw, T> = (fn(Raw) -> T, Vec<T>);
    unsafe extern "C" fn report<Raw, T>(gathering: *mut c_void, raw: Raw) {
        // SAFETY: it is the pair below.
        let (convert, all) = unsafe { &mut *gathering.cast::<Gathering<Raw, T>>() };
        all.push(convert(raw));
    }
    let mut gathering: Gathering<Raw, T> = (convert, Vec::new());
    list((&raw mut gathering).cast(), Some(report::<Raw, T>));
    gathering.1
}

/// It must not outlive `symbols`.
fn raw_list(symbols: &[Symbol]) -> crate::shim::List<u64> {
    // SAFETY: a symbol is laid out as its number.
    crate::shim::list(unsafe { std::slice::from_raw_parts(symbols.as_ptr().cast(), symbols.len()) })
}
