//! Finds why a program must keep its heap, or at least its allocator.

use std::fmt;

use anyhow::Result;

use crate::capture::{Mention, MentionKind, Relinker};
use crate::passes::Heap;

#[rustfmt::skip]
const ALLOCATION: &[&str] = &[
    "malloc", "calloc", "realloc", "free", "reallocarray", "memalign", "aligned_alloc",
    "posix_memalign", "valloc", "pvalloc", "cfree", "malloc_usable_size", "malloc_trim", "mallopt",
    "__libc_malloc", "__libc_calloc", "__libc_realloc", "__libc_free", "__libc_memalign",
    "__libc_valloc", "__libc_pvalloc",
    "_Znwm", "_ZnwmRKSt9nothrow_t", "_ZnwmSt11align_val_t", "_ZnwmSt11align_val_tRKSt9nothrow_t",
    "_Znam", "_ZnamRKSt9nothrow_t", "_ZnamSt11align_val_t", "_ZnamSt11align_val_tRKSt9nothrow_t",
    "_ZdlPv", "_ZdlPvm", "_ZdlPvRKSt9nothrow_t", "_ZdlPvSt11align_val_t", "_ZdlPvmSt11align_val_t",
    "_ZdaPv", "_ZdaPvm", "_ZdaPvRKSt9nothrow_t", "_ZdaPvSt11align_val_t", "_ZdaPvmSt11align_val_t",
];
/// What these tell or do would be of a heap that the program no longer uses in the same way.
#[rustfmt::skip]
const INSPECTION: &[&str] = &[
    "mallinfo", "mallinfo2", "__libc_mallinfo", "malloc_info", "malloc_stats", "mcheck", "mprobe",
    "mcheck_pedantic", "mtrace", "__malloc_hook", "__free_hook", "__realloc_hook", "__memalign_hook",
    "__malloc_initialize_hook",
];
/// Every sanitizer's runtime has one of these.
const SANITIZERS: &[&str] = &["__sanitizer_set_report_path", "__ubsan_handle_add_overflow_minimal"];
const ONLY_IN_GLIBC: &str = "gnu_get_libc_version";

/// Their `malloc` is glibc's, and their `new` calls that.
const SYSTEM_LIBRARIES: [&str; 6] =
    ["libc.", "ld-linux", "libstdc++.", "libsupc++.", "libc++.", "libc++abi."];

#[derive(Debug, PartialEq)]
pub enum Obstacle {
    SharedLibrary,
    Sanitizer,
    Wrapped(&'static str),
    Defined { symbol: String, file: String },
    GlobalAllocator,
    Inspected(String),
    OtherLibc,
    DeepBinding,
}

impl Obstacle {
    /// `functions` has the symbols of the merged module, before any was inlined.
    pub fn find<'a>(
        relinker: &Relinker,
        functions: impl Iterator<Item = &'a String> + Clone,
        may_bind_deeply: bool,
    ) -> Result<Option<Self>> {
        if relinker.is_shared_library() {
            return Ok(Some(Self::SharedLibrary));
        }
        if let Some(symbol) = ALLOCATION.iter().find(|it| relinker.redirects(it)) {
            return Ok(Some(Self::Wrapped(symbol)));
        }
        // Without `#[global_allocator]`, the first of these calls the second.
        let has = |suffix| functions.clone().any(|it| it.ends_with(suffix));
        if has("__rust_alloc") && !has("__rdl_alloc") {
            return Ok(Some(Self::GlobalAllocator));
        }
        let symbols = [ALLOCATION, INSPECTION, SANITIZERS, &[ONLY_IN_GLIBC]].concat();
        let in_link = Self::among(&relinker.trace(&symbols)?);
        Ok(in_link.or(may_bind_deeply.then_some(Self::DeepBinding)))
    }

    fn among(mentions: &[Mention]) -> Option<Self> {
        let is_own = |it: &&Mention| {
            it.kind != MentionKind::Offer
                && !SYSTEM_LIBRARIES.iter().any(|name| it.file.starts_with(name))
        };
        let own = |symbols: &'static [&str]| {
            mentions.iter().filter(is_own).filter(|it| symbols.contains(&it.symbol.as_str()))
        };
        let defines = |it: &&Mention| it.kind == MentionKind::Definition;
        if own(SANITIZERS).any(|it| defines(&it)) {
            Some(Self::Sanitizer)
        } else if let Some(Mention { symbol, file, .. }) = own(ALLOCATION).find(defines) {
            Some(Self::Defined { symbol: symbol.clone(), file: file.clone() })
        } else if let Some(mention) = own(INSPECTION).next() {
            Some(Self::Inspected(mention.symbol.clone()))
        } else {
            let is_glibc = |it: &Mention| it.symbol == ONLY_IN_GLIBC && it.kind != MentionKind::Use;
            (!mentions.iter().any(is_glibc)).then_some(Self::OtherLibc)
        }
    }

    pub fn allows(&self, heap: Heap) -> bool {
        !heap.is_tuned() || (*self == Self::DeepBinding && !heap.has_mimalloc())
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SharedLibrary => write!(f, "a shared library uses its program's allocator"),
            Self::Sanitizer => write!(f, "the program has a sanitizer"),
            Self::Wrapped(symbol) => write!(f, "the program's link wraps {symbol}"),
            Self::Defined { symbol, file } => {
                write!(f, "{file} has its own {}", laneway_report::demangle(symbol))
            }
            Self::GlobalAllocator => write!(f, "the program has a #[global_allocator]"),
            Self::Inspected(symbol) => write!(f, "the program inspects glibc's heap with {symbol}"),
            Self::OtherLibc => write!(f, "the program's C library is not glibc"),
            Self::DeepBinding => write!(
                f,
                "the program may call dlopen with RTLD_DEEPBIND, which binds a library to glibc's \
                 allocator"
            ),
        }
    }
}
