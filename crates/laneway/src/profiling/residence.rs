//! Chooses the runtime that suits an executable or a shared library.

use std::fs;
use std::path::Path;

use anyhow::Result;
use laneway_llvm::Residence;
use object::Object;

use crate::capture::{Linkage, Relinker};

/// The loader calls these when it looks for a dynamic thread-local variable.
const ALLOCATOR: [&[u8]; 2] = [b"malloc", b"free"];

pub fn residence(program: &Path, relinker: &Relinker) -> Result<Residence> {
    if !relinker.is_shared_library() {
        return Ok(Residence::Executable);
    }
    let bytes = fs::read(program)?;
    let has_some = Linkage::of(&bytes).is_some_and(|it| it.has_static_tls);
    let file = object::File::parse(&*bytes)?;
    let is_allocator = file.exports()?.iter().any(|it| ALLOCATOR.contains(&it.name()));
    Ok(Residence::Library { has_static_tls: has_some || is_allocator })
}

/// The object to link.
pub fn runtime(residence: Residence) -> &'static [u8] {
    match residence {
        Residence::Executable => include_bytes!(concat!(env!("OUT_DIR"), "/runtime.o")),
        Residence::Library { has_static_tls: true } => {
            include_bytes!(concat!(env!("OUT_DIR"), "/library_static_tls.o"))
        }
        Residence::Library { has_static_tls: false } => {
            include_bytes!(concat!(env!("OUT_DIR"), "/library_dynamic_tls.o"))
        }
    }
}
