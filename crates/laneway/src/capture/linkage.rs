//! What the dynamic loader reads in a file to find its libraries.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use object::ObjectKind;
use object::elf::{
    DF_1_PIE, DF_STATIC_TLS, DT_FLAGS, DT_FLAGS_1, DT_NEEDED, DT_RPATH, DT_RUNPATH, DT_SONAME,
};

use super::elf;

#[derive(Default)]
pub struct Linkage {
    pub is_library: bool,
    pub soname: Option<OsString>,
    pub needed: Vec<OsString>,
    /// Whether it has the older kind of run path, which outranks `LD_LIBRARY_PATH`.
    pub has_overriding_run_path: bool,
    pub has_static_tls: bool,
}

impl Linkage {
    /// None if `path` is no ELF file that can be read.
    pub fn read(path: &Path) -> Option<Self> {
        Self::of(&fs::read(path).ok()?)
    }

    pub fn of(data: &[u8]) -> Option<Self> {
        let file = elf::parse(data)?;
        let strings = |tag| {
            let all = elf::dynamic_strings(&file, tag).into_iter();
            Vec::from_iter(all.map(|it| OsStr::from_bytes(it).to_owned()))
        };
        let flags = elf::dynamic_value(&file, DT_FLAGS_1).unwrap_or(0);
        Some(Self {
            is_library: object::Object::kind(&file) == ObjectKind::Dynamic
                && flags & u64::from(DF_1_PIE) == 0,
            soname: strings(DT_SONAME).pop(),
            needed: strings(DT_NEEDED),
            has_overriding_run_path: !strings(DT_RPATH).is_empty()
                && strings(DT_RUNPATH).is_empty(),
            has_static_tls: elf::dynamic_value(&file, DT_FLAGS)
                .is_some_and(|it| it & u64::from(DF_STATIC_TLS) != 0),
        })
    }
}
