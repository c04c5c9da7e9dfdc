//! Compiles the runtimes that the executable carries: those of instrumented programs, the sampler, and
//! the tuned heap.

use std::path::{Path, PathBuf};
use std::process::Command;

/// A runtime must call nothing that the program might define, such as `memcpy`.
const FLAGS: [&str; 5] =
    ["-O2", "-fPIC", "-fno-builtin", "-fno-stack-protector", "-ftls-model=initial-exec"];

const LIBRARY_RUNTIMES: [(&str, &str); 2] = [
    ("library_dynamic_tls.o", "-ftls-model=local-dynamic"),
    ("library_static_tls.o", "-ftls-model=initial-exec"),
];

/// The heap stays in the user's executable, and must not cost it its marks of control-flow protection.
const HEAP_FLAGS: [&str; 11] = [
    "-O2",
    "-fPIE",
    "-DNDEBUG",
    "-DMI_BUILD_RELEASE",
    // A page of 4 MB for each size of large block wastes memory, and saves no time.
    "-DMI_ENABLE_LARGE_PAGES=0",
    "-fcf-protection",
    "-fexceptions",
    "-fno-builtin-malloc",
    "-fno-builtin-calloc",
    "-fno-strict-aliasing",
    "-ftls-model=local-exec",
];

fn main() {
    println!("cargo::rerun-if-changed=../../runtime");
    let mimalloc = std::env::var("DEP_MIMALLOC_INCLUDE_DIR").expect("libmimalloc-sys sets it");
    let heap_flags = [&HEAP_FLAGS[..], &["-I", &mimalloc]].concat();
    let runtimes = ["runtime.o", "edges.o", "probes.o", "reuse.o", "sampler.so", "peak_memory"];
    let heap =
        ["malloc.o", "operators.o", "glibc.o", "glibc_operators.o", "huge_pages.o", "paths.bc"];
    let for_library = |(file, model)| {
        let flags = [&FLAGS[..], &["-DIN_LIBRARY", model]].concat();
        compile_from(Path::new("../../runtime/runtime.c"), file, &flags)
    };
    let is_done = runtimes.iter().all(|file| compile("../../runtime", file, &FLAGS))
        && LIBRARY_RUNTIMES.into_iter().all(for_library)
        && heap.iter().all(|file| compile("../../runtime/heap", file, &heap_flags))
        && localize_mimalloc();
    if !is_done {
        println!(
            "cargo::error=clang-22 or llvm-22 is missing. Install them with: make setup-build"
        );
    }
}

fn output(file: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets it")).join(file)
}

/// Its functions are local already. C has no way to do that to its variables.
fn localize_mimalloc() -> bool {
    let mut objcopy = Command::new("llvm-objcopy-22");
    objcopy.args(["--wildcard", "-L", "*mi_*", "-L", "*heap_main"]).arg(output("malloc.o"));
    objcopy.status().map(|it| assert!(it.success(), "malloc.o cannot be edited")).is_ok()
}

/// Makes `file` from the C file of that name in `folder`. Returns false if there is no compiler.
fn compile(folder: &str, file: &str, flags: &[&str]) -> bool {
    compile_from(&Path::new(folder).join(file).with_extension("c"), file, flags)
}

fn compile_from(source: &Path, file: &str, flags: &[&str]) -> bool {
    let kind: &[&str] = match file.split_once('.') {
        Some((_, "so")) => &["-shared", "-static-libgcc", "-Wl,--wrap=_Unwind_Find_FDE"],
        Some((_, "bc")) => &["-c", "-emit-llvm"],
        Some(_) => &["-c"],
        None => &[],
    };
    let mut clang = Command::new("clang-22");
    let status = clang.args(flags).args(kind).arg(source).arg("-o").arg(output(file)).status();
    status.map(|it| assert!(it.success(), "{} does not compile", source.display())).is_ok()
}
